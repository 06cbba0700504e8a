"""One coefficient without each unit in turn."""

import pickle
import re

import numpy as np
import pandas as pd
import plain
import pytest
from cases import FULL, arrays, fit, imputed, numbers, random_frame, table
from pytest import approx
from scipy.optimize import minimize
from scipy.special import expit

from ridgesep import datasets, pool
from ridgesep._inference.intervals import leave_one_out as influence


def prose(thing):
    return " ".join(str(thing).split())


def test_check_points(data):
    result = fit("FC", FULL, data)
    nv, eh = result.leave_one_out("NV"), result.leave_one_out("EH")
    assert list(nv) == ["coef", "lower", "upper", "pvalue", "change"]
    assert (nv.coef.idxmin(), nv.coef.idxmax(), eh.coef.idxmin()) == (41, 43, 17)
    assert list(nv.loc[41])[:3] == approx([2.585213, 0.252419, 7.502354], abs=1e-4)
    assert list(nv.loc[43])[:3] == approx([3.839286, 1.108122, 9.014487], abs=1e-4)
    assert list(eh.loc[17])[:3] == approx([-3.422737, -5.630298, -1.756709], abs=1e-4)
    assert list(nv.change) == approx(list(nv.coef - result.params["NV"]))
    assert "ranges from 13.3 to 46.5; with all it is 18.7" in prose(nv)
    assert "excludes 1, and no single removal changes that." in prose(nv)
    with pytest.raises(NotImplementedError, match="leave_one_out"):
        result.get_influence()


NONE = {"standardize": "none"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "option"),
    [
        *((method, None) for method in ("FC", "FLIC", "FLAC", {"lam": 0}, {"prior_or": (1, 16)})),
        ({"log_f": 2, "estimate": "mean", **NONE}, None),
        *(("FC", option) for option in ("groups", "matched", "sample_weights")),
        ({"lam": 0.3, **NONE}, "matched"),
    ],
    ids=str,
)
def test_each_row_is_a_separate_fit(method, option):
    frame = random_frame(1, 48).assign(g=lambda f: [f"g{k % 12}" for k in f.index], w=[1, 1.5] * 24)
    frame = frame.set_axis(frame.index + 100)
    options = {option: "w" if option == "sample_weights" else "g"} if option else {}
    found = fit(method, "y ~ a + b + c", frame, **options).leave_one_out("a")
    unit = frame.g if option in ("groups", "matched") else frame.index
    for label in found.index[:: len(found) // 5]:
        alone = fit(method, "y ~ a + b + c", frame[unit != label], **options)
        assert list(found.loc[label])[:4] == approx(
            list(alone.summary_frame().loc["a"])[:4], abs=1e-5
        )


@pytest.mark.parametrize("options", [{}, {"unpenalized": "c"}], ids=str)
def test_b_keeps_its_lambdas_and_its_scale(options):
    frame = random_frame(2)
    result, (x, y) = fit({"n_boot": 30, **options}, "y ~ a + b + c", frame), arrays(frame)
    row, shape = (
        result.leave_one_out("a").loc[7],
        plain.precision(x, 1, "gelman") * [1, 1, 1, not options],
    )
    x, y = np.delete(x, 7, axis=0), np.delete(y, 7)
    assert row.coef == approx(plain.ridge(x, y, result.lam * shape)[1][1])
    cdf = plain.clip_cdf(x, y, np.outer(result.tuning.draws, shape), np.eye(4)[1])
    assert [cdf(row.lower), cdf(row.upper)] == approx([0.025, 0.975], abs=1e-5)


def test_the_units_that_decide_the_conclusion_are_named():
    found = fit("FC", "y ~ x", table((1, 3, 1), (0, 8, 32))).leave_one_out("x")
    assert list(found.index[found.lower < 0]) == [0, 1, 2]
    assert "excludes 1, but not without any one of 3 subjects (0, 1, 2)" in prose(found)


@pytest.mark.parametrize("method", ["FC", {"log_f": 1}], ids=str)
def test_a_unit_that_alone_informs_a_term(data, method):
    data["rare"] = (data.index == 5) * 1
    result = fit(method, FULL + " + rare", data)
    found = result.leave_one_out("rare")
    assert list(found.index[found.coef.isna()]) == [5]
    assert "no estimate without any one of 1 subject (5)" in prose(found)
    other = result.leave_one_out("NV")
    assert other.notna().all(axis=None)
    if method == "FC":
        assert list(other.loc[5])[:4] == approx(numbers(fit("FC", FULL, data.drop(5)))[1])


@pytest.mark.filterwarnings("ignore:.*seem to be no counts")
def test_of_a_row_with_counts_one_subject_is_left_out():
    counts = pd.DataFrame({"x": [1, 0], "k": [3, 8], "m": [1, 32]})
    found = fit("FC", "k + m ~ x", counts).leave_one_out("x")
    assert found.coef[0, "k"] == approx(np.log(2.5 / 1.5 * 32.5 / 8.5))
    assert found.coef[1, "m"] == approx(np.log(3.5 / 1.5 * 31.5 / 8.5))
    with pytest.raises(ValueError, match="whole subjects"):
        fit("FC", "k + m ~ x", counts / 3).leave_one_out("x")


def test_printing_gives_the_finding_and_then_the_units_that_matter_most(data):
    found = fit("FC", FULL, data).leave_one_out("NV")
    finding, table = str(found).split("\n\n")
    heading, _, *rows = table.splitlines()
    largest = list(found.change.abs().nlargest(5).index)
    assert finding.startswith("Without one subject, the odds ratio of NV ranges from 13.3 to 46.5")
    assert "5 subjects that matter most" in heading
    assert "all 79" in heading
    assert [int(row.split()[0]) for row in rows] == largest
    assert list(map(float, rows[0].split()[1:])) == approx(list(found.loc[43]), abs=1e-6)
    page = found._repr_html_()
    assert page.index("ranges from 13.3") < page.index("<table")
    assert re.findall(r"<th>(\d+)</th>", page) == list(map(str, largest))
    assert list(found.index) == list(data.index)
    assert len(found.to_string().splitlines()) == 80
    del found["change"]
    assert "pvalue" in str(found)


def test_a_unit_that_changes_the_conclusion_is_printed_before_larger_changes():
    frame = table((1, 3, 6), (0, 3, 40)).rename(index="<{}>".format)
    result = fit("FC", "y ~ x", frame)
    found = result.leave_one_out("x")
    shown = [row.split()[0] for row in str(found).splitlines()[-5:]]
    assert result.conf_int().loc["x", 0] > 0
    assert shown[:3] == list(found.index[found.lower < 0]) == ["<0>", "<1>", "<2>"]
    assert "<0>" not in found._repr_html_()
    found.loc["<8>", "change"] = 9.0
    assert [row.split()[0] for row in str(found).splitlines()[-5:-1]] == [*shown[:3], "<8>"]


def miscoded(seed):
    """Twenty subjects with a rare exposure, and two values that were entered as 9 or 99."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((20, 3)).round(1)
    x[:, 0] = rng.permutation(20) < 5
    y = rng.logistic(size=20) < x @ [1.5, 1.0, -1.0] - 1
    x[rng.choice(20, 2, replace=False), [1, 2]] = 99, 9
    return pd.DataFrame(x, columns=list("abc")).assign(y=y.astype(int))


def sparse(seed):
    """Sixteen subjects, whose outcomes three covariates nearly or wholly separate."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((16, 3))
    y = rng.logistic(size=16) < x @ [4.0, 3.0, -3.0] - 2
    return pd.DataFrame(x, columns=list("abc")).assign(y=y.astype(int))


def firth_statistic(frame, params, level):
    """The likelihood-ratio statistic for b = ``level``, by a plain search from many starts."""
    x, y = np.column_stack([np.ones(len(frame)), frame[["a", "b", "c"]]]), frame.y.to_numpy()

    def deviance(beta):
        eta = x @ beta
        penalty = np.linalg.slogdet(x.T * expit(eta) * expit(-eta) @ x)[1]
        return 2 * (np.logaddexp(0, eta).sum() - y @ eta) - penalty

    starts = np.random.default_rng(0).normal(0, 4, (30, 3))
    with np.errstate(all="ignore"):
        ends = [minimize(lambda b: deviance(np.insert(b, 2, level)), s).fun for s in starts]
    return np.nanmin(ends) - deviance(params.to_numpy())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ridgesep.RidgesepWarning")
@pytest.mark.parametrize("draw", [miscoded, sparse])
def test_refits_with_rival_maxima_are_made_together_and_equal_separate_fits(monkeypatch, draw):
    """They also start from the maxima of all the data, and may find a limit that a fit misses."""
    monkeypatch.setattr(influence, "_singly", lambda *_: pytest.fail("A refit was made singly."))
    with_rivals = 0
    for seed in range(3):
        frame = draw(seed)
        found = fit("FC", "y ~ a + b + c", frame).leave_one_out("b")
        for label in frame.index[::2]:
            alone = fit("FC", "y ~ a + b + c", frame.drop(label))
            coef, lower, upper, pvalue, _ = found.loc[label]
            assert coef == approx(alone.params["b"], abs=1e-6)
            assert pvalue == approx(alone.lr_test("b").pvalue, abs=1e-6)
            for ours, theirs in zip((lower, upper), alone.conf_int(cols="b").iloc[0], strict=True):
                if ours != approx(theirs, rel=1e-5, abs=1e-6):
                    assert abs(ours - coef) > abs(theirs - coef)
                    statistic = firth_statistic(frame.drop(label), alone.params, ours)
                    assert statistic == approx(3.841459, abs=1e-4)
            with_rivals += bool(alone._profiler.mixtures[0].central.objective.rivals)
    assert with_rivals


@pytest.mark.parametrize(
    ("prior", "point", "alpha", "sets"),
    [(2, "mean", 0.05, 1), (2, "median", 0.2, 2), (1, "mean", 0.05, 2), (0.5, "median", 0.05, 1)],
)
def test_posteriors_are_found_together_and_equal_separate_fits(
    monkeypatch, prior, point, alpha, sets
):
    monkeypatch.setattr(influence, "_singly", lambda *_: pytest.fail("A refit was made singly."))
    frame, method = table((1, 4, 0), (0, 3, 9)), {"log_f": prior, "estimate": point, **NONE}
    frames = [frame.assign(z=np.sin(k * frame.index).to_numpy().round()) for k in (1, 2)][:sets]

    def fitted(without):
        results = [fit(method, "y ~ x + z", own.drop(without)) for own in frames]
        return results[0] if sets == 1 else pool(results)

    found = fitted([]).leave_one_out("x", alpha)
    for label in (0, 5, 15):
        alone = fitted([label])
        limits = alone.conf_int(alpha).loc["x"]
        expected = [alone.params["x"], *limits, alone.pvalues["x"]]
        assert list(found.loc[label])[:4] == approx(expected, rel=1e-4)


def test_posteriors_among_many_sites_equal_separate_fits():
    frame = random_frame(4, 120).assign(site=lambda f: [f"s{k % 15}" for k in f.index])
    method = {"log_f": 2, "estimate": "mean", **NONE}
    found = fit(method, "y ~ a + c + site", frame).leave_one_out("a")
    for label in (0, 50, 119):
        alone = fit(method, "y ~ a + c + site", frame.drop(label))
        expected = list(alone.summary_frame().loc["a"])[:4]
        assert list(found.loc[label])[:4] == approx(expected, abs=1e-5)


def test_pooled_and_saved_results():
    frames = [frame.reset_index()[::3] for frame in imputed()[:2]]
    found = pool(fit("FC", FULL, frame) for frame in frames).leave_one_out("EH")
    assert list(found.loc[9])[:4] == approx(
        numbers(pool(fit("FC", FULL, f.drop(9)) for f in frames))[3]
    )
    result = fit("FC", "case ~ des", datasets.des(), matched="set")
    live, saved = (own.leave_one_out("des") for own in (result, pickle.loads(pickle.dumps(result))))
    assert (list(live.index), list(saved.index)) == (list(range(1, 9)), list(range(8)))
    assert saved.to_numpy() == approx(live.to_numpy())
    assert live.coef[1] == approx(np.log(4 * 13))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ridgesep.DataWarning")
@pytest.mark.parametrize("option", ["groups", "matched", "random"])
def test_saved_pooled_fits_leave_out_the_same_cluster_in_any_order_of_rows(option):
    first = random_frame(5, 24).assign(g=np.arange(24) % 6, y=np.arange(24) // 6 % 2)
    second = first.assign(c=first.c + np.sin(np.arange(24)))

    def pooled_with(other):
        return pool(fit("FC", "y ~ c", own, **{option: "g"}) for own in (first, other))

    def after_saving(other):
        return pickle.loads(pickle.dumps(pooled_with(other))).leave_one_out("c").to_numpy()

    expected = pooled_with(second).leave_one_out("c").to_numpy()
    assert after_saving(second[::-1]) == approx(expected, abs=1e-5)
    # In the long format the order is the same, and the rows' labels differ.
    assert after_saving(second.set_axis(second.index + 24)) == approx(expected, abs=1e-5)
    with pytest.raises(ValueError, match="Use leave_one_out before saving"):
        after_saving(second.sort_values("c", ignore_index=True))


def test_flic_s_intercept_is_corrected_again():
    frame = table((1, 3, 4), (0, 2, 12))
    found = fit("FLIC", "y ~ x", frame).leave_one_out("Intercept")
    assert list(found.loc[4])[:4] == approx(numbers(fit("FLIC", "y ~ x", frame.drop(4)))[0])


@pytest.mark.filterwarnings("ignore::ridgesep.SeparationWarning")
def test_a_subject_who_alone_prevents_separation():
    frame = table((1, 6, 1), (0, 8, 12))
    found, (alone,) = fit({"lam": 0}, "y ~ x", frame).leave_one_out("x"), frame.query("x > y").index
    assert list(found.index[found.coef.isna()]) == [alone]
    assert found.upper[alone] == np.inf
    assert found.coef[0] == approx(np.log(5 * 12 / 8))


@pytest.mark.parametrize("method", [{"log_f": 1, **NONE}, "FC"], ids=str)
def test_pooled_fits_leave_their_units_out_together(monkeypatch, method):
    frames = [
        random_frame(3, 120).assign(c=lambda f, k=k: f.c + np.sin(k * f.index)) for k in (1, 2)
    ]
    frames[1], singly, refit = frames[1][::-1], [], influence._singly
    monkeypatch.setattr(influence, "_singly", lambda *given: singly.append(1) or refit(*given))
    found = pool(fit(method, "y ~ a + b + c", frame) for frame in frames).leave_one_out("c")
    assert len(singly) < 5
    for label in (0, 77):
        alone = pool(fit(method, "y ~ a + b + c", frame.drop(label)) for frame in frames)
        assert list(found.loc[label])[:4] == approx(numbers(alone)[3], abs=1e-6)
