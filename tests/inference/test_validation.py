"""The numbers of validate(), against check points, R, and loops over the public interface."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import plain
import plain_validation as loops
import pytest
from cases import FULL, METHODS, REFERENCE, arrays, fit, random_frame
from pytest import approx
from scipy.special import expit, logit
from scipy.stats import norm, t

from ridgesep import RidgeLogit, datasets, load, ridge_logit
from ridgesep._inference.validation import refits, resampling
from ridgesep._tuning import holdout

RMS = json.loads((REFERENCE / "rms.json").read_text())
TRIAL = "pancreatitis ~ treatment + age + risk + sod + stent + earlier_pancreatitis"
FORMULA = "y ~ a + b + c"
FRAME = random_frame(2, 60, 0.5).assign(id=np.arange(60) // 3, w=[1, 2, 3, 1] * 15, z=[0, 0.4] * 30)
FOLDS = np.arange(60) // 3 % 3
KINDS = METHODS | {
    "B": {"n_boot": 10, "focus": ["a", "c"]},
    "T": {"tuning": "T", "true_params": {"c": 1, "a": 2, "b": 0, "Intercept": 0}},
    "ML": {"lam": 0},
    "gelman": {"lam": 2, "standardize": "gelman"},
    "free": {"lam": 2, "unpenalized": "a"},
    "log-F": {"log_f": 2},
    "off-centre": {"prior_or": (1, 9), "prior_family": "log-F"},
    "by term": {"prior_or": {"a": (1, 16), "c": (0.1, 10)}},
    "validation": {"tuning": "D", "validation": random_frame(5)},
}


def planned(result, plan, *options):
    design = result._estimate.design
    cells = resampling.make_cells(design.data, design.group)
    return cells, plan(cells, *options)


def test_check_points(data):
    frame = ridge_logit(FULL, data).fit(lam=1).validate(folds=np.arange(79) % 5).frame
    assert list(frame.index) == ["c", "brier", "slope", "intercept"]
    assert list(frame) == ["apparent", "validated", "mc_error"]
    assert list(frame.apparent) == approx([0.904762, 0.109007, 1.311183, 0], abs=1e-6)
    assert list(frame.validated) == approx([0.874150, 0.133823, 0.854002, 0.114082], abs=1e-6)
    assert not frame.mc_error.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "lam", "rows"), [("ml", 0, ["c", "brier", "slope"]), ("ridge", 10, ["c", "brier"])]
)
def test_the_bootstrap_agrees_with_rms(key, lam, rows):
    # rms takes a fit's own slope to be 1, which holds only without a penalty.
    result = ridge_logit(TRIAL, datasets.indomethacin()).fit(lam=lam)
    frame = result.validate("bootstrap", n_boot=400).frame
    for row in rows:
        apparent, validated, error = frame.loc[row]
        assert apparent == approx(RMS[key][row][0], abs=2e-4)
        assert validated == approx(RMS[key][row][1], abs=3 * error * np.sqrt(1 + 400 / 4000))
        assert abs(apparent - validated) > 3 * error


@pytest.mark.slow
@pytest.mark.parametrize(("options", "sets"), [({"lam": 1}, 150), ({"tuning": "A"}, 50)], ids=str)
def test_c_of_pure_noise_is_one_half(options, sets):
    found = []
    for seed in range(sets):
        rng = np.random.default_rng(seed)
        frame = (
            pd.DataFrame(rng.normal(size=(50, 4))).add_prefix("x").assign(y=[0, 0, 1, 0, 1] * 10)
        )
        grid = {"grid": [0.01, 1, 20]} if "tuning" in options else {}
        found.append(fit(options | grid, "y ~ .", frame).validate(repeats=1).frame.loc["c"])
    apparent, validated, _ = np.transpose(found)
    assert validated.mean() == approx(0.5, abs=3 * validated.std() / np.sqrt(sets))
    assert apparent.mean() > 0.62


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_refit_repeats_the_whole_method(kind):
    result = fit(KINDS[kind], FORMULA, FRAME)
    eta = loops.held_out(lambda part: fit(KINDS[kind], FORMULA, part), FRAME, FOLDS)
    found = result.validate(folds=FOLDS)
    assert list(found.predictions) == approx(expit(eta), abs=1e-6)
    assert list(found.frame.validated) == approx(
        loops.measures(eta, FRAME.y, None, FOLDS), abs=1e-5
    )
    own = loops.measures(result.predict(which="linear"), FRAME.y)
    assert list(found.frame.apparent) == approx(own, abs=1e-6)
    loaded = load(pickle.dumps(result))
    if kind == "validation":
        with pytest.raises(ValueError, match="saved without its validation data"):
            loaded.validate()
    else:
        assert loaded.validate(folds=FOLDS).frame.to_numpy() == approx(found.frame.to_numpy())


@pytest.mark.parametrize("kind", ["FC", "fixed", "log-F"])
@pytest.mark.parametrize(
    "options",
    [{"freq_weights": "w", "offset": "z"}, {"sample_weights": "w"}, {"groups": "id"}],
    ids=str,
)
def test_weights_offsets_and_clusters(kind, options):
    eta = loops.held_out(lambda part: fit(KINDS[kind], FORMULA, part, **options), FRAME, FOLDS)
    found = fit(KINDS[kind], FORMULA, FRAME, **options).validate(folds=FOLDS)
    expected = loops.measures(eta, FRAME.y, None if "groups" in options else FRAME.w, FOLDS)
    assert list(found.frame.validated) == approx(expected, abs=1e-6)


@pytest.mark.parametrize("point", ["mean", "median"])
def test_refits_give_the_posterior_s_coefficients(point):
    options, (x, y) = {"log_f": 2, "estimate": point}, arrays(FRAME[["a", "b", "c", "y"]])
    params = np.array([fit(options, FORMULA, FRAME[k != FOLDS]).params for k in range(3)])
    result = fit(options, FORMULA, FRAME)
    found = result.validate(folds=FOLDS)
    assert list(found.predictions) == approx(expit((x * params[FOLDS]).sum(axis=1)), abs=1e-5)
    assert list(found.frame.apparent) == approx(loops.measures(x @ result.params, y), abs=1e-6)
    assert f"coefficients' posterior {point}s" in str(found)


def test_weights_that_depend_on_the_outcome():
    frame = FRAME.assign(w=np.where(FRAME.y, 1, 50))
    eta = loops.held_out(lambda part: fit("FC", FORMULA, part, sample_weights="w"), frame, FOLDS)
    found = fit("FC", FORMULA, frame, sample_weights="w").validate(folds=FOLDS).frame
    assert list(found.validated) == approx(loops.measures(eta, frame.y, frame.w, FOLDS), abs=1e-6)


@pytest.mark.parametrize("scale", ["unit", "gelman", "none"])
def test_the_bootstrap_against_a_loop(scale):
    # Without its one 2, the column b is binary, which changes Gelman's scale.
    frame = FRAME[["a", "b", "c", "y"]].assign(b=np.append(2, np.arange(59) % 2))
    result, (x, y) = fit({"lam": 2, "standardize": scale}, FORMULA, frame), arrays(frame)
    cells, plan = planned(result, resampling.resamples, 12, 4)
    apparent, each, missed = loops.measures(x @ result.params, y), [], []
    for counts in next(plan.rounds()).training:
        rows = cells.first.repeat(counts)
        eta = x @ plain.ridge(x[rows], y[rows], plain.precision(x[rows], 2, scale))[1]
        each.append(apparent - loops.measures(eta[rows], y[rows]) + loops.measures(eta, y))
        missed.append(np.where(np.isin(np.arange(60), rows), np.nan, expit(eta)))
    found = result.validate("bootstrap", n_boot=12, rng=4)
    assert list(found.frame.validated) == approx(np.mean(each, axis=0), abs=1e-6)
    assert list(found.frame.mc_error) == approx(np.std(each, axis=0, ddof=1) / 12**0.5, abs=1e-6)
    alone = ~frame.duplicated(keep=False)
    expected = pd.DataFrame(missed).mean()[alone]
    assert list(found.predictions[alone]) == approx(list(expected), nan_ok=True, abs=1e-6)


def test_repeats_are_stratified_and_averaged():
    frame = FRAME.assign(c=FRAME.c + np.arange(60) / 1e4)
    result = fit("fixed", FORMULA, frame)
    cells, plan = planned(result, resampling.random_folds, 4, 3, 7)
    each = []
    for _, held in plan.rounds():
        assert np.ptp(held @ cells.outcome) <= 1 and np.ptp(held.sum(axis=1)) <= 1
        folds = held.argmax(axis=0)[np.argsort(cells.first)]
        each.append(result.validate(folds=folds))
    found = result.validate(folds=4, repeats=3, rng=7)
    values = pd.DataFrame([v.frame.validated for v in each])
    assert list(found.frame.validated) == approx(list(values.mean()))
    assert list(found.frame.mc_error) == approx(list(values.sem()))
    assert list(found.predictions) == approx(np.mean([v.predictions for v in each], axis=0))


@pytest.mark.parametrize("kind", ["fixed", "D"])
@pytest.mark.parametrize("way", [{"repeats": 1, "folds": 3}, {"method": "bootstrap", "n_boot": 3}])
def test_counts_stand_for_subjects_in_any_order(kind, way):
    long = FRAME.loc[FRAME.index.repeat(FRAME.w)].sample(frac=1, random_state=0)
    grouped = long.groupby(["a", "b"]).y.agg(k="sum", m=lambda y: (1 - y).sum()).reset_index()
    first, *others = (
        result.validate(**way).frame.to_numpy()
        for result in (
            fit(kind, "y ~ a + b", long),
            fit(kind, "y ~ a + b", FRAME, freq_weights="w"),
            fit(kind, "k + m ~ a + b", grouped),
        )
    )
    for other in others:
        assert other == approx(first, abs=1e-7, nan_ok=True)


def test_clusters_stay_whole_whatever_their_order():
    result = fit("fixed", FORMULA, FRAME, groups="id")
    for plan in ((resampling.random_folds, 5, 4, 0), (resampling.resamples, 9, 0)):
        cells, plan = planned(result, *plan)
        counts = np.vstack([training for training, _ in plan.rounds()]) / cells.number
        assert (pd.DataFrame(counts.T).groupby(FRAME.id[cells.first].values).std() == 0).all(
            axis=None
        )
        assert len(np.unique(counts, axis=0)) == plan.refits
    shuffled = fit("fixed", FORMULA, FRAME.sample(frac=1, random_state=1), groups="id")
    assert shuffled.validate().frame.to_numpy() == approx(result.validate().frame.to_numpy())


def test_twins_flatter_a_model_unless_they_leave_together():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(40, 15))).add_prefix("x").assign(y=[0, 1] * 20)
    twins = pd.concat([frame] * 3)
    parted, whole = (
        fit({"lam": 1}, "y ~ .", twins, **options).validate().frame.validated["c"]
        for options in ({}, {"groups": twins.index.to_numpy()})
    )
    assert parted > whole + 0.15


def test_a_rule_inside_a_resample_is_told_of_the_copies(monkeypatch):
    seen, leave = [], holdout.leave_one_out
    result = fit({"tuning": "D", "grid": [0.1, 1]}, "y ~ a", FRAME)
    monkeypatch.setattr(holdout, "leave_one_out", lambda *a: seen.append(a) or leave(*a))
    result.validate("bootstrap", n_boot=40)
    for sample, subjects in seen:
        counts = subjects.counts(subjects.number[None], 2)
        assert list(counts.events[0]) == list(sample.counts.events)
        assert list(counts.trials[0]) == list(sample.counts.trials)
    # Equal subjects are no copies: a resample holds 1 − (1 − 1/n)ⁿ of them.
    distinct = [subjects.number.sum() for _, subjects in seen]
    assert np.mean(distinct) == approx(60 * (1 - (59 / 60) ** 60), abs=1.2)


@pytest.mark.parametrize("kind", ["FC", "FLAC", "B", "D", "df", "by term", "off-centre", "free"])
def test_a_column_that_the_training_rows_lack_gets_zero(kind):
    frame = FRAME.assign(a=FRAME.a * (FOLDS == 0))
    narrow = {"B": {"focus": "c"}, "by term": {"prior_or": {"c": (0.1, 10)}}}.get(kind, {})
    narrow = KINDS[kind] | narrow | ({"unpenalized": None} if kind == "free" else {})
    found = fit(KINDS[kind], FORMULA, frame).validate(folds=FOLDS)
    expected = fit(narrow, "y ~ b + c", frame[FOLDS != 0]).predict(frame[FOLDS == 0])
    assert list(found.predictions[FOLDS == 0]) == approx(list(expected), abs=1e-6)
    assert "3 (0 failed, 1 lost a column)" in str(found)
    assert "coefficient 0: 'a'." in str(found)


def test_leaving_out_the_reference_level():
    frame = FRAME.assign(g=np.array(list("pqr"))[FOLDS])
    found = fit("FC", "y ~ g + c", frame).validate(folds="g")
    refit, held = fit("FC", "y ~ g + c", frame[FOLDS != 0]), frame[FOLDS == 0]
    expected = expit(sum(refit.predict(held.assign(g=g), which="linear") for g in "qr") / 2)
    assert list(found.predictions[FOLDS == 0]) == approx(list(expected))
    assert "3 lost a column" in str(found)


@pytest.mark.parametrize("formula", [FORMULA, "y ~ 0 + a + b + c"])
@pytest.mark.parametrize("kind", ["fixed", "gelman", "log-F", "off-centre"])
def test_refits_at_once_equal_refits_one_by_one(kind, formula):
    result = fit(KINDS[kind], formula, FRAME, freq_weights="w", offset="z")
    cells, plan = planned(result, resampling.resamples, 4, 0)
    training, refitter = next(plan.rounds()).training, refits.Refitter.of(result._estimate, cells)
    expected = np.array([refitter(counts).params for counts in training])
    found = [refit.params for refit in refits.all_at_once(result._estimate, cells, training)]
    assert np.array(found) == approx(expected, abs=1e-7)


@pytest.mark.parametrize("kind", ["fixed", "gelman", "log-F"])
def test_folds_that_lack_a_level_are_refitted_at_once(kind):
    result = fit(KINDS[kind], "y ~ C(g) + c", FRAME.assign(g=FOLDS))
    design = result._estimate.design
    cells = resampling.make_cells(design.data, design.group, np.asarray(FOLDS))
    training = next(resampling.given_folds(cells, pd.RangeIndex(3)).rounds()).training
    found = refits.all_at_once(result._estimate, cells, training)
    assert [refit.lost for refit in found] == [(), (1,), (2,)]
    for refit, counts in zip(found, training, strict=True):
        expected = refits.Refitter.of(result._estimate, cells)(counts)
        assert (refit.params, refit.lost) == (approx(expected.params, abs=1e-7), expected.lost)


def test_the_seed_decides_and_the_workers_do_not():
    joblib = pytest.importorskip("joblib")
    result = fit({"tuning": "D", "grid": [0.1, 1, 10]}, "y ~ a + np.exp(c)", FRAME)
    first = result.validate("bootstrap", n_boot=6)
    with joblib.parallel_config(backend="threading"):
        assert result.validate("bootstrap", n_boot=6, n_jobs=2).frame.equals(first.frame)
    assert result.validate("bootstrap", n_boot=6, n_jobs=2).frame.equals(first.frame)
    assert not result.validate("bootstrap", n_boot=6, rng=1).frame.equals(first.frame)
    fresh = result.validate(repeats=1, rng=None)
    seed = int(dict(fresh._sheet.facts)["Seed"])
    assert result.validate(repeats=1, rng=seed).frame.equals(fresh.frame)


def test_other_subjects_against_r_and_delong():
    trial = datasets.indomethacin()
    old, new = trial[trial.site == "Indiana"], trial[trial.site != "Indiana"]
    result = ridge_logit(TRIAL, old).fit(lam=0)
    found, expected = result.validate(data=new), RMS["external"]
    frame = found.frame[["validated", "lower", "upper"]]
    assert list(frame.validated) == approx([expected[row][0] for row in frame.index], abs=1e-5)
    # R interpolates its profile.
    for row in ("slope", "intercept"):
        assert list(frame.loc[row]) == approx(expected[row], abs=1e-3)
    eta, y = result.predict(new, which="linear").to_numpy(), (new.pancreatitis == "yes").to_numpy()
    errors = {"c": loops.delong(eta, y), "brier": np.var((y - expit(eta)) ** 2, ddof=1) / len(y)}
    for row, variance in errors.items():
        value, *limits = frame.loc[row]
        half = norm.ppf(0.975) * np.sqrt(variance) / (value * (1 - value))
        assert limits == approx(expit(logit(value) + np.array([-half, half])))
    assert list(found.predictions) == approx(expit(eta))
    assert found.predictions.index.equals(new.index)


def test_other_subjects_in_weighted_clusters_against_the_jackknife():
    new = random_frame(8, 360, 0.5).assign(id=np.arange(360) // 4, w=[1, 2, 4] * 120)
    result = fit("fixed", FORMULA, FRAME, groups="id", sample_weights="w")
    frame, eta = result.validate(data=new).frame, result.predict(new, which="linear")
    assert list(frame.validated) == approx(loops.measures(eta, new.y, new.w))
    without = [loops.measures(*(v[new.id != g] for v in (eta, new.y, new.w))) for g in range(90)]
    half = t.ppf(0.975, 89) * np.sqrt(89 * np.var(without, axis=0))
    assert list((frame.upper - frame.lower) / 2) == approx(half, rel=0.06)


def test_other_subjects_as_arrays_counts_and_with_gaps():
    new = random_frame(8).assign(w=[0, 1, 2, 3] * 10, z=0.2)
    long = new.loc[new.index.repeat(new.w)]
    expected = fit("fixed", FORMULA, FRAME, offset="z").validate(data=long).frame.to_numpy()
    counted = fit("fixed", FORMULA, FRAME.assign(w=1), offset="z", freq_weights="w")
    found = counted.validate(data=new.reindex(range(42)))
    assert found.frame.to_numpy() == approx(expected, abs=1e-7)
    assert list(found.predictions.isna()) == [False] * 40 + [True] * 2
    assert "2 with missing values" in str(found)
    (x, y), (new_x, new_y) = (arrays(f[["a", "b", "c", "y"]]) for f in (FRAME, long))
    with warnings.catch_warnings(action="error"):
        result = RidgeLogit(y, x, offset=FRAME.z.to_numpy()).fit(lam=0.5)
        frame = result.validate(data=(new_y, new_x, long.z.to_numpy())).frame
    assert frame.to_numpy() == approx(expected, abs=1e-7)
