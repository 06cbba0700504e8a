"""Convergence, invariance, and what happens when a search does fail."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import plain
import pytest
from cases import FULL, METHODS, REFERENCE, arrays, fit, long_arrays, numbers, random_frame
from pytest import approx
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import chi2

from ridgesep import ConvergenceWarning, FirthLogit, firth_logit, ridge_logit
from ridgesep._numerics.profile import search as profile
from ridgesep._numerics.solver import newton
from ridgesep._tuning import bootstrap
from ridgesep.simulation import Scenario

FORMULA = "y ~ a + b + c"


@pytest.mark.slow
@pytest.mark.parametrize("k", [7, 10, 15])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", ["FC", "B"])
def test_the_papers_hardest_scenarios_converge(k, seed, method):
    scenario = Scenario(k, 80, 1.39, True)
    result = fit(method, scenario.formula, scenario.draw(seed))
    assert np.isfinite(numbers(result)).all()
    assert result.converged


@pytest.mark.slow
def test_an_independent_search_finds_no_higher_maximum_at_the_limits():
    scenario, rng, excess = Scenario(15, 80, 1.39, True), np.random.default_rng(0), []
    for seed in range(4):
        frame = scenario.draw(seed)
        result = fit("FC", scenario.formula, frame)
        for j, limits in enumerate(result.conf_int().to_numpy()):
            for limit in limits:
                found = plain.excess_at_limit(
                    *arrays(frame), result.params.to_numpy(), j, limit, rng, 3
                )
                excess.append(found)
    assert np.mean(np.array(excess) < 1e-4) >= 0.99
    assert np.median(excess) == approx(0, abs=1e-6)


@pytest.mark.slow
def test_the_highest_maximum_may_lie_far_along_the_separating_direction():
    frame = pd.read_csv(REFERENCE / "far_maximum.csv")
    x, y = arrays(frame)
    z = plain.standardized(x, "unit")
    weak = plain.ridge(z, y, plain.precision(z, 0.01, "unit"))[1]
    (near, _), (far, beta) = (plain.firth(z, y, [start]) for start in (0 * weak, weak))
    assert far > near + 0.2
    result = fit("FC", Scenario(10, 80, 1.39, True).formula, frame)
    assert x @ result.params.to_numpy() == approx(z @ beta, abs=1e-4)
    assert np.isfinite(numbers(result)).all()
    assert result.converged


@pytest.mark.slow
@pytest.mark.parametrize("method", [m for m in METHODS if m != "prior"])
@pytest.mark.parametrize(("origin", "unit"), [(2000, 1), (1.7e9, 86400), (0, 1e-9), (0, 1e9)])
def test_origin_and_unit_do_not_matter(method, origin, unit):
    frame = random_frame(int(unit) % 7)
    moved = frame.assign(a=frame.a * unit + origin, c=frame.c * unit + origin)
    base, result = fit(method, FORMULA, frame), fit(method, FORMULA, moved)
    back = numbers(result)[1:] * np.where([[1], [0], [1]], [unit, unit, unit, 1], 1)
    assert back == approx(numbers(base)[1:], rel=1e-6, nan_ok=True)
    assert list(result.predict(moved)) == approx(list(base.fittedvalues), abs=1e-7)
    assert result.separation.kind == base.separation.kind


def test_powers_of_calendar_years():
    frame = random_frame(0, 60).assign(year=lambda f: 2000 + 3 * f.c)
    raw, centred = (fit("FC", f"y ~ a + {x} + I({x}**2) + I({x}**3)", frame) for x in ("year", "c"))
    assert numbers(raw)[1] == approx(numbers(centred)[1], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(2))
def test_order_and_grouping_do_not_matter(method, seed):
    frame = random_frame(seed, 60).assign(c=lambda f: f.c.round())
    weighted = frame.value_counts().reset_index(name="n")
    grouped = frame.groupby(["a", "b", "c"]).y.agg(k="sum", n="size").reset_index()
    expected = numbers(fit(method, FORMULA, frame))
    for result in (
        fit(method, FORMULA, frame.sample(frac=1, random_state=seed)),
        fit(method, FORMULA, weighted, freq_weights="n"),
        fit(method, "k + (n - k) ~ a + b + c", grouped),
    ):
        np.testing.assert_array_equal(numbers(result), expected)
        assert result.nobs == 60


@pytest.mark.slow
@pytest.mark.parametrize("method", [m for m in METHODS if m != "folds"])
@pytest.mark.parametrize("seed", range(2))
def test_swapping_the_outcome_flips_the_signs(method, seed):
    base, swapped = (fit(method, FORMULA, random_frame(seed), event=event) for event in (1, 0))
    flipped = numbers(swapped)[:, [0, 2, 1, 3]] * [-1, -1, -1, 1]
    if method == "B":
        error = np.hypot(base.mc_error().to_numpy(), swapped.mc_error().to_numpy()[:, [0, 2, 1, 3]])
        assert (np.abs(flipped - numbers(base)) < 4 * error).all()
    else:
        assert flipped == approx(numbers(base), rel=1e-6, nan_ok=True)


def test_a_failed_limit_is_nan_and_named(data, monkeypatch):
    result = firth_logit(FULL, data).fit()
    monkeypatch.setattr(profile, "MAX_STEPS", 1)
    with pytest.warns(ConvergenceWarning, match="'NV'"):
        assert result.conf_int(cols="NV").isna().all(axis=None)
    assert not result.converged
    monkeypatch.undo()
    with pytest.warns(ConvergenceWarning):
        assert "NO (see NaN)" in str(result.summary())


@pytest.mark.parametrize("method", ["FC", "FLIC", "FLAC", "fixed"])
def test_a_failed_fit_is_nan(data, monkeypatch, method):
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 2)
    with pytest.warns(ConvergenceWarning, match="'NV'"):
        result = fit(method, FULL, data)
        assert np.isnan(numbers(result)).all()
        assert result.bse.isna().all()
        assert "NaN" in str(result.summary())
    assert not result.converged


def test_a_failed_resample_is_reported(data, monkeypatch):
    def failing(*args, **options):
        found = newton.maximize(*args, **options)
        found.value[0] = np.nan
        return found

    monkeypatch.setattr(bootstrap, "maximize", failing)
    with pytest.warns(ConvergenceWarning, match="in 1 resample"):
        result = ridge_logit(FULL, data).fit()
    assert np.isnan(result.tuning.draws).sum() == 1
    assert not result.converged


def test_memory_is_linear_in_the_rows():
    x, y = long_arrays(500_000, 3)
    tracemalloc.start()
    result = FirthLogit(y, x).fit()
    limits = result.conf_int(cols=1).to_numpy()[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15 * x.nbytes
    assert limits == approx(
        result.params.iloc[1] + np.array([-1.96, 1.96]) * result.bse.iloc[1], abs=1e-4
    )


@pytest.mark.slow
def test_global_state_is_left_alone():
    script = """
import pickle, random, warnings, numpy as np, statsmodels.api
def state():
    generators = pickle.dumps((np.random.get_state(), random.getstate()))
    return generators, np.geterr(), warnings.filters[:]
np.seterr(all="raise")
before = state()
import ridgesep
data = ridgesep.datasets.endometrial()
str(ridgesep.compare("HG ~ NV + PI + EH", data))
result = ridgesep.ridge_logit("HG ~ NV + PI + EH", data).fit()
str(result.summary()), result.get_prediction().summary_frame(), result.anova()
assert state() == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
@pytest.mark.parametrize("value", [20, 99, 999])
@pytest.mark.parametrize("seed", range(6))
def test_an_outlier_does_not_hide_the_highest_maximum(seed, value):
    frame = random_frame(seed, 60)
    frame.loc[frame.y.idxmax(), "c"] = value
    (x, y), result = arrays(frame), fit("FC", FORMULA, frame)
    without = plain.firth(*arrays(frame[frame.c < value]))[1]
    maxima = [plain.firth(x, y, [start]) for start in (without, 0 * without)]
    assert result.llf > max(height for height, _ in maxima) - 1e-6
    lower, upper = result.conf_int().loc["c"]
    for height, beta in maxima:
        assert height < result.llf - 1.92 or lower < beta[3] < upper
    assert "Values of 'c' lie far" in str(result.summary())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["FC", "B"])
@pytest.mark.parametrize("value", [999, 999_999])
def test_a_code_for_missing_does_not_break_the_search(data, method, value):
    data.loc[0, "EH"] = value
    result = fit(method, FULL, data)
    assert np.isfinite(numbers(result)).all()
    assert result.converged
    assert "Values of 'EH' lie far" in str(result.summary())
    if method == "FC":
        without = fit("FC", FULL, data.drop(0)).params
        assert result.llf > result.model.loglike(without) - 1e-6


@pytest.mark.parametrize(
    "method", ["FC", "FLIC", "FLAC", "B", "D", "A", {"lam": 0}, {"df": 0.5}], ids=str
)
@pytest.mark.parametrize("size", [1e6, 1e9])
def test_rare_events_among_very_many(method, size):
    counts = {"x": [0, 1], "k": [5, 8], "n": [8 * size, 2 * size]}
    result = fit(method, "k + n ~ x", counts)
    assert np.isfinite(numbers(result)).all()
    if method in ("FC", {"lam": 0}):
        half = 0.5 * (method == "FC")
        assert result.params["x"] == approx(np.log(4 * (8 + half) / (5 + half)), abs=1e-6)


def test_genome_wide_alpha(data):
    result = fit("FC", FULL, data)
    limits = result.conf_int(5e-8)
    assert np.isfinite(limits).all(axis=None)
    # This far out the profile falls by ½ per unit, as only the penalty still depends on NV.
    statistic = result.profile("NV", limits.loc["NV", 1] - np.array([0, 15])).statistic
    assert list(statistic) == approx(chi2.isf(5e-8, 1) - np.array([0, 15]), abs=1e-4)


def test_one_failed_limit_spares_the_others(data, monkeypatch):
    expected, move = fit("FC", FULL, data).conf_int(), profile.Average.move

    def failing(self, rows, level, *args, **options):
        root, *rest = move(self, rows, level, *args, **options)
        return np.where(rows[:, None] == 5, np.nan, root), *rest

    monkeypatch.setattr(profile.Average, "move", failing)
    with pytest.warns(ConvergenceWarning, match="of 'NV' did not"):
        limits = fit("FC", FULL, data).conf_int()
    expected.loc["NV", 1] = np.nan
    assert limits.to_numpy() == approx(expected.to_numpy(), nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(15))
def test_intervals_agree_with_p_values_when_offsets_make_several_maxima(seed):
    offset = np.random.default_rng(seed).normal(30, 15, 15)
    _, lower, upper, p = numbers(fit("FC", "y ~ c", random_frame(seed, 15), offset=offset)).T
    assert list((lower > 0) | (upper < 0)) == list(p < 0.05)


@pytest.mark.filterwarnings("ignore::ridgesep.SeparationWarning")
def test_a_risk_ratio_beside_a_separated_adjuster():
    rng = np.random.default_rng(15)
    n = int(rng.choice([25, 40]))
    t, x, u = 1 * (rng.random(n) < 0.3), rng.normal(size=n), 1 * (rng.random(n) < 0.2)
    offset, y = rng.normal(size=n) / 2, 1 * (rng.random(n) < expit(-2 + 2 * t + 1.5 * x + 3 * u))
    result = ridge_logit("y ~ t + x + u", {"y": y, "t": t, "x": x, "u": u}, offset=offset).fit(
        lam=0
    )
    design = np.column_stack([np.ones(n), t, x, u])
    top, beta = plain.ridge(design, y, np.zeros(4), offset=offset)

    def negative_ratio(b):
        return -expit(design @ b + offset + b[2]).mean() / expit(design @ b + offset).mean()

    def room(b):
        return plain.loglike(b, design, y, offset=offset) - top + chi2.isf(0.05, 1) / 2

    inside = {"type": "ineq", "fun": room}
    starts = [np.clip(beta, -most, most) for most in (1, 3, 10, 20)]
    runs = [minimize(negative_ratio, start, constraints=inside, tol=1e-10) for start in starts]
    greatest = max(-run.fun for run in runs if room(run.x) > -1e-6)
    assert result.effects("x", measure="rr").upper[0] == approx(greatest, rel=1e-5)
