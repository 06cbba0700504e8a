"""Risk differences and ratios where the data are so sparse that their searches can go astray."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from cases import REFERENCE
from plain_differences import by_quadrature, subjects
from pytest import approx
from scipy.special import expit, logit

from ridgesep import (
    ConvergenceWarning,
    DataWarning,
    RidgesepWarning,
    datasets,
    firth_logit,
    load,
    ridge_logit,
)
from ridgesep._families.binomial.risk_functions import LogitDifference
from ridgesep._numerics.profile import curved_track, search
from ridgesep._numerics.solver.curved import Curved


def subgroups(seed, lam):
    """A fit to 20 to 49 subjects in four subgroups, by Firth's method if ``lam`` is None."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(20, 50))
    x, z, s = rng.integers(0, 2, n), rng.normal(size=n).round(1), rng.integers(0, 4, n)
    y = rng.random(n) < expit(-1.5 + 2 * x + z + 2 * rng.normal(size=4)[s])
    frame = pd.DataFrame({"x": x, "z": z, "s": s, "y": y.astype(int)})
    if lam is None:
        return firth_logit("y ~ x * z + C(s)", frame).fit(), frame
    return ridge_logit("y ~ x * z + C(s)", frame).fit(lam=lam), frame


def clustered(seed, clusters):
    rng = np.random.default_rng(seed)
    n = clusters * int(rng.integers(5, 13))
    c = np.arange(n) % clusters
    x = c % 2 if seed % 2 else (rng.random(n) < 0.3).astype(int)
    z = rng.normal(size=n).round(1)
    y = rng.random(n) < expit(-2 + x + 0.5 * z + 0.7 * rng.normal(size=clusters)[c])
    frame = pd.DataFrame({"c": c, "x": x, "z": z, "y": y.astype(int)})
    with pytest.warns(DataWarning, match="clusters"):
        return firth_logit("y ~ x + z", frame, groups="c").fit()


# The p-values are those of a plain search from many starts.
@pytest.mark.slow
@pytest.mark.parametrize(
    "seed, lam, subgroup, pvalue",
    [
        (25, 0.01, 1, 0.070628),
        (16, None, 2, 0.032434),
        (36, 0.01, 3, 0.012604),
        (4, 1e-4, 0, 0.014427),
    ],
)
def test_a_difference_and_a_ratio_have_one_test_that_agrees_with_both(seed, lam, subgroup, pvalue):
    result, frame = subgroups(seed, lam)
    for measure, null in (("rd", 0), ("rr", 1)):
        row = result.effects("x", measure=measure, data=frame[frame.s == subgroup]).iloc[1]
        assert row.pvalue == approx(pvalue, abs=1e-6)
        assert (row.lower > null) == (pvalue < 0.05)


def test_a_limit_is_on_the_highest_maximum():
    frame = subgroups(25, 0.01)[0].effects("x", by="s", measure="rd").set_index(["s", "level"])
    assert frame.lower[1, 1] == approx(-0.0299, abs=5e-5)


@pytest.mark.parametrize("negated", [False, True])
def test_the_difference_of_logits_and_its_derivatives(negated):
    rng = np.random.default_rng(0)
    x, into, offset = rng.normal(size=(7, 3)), rng.normal(size=(3, 4)), rng.normal(size=7)
    weight, beta = rng.uniform(1, 2, 7), rng.normal(size=(1, 4))
    sign = np.repeat([1.0, -1.0 if negated else 1.0], [3, 4])
    function = LogitDifference(x * sign[:, None], into, offset * sign, weight, 3, negated)
    value, gradient, hessian = function.unsigned(beta, True)
    risk = expit(x @ into @ beta[0] + offset)
    first, second = (np.average(risk[k], weights=weight[k]) for k in (slice(3), slice(3, None)))
    assert value[0] == approx(logit(first) - logit(second))
    up, down = (function.unsigned(beta + step * np.eye(4), False) for step in (1e-5, -1e-5))
    assert gradient[0] == approx((up[0] - down[0]) / 2e-5, abs=1e-7)
    assert hessian[0] == approx((up[1] - down[1]) / 2e-5, abs=1e-7)


@dataclass(frozen=True, eq=False)
class Sinh(Curved):
    """The hyperbolic sine of one row's predictor."""

    def unsigned(self, beta, curvature):
        eta, row = self.predictors(beta)[:, 0], self.x[0] @ self.into
        hessian = np.sinh(eta)[:, None, None] * np.outer(row, row) if curvature else None
        return np.sinh(eta), np.cosh(eta)[:, None] * row, hessian


def test_the_search_serves_any_curved_quantity():
    """A profile interval of a rising function of a coefficient is that function of its limits."""
    result, _ = subgroups(25, 1.0)
    mixture = result._profiler.mixtures[0]
    row = np.array([result.params.index == "x"], dtype=float)
    function = Sinh(row, mixture.basis, np.zeros(1))
    found = search.limits([mixture], np.array([[-function], [function]]), 0.05)[0]
    assert found * [-1, 1] == approx(np.sinh(result.conf_int().loc["x"].to_numpy()), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("log_f", [1, 2])
@pytest.mark.parametrize("table", [(0, 29, 1, 9), (0, 50, 1, 50), (1, 30, 1, 10), (3, 100, 1, 10)])
def test_the_posterior_of_a_difference_with_few_events(table, log_f):
    result = ridge_logit("y ~ x", subjects(*table)).fit(log_f=log_f, estimate="mean")
    row, true = result.effects("x", measure="rd").iloc[1], by_quadrature(*table, log_f)
    width = true[2] - true[1]
    assert row.estimate == approx(true[0], abs=0.02 * width)
    assert [row.lower, row.upper] == approx(true[1:], abs=0.05 * width)
    unexposed, exposed = result.risks("x").estimate
    assert row.estimate == approx(exposed - unexposed, rel=1e-9)


@pytest.fixture
def steps(monkeypatch):
    """The levels that the searches have tried."""
    tried, move = [], search.Average.move

    def counted(self, rows, level, *others, **options):
        tried.append(level)
        return move(self, rows, level, *others, **options)

    monkeypatch.setattr(search.Average, "move", counted)
    return tried


@pytest.mark.slow
def test_a_ratio_without_an_upper_limit_takes_few_steps(steps):
    row = clustered(15, 4).effects("x", measure="rr").iloc[1]
    assert row.upper == np.inf and 0 < row.lower < 1e-6
    assert len(steps) < search.MAX_STEPS / 4


def test_a_limit_beyond_the_last_fit_is_given_up_in_few_steps(steps):
    with pytest.warns(ConvergenceWarning, match="limit of 'z'"):
        limits = clustered(30, 3).conf_int()
    assert limits.loc["z"].isna().all() and np.isfinite(limits.loc["x"]).all()
    assert len(steps) < search.MAX_STEPS / 4


def changes(name, **request):
    """What a result that release 0.3.1 saved says, when its effects are asked for again."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RidgesepWarning)
        load(REFERENCE / name).effects("x", measure="rd", **request)
    return " ".join(str(warning.message) for warning in caught)


def test_a_saved_limit_and_p_value_that_change_are_named_as_the_user_saw_them():
    said = changes("saved_subgroups.pickle", by="s")
    assert "was 0.02178" in said and "and is -0.0299" in said
    assert "was 0.00430" in said and "and is 0.07062" in said
    assert said.count(" was ") == 2
    assert said.startswith("This file holds risk ratios or differences from an earlier release")


def test_a_saved_posterior_that_changes_says_so():
    said = changes("saved_posterior.pickle")
    assert "posterior mean" in said and "was 0.051" in said and "and is 0.04" in said
    assert "was 0.232" in said and "and is 0.21" in said


def test_three_subjects_among_600_need_no_scattered_starts(monkeypatch):
    """The trial's smallest site has no events, but too little weight to move an average."""
    starts, maximize = [], curved_track.maximize

    def counting(objective, start, **options):
        starts[-1] += len(start)
        return maximize(objective, start, **options)

    monkeypatch.setattr(curved_track, "maximize", counting)
    found = []
    for share in (curved_track._LEAST_SHARE, 0.0):
        monkeypatch.setattr(curved_track, "_LEAST_SHARE", share)
        starts.append(0)
        result = firth_logit("pancreatitis ~ treatment * site", datasets.indomethacin()).fit()
        found.append(list(result.effects("treatment", measure="rd").iloc[1, 2:]))
    assert found[0] == approx(found[1], abs=1e-7)
    assert starts[0] < starts[1] / 2
