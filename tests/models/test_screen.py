"""``screen`` gives the numbers of separate fits, whatever the exposures hold."""

import numpy as np
import pandas as pd
import pytest
from cases import fit, numbers
from pytest import approx
from simulation.test_simulation_run import dask_cluster

from ridgesep import DataWarning, RidgesepWarning, firth_logit, ridge_logit, screen
from ridgesep._common.method_labels import LABELS
from ridgesep._design.problems import screen_input as exposures
from ridgesep._models.tools import screen_fits as screening
from ridgesep._numerics import progress

NUMBERS = ["coef", "lower", "upper", "pvalue", "odds_ratio", "or_lower", "or_upper"]
ADDED = ["ref_events", "ref_n", "estimate", "estimate_lower", "estimate_upper"]
MIXED = ["drug", "flag", "gaps", "dose", "genotype", "no_site_c"]
ROWS = ["drug", "flag", "gaps", "dose", "genotype[T.ab]", "genotype[T.bb]", "no_site_c"]

# These data have a dose of a few whole values. test_screen_cautions.py tests that warning.
pytestmark = pytest.mark.filterwarnings("ignore:.*only a few whole values")


@pytest.fixture
def frame():
    rng, n = np.random.default_rng(0), 150
    site = rng.choice(list("abc"), n, p=[0.5, 0.4, 0.1])
    data = pd.DataFrame({"age": rng.normal(50, 10, n).round(-1), "site": site})
    data["sex"] = rng.integers(2, size=n)
    data["drug"] = 1 * (rng.random(n) < 0.08)
    data["flag"] = rng.random(n) < 0.15
    data["gaps"] = np.where(rng.random(n) < 0.2, np.nan, rng.random(n) < 0.2)
    data["dose"] = rng.choice(3, n, p=[0.8, 0.15, 0.05])
    data["genotype"] = rng.choice(["aa", "ab", "bb", None], n, p=[0.6, 0.2, 0.1, 0.1])
    data["no_site_c"] = np.where(site == "c", np.nan, rng.normal(size=n))
    data["y"] = 1 * (rng.logistic(size=n) < -1 + 2 * data.drug)
    data.loc[3, "age"] = np.nan
    return data.assign(w=rng.integers(1, 4, n), o=rng.normal(0, 0.3, n), g=np.arange(n) // 5)


def separately(formula, frame, names, method="FC", alpha=0.05, **options):
    how, parts = LABELS[method] if isinstance(method, str) else method, []
    for name in names:
        build = firth_logit if "correction" in how else ridge_logit
        table = build(f"{formula} + {name}", frame, **options).fit(**how).summary_frame(alpha)
        parts.append(table[table.index.str.startswith(name)])
    return pd.concat(parts).to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "method", "options"),
    [
        ("y ~ age + site", "FC", {}),
        ("y ~ 1", "FLAC", {"alpha": 0.01}),
        ("y ~ ns(age, 2) + sex * site", "FC", {"subset": np.arange(150) > 9}),
        ("y ~ age + site", "logF2", {"freq_weights": "w", "offset": "o"}),
        ("y ~ age + C(sex)", "FC", {"groups": "g", "sample_weights": "w"}),
        ("y ~ sex + site + age", {"tuning": "B", "n_boot": 10}, {}),
        ("y ~ age + site", {"lam": 1, "unpenalized": ["site"]}, {"event": 0}),
    ],
    ids=str,
)
def test_the_numbers_are_those_of_separate_fits(frame, formula, method, options):
    found = screen(formula, frame, MIXED, method=method, **options)
    assert list(found.columns) == ["events", "n", *NUMBERS, "qvalue", "error", *ADDED]
    assert list(found.index) == ROWS
    assert not found.error.any()
    expected = separately(formula, frame, MIXED, method, **options)
    assert found[NUMBERS].to_numpy() == approx(expected, rel=1e-6)


def test_a_table_with_halves_added_and_the_counts_of_the_exposed():
    table = {"k": [3, 5, 9], "m": [12, 0, 9], "e": [1, 2, None]}
    row = screen("k + m ~ 1", table, ["e"], ref=1).loc["e"]
    assert (row.events, row.n, row.odds_ratio) == approx((5, 5, 5.5 * 12.5 / 0.5 / 3.5))


def test_bad_exposures_get_their_reasons_and_no_part_in_the_q_values(frame):
    bad = frame.assign(none=0, twin=2 * frame.sex, void=np.nan, one="a", far=np.inf)
    names = ["none", "twin", "void", "one", "far", "sex", "y"]
    reasons = ["constant", "collinear with 'sex'", "missing in every", "constant", "inf"]
    for method in ("FC", "prior16"):
        found = screen("y ~ age + sex", bad, names + MIXED, method=method)
        for name, reason in zip(names, [*reasons, "already", "already"], strict=True):
            assert reason in found.error[name]
        assert found.loc[names, [*NUMBERS, "qvalue"]].isna().all(axis=None)
        p = found.pvalue[ROWS].to_numpy()
        steps = p * len(p) / (p[:, None] >= p).sum(axis=1)
        assert list(found.qvalue[ROWS]) == approx([steps[p >= own].min() for own in p])


def test_a_separating_exposure_without_a_penalty(frame):
    frame["sure"] = frame.drug * frame.y
    row = screen("y ~ age", frame, ["sure"], method="ML").loc["sure"]
    assert np.isnan(row.coef) and row.lower > 0 and row.upper == np.inf
    assert "separated" in row.error


def test_the_adjusters_are_read_once_unless_missing_values_change_them(frame, monkeypatch):
    calls, read = [], exposures.from_formula
    monkeypatch.setattr(exposures, "from_formula", lambda *a, **k: calls.append(1) or read(*a, **k))
    screen("y ~ age + site", frame, MIXED[:-1])
    assert len(calls) == 1


def test_a_dot_repeated_labels_and_odd_names(frame):
    expected = screen("y ~ age + sex", frame, ["drug", "gaps"], offset="o")[NUMBERS].to_numpy()
    odd = frame[["y", "age", "sex", "drug", "gaps"]].rename(columns={"drug": 7, "gaps": "1:23 A>G"})
    odd.index = offset_index = frame.g.to_numpy()
    found = screen("y ~ .", odd, [7, "1:23 A>G"], offset=frame.o.set_axis(offset_index))
    assert list(found.index) == [7, "1:23 A>G"]
    assert found[NUMBERS].to_numpy() == approx(expected)


def test_polars(frame):
    polars = pytest.importorskip("polars")
    other = polars.DataFrame({name: frame[name].to_numpy() for name in ("y", "sex", "dose")})
    assert screen("y ~ sex", other, "dose").equals(screen("y ~ sex", frame, "dose"))


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_give_the_same(frame, backend):
    joblib = pytest.importorskip("joblib")

    def halved(values):
        return values / 2

    formula, names = "y ~ halved(age) + site", [*MIXED, "y"]
    with joblib.parallel_config(backend=backend):
        found = screen(formula, frame, names, n_jobs=2)
    pd.testing.assert_frame_equal(found, screen(formula, frame, names))


@pytest.mark.slow
def test_on_a_dask_cluster(frame):
    with dask_cluster():
        found = screen("y ~ age + site", frame, MIXED, method="logF2", n_jobs=-1)
    pd.testing.assert_frame_equal(found, screen("y ~ age + site", frame, MIXED, method="logF2"))


def test_progress_counts_exposures(frame, monkeypatch):
    heard = []

    class Listener:
        begin = advance = close = lambda self, *news: heard.append(news)

    monkeypatch.setattr("ridgesep._report.bar.Bar", Listener)
    monkeypatch.setattr("ridgesep._report.bar.watched", lambda: True)
    screen("y ~ age", frame, MIXED[:3], method="logF2")
    assert heard == [("Exposures", 3), (1,), (1,), (1,), ()]
    assert progress._listener.get() is None


def test_a_caution_is_given_once(frame):
    with pytest.warns(DataWarning, match="2 exposures.*only 3 clusters") as caught:
        screen("y ~ age", frame, ["flag", "drug"], groups="site")
    assert len(caught) == 1
    with pytest.warns(RidgesepWarning, match="No exposure could be fitted.*groups="):
        screen("y ~ age", frame, ["flag"], method="B", groups="g")


@pytest.mark.parametrize(
    ("formula", "names", "options", "message"),
    [
        ("y ~ age", ["drgu"], {}, "'drgu', which is not a column.*drug"),
        ("y ~ age", [], {}, "is empty"),
        ("y ~ age", ["drug", "drug"], {}, "repeats 'drug'"),
        ("y ~ 0 + age", ["drug"], {}, "no intercept"),
        ("y ~ aeg", ["drug"], {}, "'aeg'"),
        ("y ~ age", ["drug"], {"method": "Firth"}, "FC"),
        ("y ~ age", ["drug"], {"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_calls(frame, formula, names, options, message):
    with pytest.raises(ValueError, match=message):
        screen(formula, frame, names, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "sites"), [(60, 2), (300, 3), (400, 14)])
@pytest.mark.filterwarnings("ignore:.*freq_weights count subjects")
def test_rare_exposures_fitted_together_equal_those_fitted_alone(monkeypatch, n, sites):
    rng = np.random.default_rng(n)
    data = pd.DataFrame({"age": rng.normal(size=n).round(1), "site": np.arange(n) % sites})
    data = data.assign(y=1 * (rng.logistic(size=n) < data.age - 1.5), w=rng.uniform(0.5, 2, n))
    names = [f"e{j}" for j in range(12)]
    for j, name in enumerate(names):
        data[name] = rng.choice([1, 2], n) ** (j % 2) * (rng.permutation(n) <= j * j // 4) * 1.0
        data.loc[rng.random(n) < 0.05 * (j % 3), name] = np.nan
    data["e0"], data["e1"] = 1.0 * (data.site == 1), -0.01 * data.e11
    options, settled = {"freq_weights": "w", "offset": 0.1 * data.w}, []
    real = screening.rare_exposures

    def together(*given):
        settled.extend(found := real(*given))
        return found

    monkeypatch.setattr(screening, "rare_exposures", together)
    found = screen("y ~ age + C(site)", data, names, **options)
    assert len(settled) >= 5
    assert "collinear" in found.error["e0"]
    expected = separately("y ~ age + C(site)", data, names[1:], **options)
    assert found[NUMBERS[:4]].to_numpy()[1:] == approx(expected[:, :4], rel=1e-6, abs=1e-7)


def test_a_posterior_mean_is_that_of_a_separate_fit(data):
    found = screen("HG ~ EH", data, ["NV"], method="logF2-mean").loc["NV", "coef":"pvalue"]
    assert list(found) == approx(
        numbers(fit({"log_f": 2, "estimate": "mean"}, "HG ~ EH + NV", data))[2]
    )


def effect_rows(formula, frame, name, method, measure, **options):
    """From a fit of its own, without the reference."""
    how = LABELS[method]
    build = firth_logit if "correction" in how else ridge_logit
    found = build(f"{formula} + {name}", frame, **options).fit(**how).effects(name, measure=measure)
    return found.dropna()[["estimate", "lower", "upper", "pvalue"]].to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "method", "measure", "options"),
    [
        ("y ~ age + site", "FC", "or", {}),
        ("y ~ age + site", "FC", "rr", {"freq_weights": "w", "offset": "o"}),
        ("y ~ ns(age, 2)", "FLAC", "rd", {}),
        ("y ~ age", "logF1", "rd", {"groups": "g", "sample_weights": "w"}),
    ],
    ids=str,
)
def test_each_measure_is_that_of_effects(frame, formula, method, measure, options):
    frame, names = frame.assign(tens=10 + 20 * frame.sex), [*MIXED[:-1], "tens"]
    found = screen(formula, frame, names, method=method, measure=measure, **options)
    expected = np.vstack(
        [effect_rows(formula, frame, n, method, measure, **options) for n in names]
    )
    assert found[ADDED[2:]].to_numpy() == approx(expected[:, :3], rel=1e-5)
    assert found.pvalue.to_numpy() == approx(expected[:, 3], rel=1e-4)
    usual = screen(formula, frame, names, method=method, **options)
    # With clusters, each measure has a design effect, and so a p-value, of its own.
    same = found.columns[:13].drop(["pvalue", "qvalue"] if "groups" in options else [])
    pd.testing.assert_frame_equal(found[same], usual[same])


def test_the_unexposed_are_counted(frame):
    found, used = screen("y ~ age", frame, MIXED, freq_weights="w"), frame.dropna(subset="age")
    for row, others in {
        "drug": used.drug == 0,
        "gaps": used.gaps == 0,
        "dose": used.dose == 0,
        "genotype[T.bb]": used.genotype == "aa",
    }.items():
        assert list(found.loc[row, ADDED[:2]]) == [
            (used.y * used.w)[others].sum(),
            used.w[others].sum(),
        ]


@pytest.fixture
def events(frame):
    rng = np.random.default_rng(5)
    for k in range(6):
        frame[f"ae{k}"] = 1.0 * (rng.permutation(150) <= k * k)
    frame["ae3"] = frame.ae3.mask(rng.random(150) < 0.2)
    frame["ae4"] = frame.ae4.mask(frame.site == "c")
    frame["ae5"] = frame.ae5.map({0: "N", 1: "Y"})
    return frame, [f"ae{k}" for k in (5, 0, 1, 2, 3, 4)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "method", "measure", "options"),
    [
        ("~ 1", "FC", "or", {}),
        ("~ age + site", "FC", "or", {"freq_weights": "w", "offset": "o"}),
        ("~ ns(age, 2)", "FC", "or", {"subset": np.arange(150) != 9}),
        ("~ 1", "FC", "rd", {}),
        ("~ age", "logF2", "rr", {"groups": "g"}),
    ],
    ids=str,
)
def test_many_outcomes_equal_separate_fits(events, formula, method, measure, options):
    (frame, outcomes), names = events, ["sex", "genotype"]
    # The one event of the rarest must be in a row that every model uses.
    frame["ae0"] = 1.0 * (frame.index == frame.genotype.first_valid_index())
    found = screen(
        formula, frame, names, outcomes=outcomes, method=method, measure=measure, **options
    )
    assert found.index.names == ["outcome", "exposure"]
    assert list(found.index) == [(o, row) for o in outcomes for row in ["sex", *ROWS[4:6]]]
    for outcome in outcomes:
        own, text = found.loc[outcome], f"{outcome} {formula}"
        alone = np.array(separately(text, frame, names, method, **options))
        expected = np.vstack(
            [effect_rows(text, frame, n, method, measure, **options) for n in names]
        )
        if "groups" in options:  # The p-value is the measure's own.
            alone[:, 3] = expected[:, 3]
        assert own[NUMBERS].to_numpy() == approx(alone, rel=1e-5)
        assert own[ADDED[2:]].to_numpy() == approx(expected[:, :3], rel=1e-5)
        counts = ["events", "n", *ADDED[:2]]
        assert own[counts].equals(screen(text, frame, names, method="logF1", **options)[counts])


def test_outcomes_are_fitted_together_and_equal_tables_once(events, monkeypatch):
    (frame, outcomes), alone, real = events, [], screening._fit_alone
    monkeypatch.setattr(screening, "_fit_alone", lambda *a: alone.append(a[0]) or real(*a))
    screen("~ 1", frame, ["sex"], outcomes=outcomes)
    assert not alone
    frame["twin"] = frame.groupby("sex").ae2.transform(lambda own: own.to_numpy()[::-1])
    found = screen("~ 1", frame, ["sex"], outcomes=["ae2", "ae3", "twin"], measure="rd")
    assert len(alone) == 2
    expected = effect_rows("twin ~ 1", frame, "sex", "FC", "rd")[0, :3]
    assert list(found.loc[("twin", "sex"), ADDED[2:]]) == approx(list(expected), rel=1e-6)


def test_rows_with_nothing_to_fit_keep_their_counts(frame):
    frame = frame.assign(none=0, no="N", yes="yes", odd="mild", three=frame.dose)
    frame = frame.assign(men=frame.y.where(frame.sex == 1), well=frame.sex.where(frame.y == 0))
    counts, men, ill = ["events", "n", *ADDED[:2]], frame.sex.sum(), frame.y.sum()
    found = screen("y ~ 1", frame, ["none", "no", "yes", "well", "sex"])
    well = frame.well.value_counts()
    assert found[counts].to_numpy()[:4].tolist() == [
        *[[0, 0, ill, 150]] * 2,
        [ill, 150, 0, 0],
        [0, well[1], 0, well[0]],
    ]
    outcomes = ["none", "no", "yes", "men", "odd", "three", "sex", "y"]
    found = screen("~ 1", frame, ["sex"], outcomes=outcomes).xs("sex", level=1)
    assert found[counts].to_numpy()[:4].tolist() == [
        *[[0, men, 0, 150 - men]] * 2,
        [men, men, 150 - men, 150 - men],
        [frame.men.sum(), men, 0, 0],
    ]
    reasons = ["no events", "no events", "only events", "constant", "event=", "two levels", "both"]
    for error, reason in zip(found.error, reasons, strict=False):
        assert reason in error
    assert list(found.estimate.notna()) == [False] * 7 + [True]
    assert found.qvalue["y"] == found.pvalue["y"]
    frame = frame.assign(ones=1, text=frame.y.map({0: "no", 1: "yes"}))
    coded = screen("~ 1", frame, ["sex"], outcomes=["text", "no", "ones"], event="yes")
    assert list(coded.events.fillna(-1)) == [frame.y[frame.sex == 1].sum(), 0, -1]


def test_a_dot_leaves_out_the_outcomes(events):
    frame, outcomes = events
    expected = screen("~ age", frame, ["sex"], outcomes=outcomes)
    assert screen("~ .", frame[["age", "sex", *outcomes]], "sex", outcomes=outcomes).equals(
        expected
    )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ age", {"outcomes": ["flag"]}, "only the adjusters"),
        ("~ age", {}, "give outcomes="),
        ("~ age", {"outcomes": []}, "outcomes= is empty"),
        ("~ age", {"outcomes": ["flga"]}, "outcomes= names 'flga'.*flag"),
        ("~ age", {"outcomes": ["y", "y"]}, "repeats 'y'"),
        ("~ age^2", {"outcomes": ["y"]}, "formula '~ age"),
        ("y ~ age", {"measure": "hr"}, "Choose from"),
    ],
)
def test_bad_outcomes_and_measures(frame, formula, options, message):
    with pytest.raises(ValueError, match=message):
        screen(formula, frame, ["drug"], **options)


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ age + site"])
def test_matched_sets(frame, formula):
    names = ["flag", "gaps", "dose", "genotype"]
    found = screen(formula, frame, names, matched="g")
    expected = separately(formula, frame, names, matched="g")
    assert found[NUMBERS].to_numpy() == approx(expected, rel=1e-6)
    with pytest.raises(ValueError, match="matched sets have none"):
        screen(formula, frame, names, matched="g", measure="rr")
    with pytest.raises(ValueError, match="once for each outcome"):
        screen("~ age", frame, names, matched="g", outcomes=["y"])
