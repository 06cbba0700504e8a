"""Matched sets: the conditional likelihood under every penalty."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import plain
import pytest
from cases import FULL, REFERENCE, fit, numbers
from plain_matched import Enumerated, highest
from pytest import approx
from scipy.special import gammaln, logsumexp
from scipy.stats import chi2

from ridgesep import (
    DataWarning,
    FirthLogit,
    SeparationWarning,
    compare,
    datasets,
    detect_separation,
    firth_logit,
    pool,
    ridge_logit,
)

TRIAL = datasets.indomethacin()
EXPOSED = np.repeat([[1, 0], [0, 1], [1, 1], [0, 0]], [20, 4, 10, 16], axis=0)
P = pd.DataFrame({"pair": np.arange(100) // 2, "case": [1, 0] * 50, "x": EXPOSED.ravel()})
SETS = datasets.endometrial().assign(set=np.arange(79) % 10)
DATA = {
    "P": ("case ~ x", P, "pair", "x"),
    "des": ("case ~ des", datasets.des(), "set", "des[T.yes]"),
    "sets": (FULL, SETS, "set", "NV"),
    "trial": ("pancreatitis ~ treatment + risk", TRIAL, "site", "treatment[T.placebo]"),
}


def prose(thing):
    return " ".join(str(thing).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "method", "expected"),
    [
        ("P", {"lam": 0}, [1.609438, 0.637605, 2.844263, 0.000644]),
        ("P", "FC", [1.516347, 0.584473, 2.675746, 0.000869]),
        ("P", {"log_f": 1}, [1.516347, 0.584473, 2.675746, 0.000869]),
        ("des", "FC", [4.094345, 1.990087, 8.960203, 0.000006]),
        ("des", {"log_f": 1}, [3.990998, 1.872773, 8.859328, 0.000014]),
        ("sets", "FC", [2.633051, 0.398379, 7.528612, 0.016377]),
        ("sets", {"log_f": 1}, [2.746539, 0.541171, 7.637383, 0.009851]),
        ("sets", {"lam": 0.5, "standardize": "gelman"}, [1.999061, 0.445704, 3.928174, 0.009778]),
        ("trial", "FC", [0.738983, 0.240781, 1.257145, 0.003458]),
        ("trial", {"lam": 0}, [0.748359, 0.246776, 1.270483, 0.003265]),
    ],
)
def test_check_points(data, method, expected):
    formula, frame, sets, term = DATA[data]
    found = fit(method, formula, frame, matched=sets).summary_frame()
    assert "Intercept" not in found.index
    assert list(found.loc[term])[:4] == approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "formula", "frame", "sets"),
    [
        ("endometrial", "HG ~ PI + EH", SETS, "set"),
        ("offset", "HG ~ EH + offset(PI / 20)", SETS, "set"),
        ("trial", *DATA["trial"][:3]),
    ],
)
def test_maximum_likelihood_is_clogit_s(name, formula, frame, sets):
    theirs = json.loads((REFERENCE / "clogit.json").read_text())[name]
    result = fit({"lam": 0}, formula, frame, matched=sets)
    assert list(result.params) == approx(theirs["coef"], rel=1e-7)
    assert list(result.bse) == approx(theirs["se"], rel=1e-6)
    assert [result.llnull, result.llf] == approx(theirs["loglik"])
    assert result.prsquared == approx(1 - theirs["loglik"][1] / theirs["loglik"][0])


def random_sets(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 7 if seed % 3 else 3, rng.integers(7, 12))
    sets = np.repeat(np.arange(len(sizes)), sizes)
    frame = pd.DataFrame({"a": rng.random(len(sets)) < 0.3, "b": rng.normal(size=len(sets))}) * 1.0
    latent = (
        (2 * frame.a + frame.b + rng.logistic(size=len(sets))).groupby(sets).rank(ascending=False)
    )
    frame["y"] = (latent <= rng.integers(1, sizes)[sets]) * 1
    frame.loc[0, "b"] = 9 if seed % 4 == 0 else frame.b[0]
    return frame.assign(set=sets, z=rng.normal(0, 0.4, len(sets)) * (seed % 2))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_random_sets_against_a_list_of_all_subsets(seed):
    frame, rng = random_sets(seed), np.random.default_rng(seed)
    listed = Enumerated(
        frame[["a", "b"]].to_numpy(), frame.y.to_numpy(), frame.set.to_numpy(), frame.z
    )
    precision = 0.7 * frame[["a", "b"]].var().to_numpy()
    for method, objective in (
        ("FC", listed.firth),
        ({"lam": 0.7}, lambda b: listed.parts(b)[0] - precision @ b**2 / 2),
    ):
        result = fit(
            method, "y ~ a + b", frame.sample(frac=1, random_state=0), matched="set", offset="z"
        )
        point, starts = rng.normal(size=2), [result.params, [0, 0], [4, 3]]
        assert result.model.loglike(point) == approx(objective(point))
        steps = 1e-4 * np.eye(2)
        assert result.model.score(point) == approx(
            [(objective(point + h) - objective(point - h)) / 2e-4 for h in steps], abs=1e-5
        )
        assert result.llf == approx(highest(objective, starts), abs=1e-7)
        _, lower, upper, p = numbers(result)[0]
        drops = [result.llf - highest(objective, starts, 0, z) for z in (lower, upper, 0)]
        assert chi2.sf(2 * np.array(drops), 1) == approx([0.05, 0.05, p], rel=1e-4)
    ways = {
        n: (listed.unbounded(c), listed.unbounded(-c)) for n, c in zip("ab", np.eye(2), strict=True)
    }
    assert result.separation.directions == {
        n: int(a) - int(b) for n, (a, b) in ways.items() if a or b
    }


def test_a_set_of_1000_with_500_cases_is_the_noncentral_hypergeometric():
    frame = pd.DataFrame(
        {"y": np.repeat([1, 0], 500), "x": np.repeat([1, 0, 1, 0], [30, 470, 9, 491])}
    )
    exposed = np.arange(40)

    def choose(n, k):
        return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)

    def firth(beta):
        logs = choose(39, exposed) + choose(961, 500 - exposed) + beta * exposed
        chance = np.exp(logs - logsumexp(logs))
        return np.log(chance[30]) + np.log(chance @ (exposed - chance @ exposed) ** 2) / 2

    result = fit("FC", "y ~ x", frame, matched=np.zeros(1000))
    coef, lower, upper, _ = numbers(result)[0]
    assert firth(coef + 1e-4) == approx(firth(coef - 1e-4), abs=1e-9)
    assert [2 * (firth(coef) - firth(z)) for z in (lower, upper)] == approx([chi2.isf(0.05, 1)] * 2)
    assert result.separation.kind == "none"
    with pytest.raises(ValueError, match=r"1,500 cases.*limit is 1,000,000.*C\(set\)"):
        firth_logit("y ~ x", pd.concat([frame] * 3), matched=np.zeros(3000))


def test_b_resamples_whole_sets():
    """A resample of pairs is three counts, and its best λ is 1/β² at Firth's estimate."""
    result = fit({"n_boot": 4000}, "case ~ x", P, matched="pair")
    for_case, for_control, _ = np.random.default_rng(1).multinomial(50, [0.4, 0.08, 0.52], 40_000).T
    beta = np.log((for_case + 0.5) / (for_control + 0.5))
    with np.errstate(divide="ignore"):
        lam = np.clip(1 / beta**2, 1e-6, 20)
    assert np.quantile(result.tuning.draws, [0.25, 0.5, 0.75]) == approx(
        np.quantile(lam, [0.25, 0.5, 0.75]), rel=0.06
    )
    # The pairs' differences are a binomial sample with no intercept.
    x, few = (
        np.repeat([[1.0], [-1.0]], [20, 4], axis=0),
        fit({"n_boot": 9}, "case ~ x", P, matched="pair"),
    )
    cdf = plain.clip_cdf(x, np.ones(24), few.tuning.draws[:, None], np.ones(1))
    assert list(map(cdf, few.conf_int().iloc[0])) == approx([0.025, 0.975], abs=1e-6)
    relabelled = P.assign(pair=(P.pair * 7) % 50)[::-1]
    assert fit({"n_boot": 9}, "case ~ x", relabelled, matched="pair").lam == few.lam


def test_separation_within_sets():
    found = detect_separation("case ~ des", datasets.des(), matched="set")
    assert (found.kind, found.directions, len(found.rows)) == (
        "quasi-complete",
        {"des[T.yes]": 1},
        35,
    )
    with pytest.warns(SeparationWarning):
        assert (
            ridge_logit("case ~ des", datasets.des(), matched="set")
            .fit(lam=0)
            .conf_int()
            .iloc[0, 1]
            == np.inf
        )
    # The sets differ so much that only the comparison within them shows it.
    frame = P.assign(x=P.case + 2 * P.pair)
    assert detect_separation("case ~ x", frame).kind == "none"
    assert detect_separation("case ~ x", frame, matched="pair").kind == "complete"


def test_dropped_sets_are_counted():
    frame = P.astype(float)
    frame.loc[[0, 2, 5, 6, 7], "x"] = frame.loc[[98, 99], "pair"] = np.nan
    result = fit("FC", "case ~ x", frame, matched="pair")
    assert result.params["x"] == approx(np.log(16.5 / 4.5))
    for text in (
        "Conditional logistic regression",
        "Matched sets: 45 (pair)",
        "Cases:controls: 1:1 (45)",
        "7 with missing values, 3 in sets without a case or without a control",
        "2 with no case, 1 with no control, 1 with no complete row",
        "missing values in x (5), pair (2)",
        "inform a term: x 20.",
    ):
        assert text in prose(result.summary())
    arrays = FirthLogit(frame.case, frame[["x"]], matched=frame.pair).fit()
    assert numbers(arrays) == approx(numbers(result))
    assert "1 with no complete row" in prose(arrays.summary())
    assert str(pickle.loads(pickle.dumps(result)).summary()) == str(result.summary())


@pytest.mark.parametrize("x", ["x", "C(x)"])
def test_a_matching_variable_keeps_its_interactions(x):
    frame = P.assign(sex=np.where(P.pair % 2, "m", "f"))
    with pytest.raises(ValueError, match=r"'sex' is constant within every.*x\)?:sex'"):
        firth_logit(f"case ~ {x} * sex", frame, matched="pair")
    result = pickle.loads(
        pickle.dumps(fit({"lam": 0}, f"case ~ {x} + {x}:sex", frame, matched="pair"))
    )
    assert list(result.params) == approx([np.log(5), 0], abs=1e-8)
    each = fit({"lam": 0}, "case ~ x", frame[frame.sex == "m"], matched="pair").effects("x")
    assert list(result.effects("x", by="sex").iloc[3, 1:]) == approx(list(each.iloc[1]))
    assert list(result.anova(by="variable").df.items()) == [("x", 2), ("x: interaction", 1)]
    with pytest.raises(ValueError, match="no effect of its own"):
        result.effects("sex", by="x")


@pytest.mark.slow
def test_curves_contrasts_and_pooling():
    result = fit("FC", "HG ~ NV + ns(EH, 2)", SETS, matched="set")
    same = fit("FC", "HG ~ 0 + C(NV) + ns(EH, 2)", SETS, matched="set")
    assert numbers(same) == approx(numbers(result))
    low, high = SETS.EH.idxmin(), SETS.EH.idxmax()
    along = result.contrast(
        result.model.exog[high] * [0, 1, 1] - result.model.exog[low] * [0, 1, 1]
    )
    found = result.effects("EH", at=SETS.EH[high], ref=SETS.EH[low])
    assert list(found.iloc[0, 2:5]) == approx(list(along.iloc[0, 4:]))
    with pytest.warns(DataWarning, match="same data"):
        assert numbers(pool([result, result])) == approx(numbers(result))
    with pytest.raises(ValueError, match="has the kind of model"):
        pool([fit("FC", "HG ~ 0 + NV", SETS), fit("FC", "HG ~ NV", SETS, matched="set")])


@pytest.mark.parametrize(
    "call",
    [
        lambda result: result.risks("x"),
        lambda result: result.effects("x", measure="rr"),
        lambda result: result.plot_effects("x", measure="risk"),
        lambda result: result.table(measure="rd"),
        lambda result: result.predict(P),
        lambda result: result.model.predict(result.params),
        lambda result: result.fittedvalues,
        lambda result: result.resid_dev,
        lambda result: result.pred_table(),
        lambda result: result.get_margeff(),
        lambda result: result.model.fit("flac"),
        lambda result: result.model.fit("flic"),
    ],
)
def test_risks_are_refused(call):
    with pytest.raises(ValueError, match="matched sets have none"):
        call(fit("FC", "case ~ x", P, matched="pair"))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("case ~ x", {"strata": "pair"}, "matched="),
        ("case ~ x + strata(pair)", {}, "matched="),
        ("case ~ x", {"matched": "pair", "groups": P.pair // 2}, "cannot be combined with groups="),
        ("case ~ x", {"matched": "pair", "sample_weights": P.x + 1}, "with sample_weights="),
        ("case ~ x", {"matched": "pair", "freq_weights": P.x + 1}, "one row for each subject"),
        ("cbind(case, 1 - case) ~ x", {"matched": "pair"}, "one row for each subject"),
        ("case ~ x", {"matched": P.index}, "None of the 100 sets"),
        ("case ~ x", {"matched": ["pair", "x"]}, "ngroup"),
        ("case ~ I(x * pair) + x * pair", {"matched": "pair"}, "'x \\+ x:pair'"),
        ("case ~ 1", {"matched": "pair"}, "Add a term"),
        ("case ~ x + C(pair)", {"subset": P.index > 0}, "identifier.*matched="),
    ],
)
def test_bad_requests(formula, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        firth_logit(formula, P, **options)


@pytest.mark.parametrize(
    ("formula", "method", "options", "ratio"),
    [
        ("case ~ x + C(pair)", {"lam": 0}, {}, 25),
        ("case ~ x + C(pair)", {"log_f": 1, "unpenalized": "pair"}, {}, 19.3),
        ("case ~ x", "FC", {"groups": "pair"}, 3.7),
        ("case ~ x + pair", "FC", {}, None),
    ],
)
def test_other_ways_to_fit_pairs_point_to_matched(formula, method, options, ratio):
    with pytest.warns(DataWarning, match="look like matched sets.*matched="):
        found = np.exp(fit(method, formula, P, **options).params["x"])
    assert ratio is None or found == approx(ratio, abs=0.06)


@pytest.mark.parametrize(("sites", "size"), [(30, 25), (60, 2), (20, 5)])
def test_ordinary_sites_and_clusters_do_not(sites, size):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(2, size=(sites * size, 2)), columns=["y", "x"])
    frame["site"] = frame.index // size
    for result in (
        fit({"lam": 1}, "y ~ x + C(site)", frame),
        fit("FC", "y ~ x", frame, groups="site"),
    ):
        assert "matched" not in str(result.summary())


@pytest.mark.slow
def test_the_table_shows_cases_and_controls_and_its_crude_models_keep_the_matching():
    table = fit("FC", FULL, SETS, matched="set").table(crude=True, percent=True)
    assert re.search(r"Cases.*Controls.* 1 13/30 \(43.3%\) 0/49 \(0.0%\)", prose(table))
    assert "Only cases: " in prose(table) and "intercept" not in prose(table)
    assert "in 10 matched sets" in prose(table) and "Conditional logistic regression" in prose(
        table
    )
    assert table.as_csv().startswith("Variable,Cases: n,Cases: N,Cases: %,Controls: n")
    for name in ("NV", "EH"):
        crude = table.frame.query("model == 'Crude' and variable == @name").iloc[-1]
        alone = fit("FC", f"HG ~ {name}", SETS, matched="set").effects(name).iloc[-1]
        assert list(crude["estimate":"pvalue"]) == approx(list(alone["estimate":]))
    arrays = FirthLogit(SETS.HG, SETS[["NV", "PI", "EH"]], matched=SETS.set).fit().table(crude=True)
    assert list(arrays.frame.upper) == approx(list(table.frame.upper), nan_ok=True)
    frame = P.assign(sex=np.where(P.pair % 2, "m", "f"))
    assert set(
        fit("FC", "case ~ x + x:sex", frame, matched="pair").table(crude=True).frame.variable
    ) == {"x"}


@pytest.mark.parametrize("rule", "DEC")
def test_rules_that_predict_subjects_are_refused(rule):
    with pytest.raises(ValueError, match="matched sets have none"):
        ridge_logit("case ~ x", P, matched="pair").fit(rule)


@pytest.mark.parametrize("options", [{"tuning": "A"}, {"df": 0.5}], ids=str)
def test_pairs_are_tuned_as_their_differences_are(options):
    """The discordant pairs' differences are a binomial sample with no intercept."""
    options, differences = (
        options | {"standardize": "none"},
        pd.DataFrame({"y": [1] * 20 + [0] * 4}),
    )
    expected = fit(
        options,
        "y ~ 0 + x",
        differences.assign(x=np.resize([1, -1], 24), y=lambda f: f.y ^ (f.index % 2)),
    )
    assert numbers(fit(options, "case ~ x", P, matched="pair")) == approx(numbers(expected))


def test_compare_leaves_out_the_methods_that_need_risks():
    found = compare("case ~ x", P, matched="pair")
    assert list(found.results) == ["FC", "B", "A"]
    assert found.frame.coef[0] == approx(np.log(20.5 / 4.5))


def test_a_subgroup_s_counts_are_of_its_own_cases_and_controls():
    frame = P.assign(sex=np.where(P.pair < 10, "f", "m"))
    table = fit("FC", "case ~ x + x:sex", frame, matched="pair").table(
        labels={"x": "A very long label " * 4}
    )
    assert re.search("sex: f .* 1 10/10 0/10 .* sex: m .* 1 20/40 14/40", prose(table))
    assert "50 cases and 50 controls in 50 matched sets" in prose(table)
    assert r"\multicolumn{4}{@{}l}" in table.as_latex()
