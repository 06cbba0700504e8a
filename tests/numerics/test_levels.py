"""Factors with many levels, whose curvature is an arrow: against plain code and full matrices."""

import numpy as np
import pandas as pd
import plain
import pytest
from cases import numbers
from pytest import approx
from scipy.stats import chi2
from statsmodels.tools.numdiff import approx_fprime

from ridgesep import firth_logit, ridge_logit
from ridgesep._numerics.objectives import doubt
from ridgesep._numerics.rows import arrow as levels
from ridgesep._numerics.solver import restarts

FORMULA = "y ~ x + age + site"


def sites(seed, n=160, count=14, uneven=False):
    rng = np.random.default_rng(seed)
    share = rng.dirichlet(np.full(count, 0.7 if uneven else 100))
    site = np.append(np.arange(count), rng.choice(count, n - count, p=share))
    frame = pd.DataFrame({"x": rng.integers(2, size=n), "age": rng.normal(size=n)})
    return frame.assign(
        y=1 * (rng.logistic(size=n) < -2 + 0.7 * frame.x + 0.3 * frame.age),
        site=[f"s{k:02}" for k in site],
        rare=1 * (np.arange(n) % 70 == 20),
        w=rng.integers(1, 4, n),
        o=rng.normal(0, 0.5, n),
    )


def in_full(monkeypatch, job):
    with monkeypatch.context() as patch:
        patch.setattr(levels, "_FEWEST", 10**6)
        return job()


@pytest.mark.parametrize(
    "formula", [FORMULA, "y ~ site", "y ~ 0 + site + age", "y ~ rare + site + x * age"]
)
def test_firths_objective_and_its_derivatives(formula):
    model = firth_logit(formula, sites(0))
    assert model._design.problem.white.levels.count == 14
    x, y = model.exog, model.endog
    point = np.random.default_rng(0).normal(0, 0.7, x.shape[1])
    value, gradient = plain.firth_objective(point, x, y)
    assert (model.loglike(point), *model.score(point)) == approx((value, *gradient))
    numeric = approx_fprime(point, lambda b: plain.firth_objective(b, x, y)[1], centered=True)
    assert model.hessian(point) == approx(numeric, abs=1e-6)


def test_limits_lie_on_the_plain_profiles():
    frame = sites(1)
    firth, ridge = firth_logit(FORMULA, frame).fit(), ridge_logit(FORMULA, frame).fit(lam=0.3)
    x, y = firth.model.exog, firth.model.endog
    penalty = plain.precision(x, 0.3, "unit")
    for result, height in (
        (firth, lambda **held: plain.firth(x, y, [firth.params.to_numpy()], **held)[0]),
        (ridge, lambda **held: plain.ridge(x, y, penalty, **held)[0]),
    ):
        assert result._estimate.mixture.central.objective.levels
        for j in (0, 3, 14):
            _, lower, upper, p = numbers(result)[j]
            drops = [height() - height(contrast=np.eye(16)[j], level=z) for z in (lower, upper, 0)]
            assert 2 * np.array(drops) == approx(chi2.isf([0.05, 0.05, p], 1), abs=1e-6)


@pytest.mark.filterwarnings("ignore::ridgesep.SeparationWarning")
@pytest.mark.parametrize(
    ("build", "options"),
    [
        (firth_logit, {}),
        (firth_logit, {"correction": "flic"}),
        (firth_logit, {"correction": "flac"}),
        (ridge_logit, {"lam": 0}),
        (ridge_logit, {"lam": 1, "unpenalized": "x"}),
        (ridge_logit, {"log_f": 2}),
        (ridge_logit, {"prior_or": (1, 16)}),
        (ridge_logit, {"n_boot": 8}),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_full_matrices_give_the_same(monkeypatch, build, options):
    def job():
        model = build(FORMULA, sites(2, uneven=True), freq_weights="w", offset="o")
        result = model.fit(**options)
        return [*numbers(result).ravel(), result.llf, result.lr_test("site").pvalue]

    assert job() == approx(in_full(monkeypatch, job), rel=1e-4, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("seed", range(3))
def test_resamples_that_lose_levels_and_other_columns(monkeypatch, seed):
    def job():
        return ridge_logit(f"{FORMULA} + rare", sites(seed, uneven=True)).fit(n_boot=30).tuning

    arrows, full = job(), in_full(monkeypatch, job)
    assert arrows.n_lost_column == full.n_lost_column > 5
    assert np.median(np.abs(arrows.draws / full.draws - 1)) < 1e-4


def test_a_level_may_hold_most_rows_and_a_model_may_lack_an_intercept():
    rng = np.random.default_rng(0)
    site = np.append(np.arange(15), rng.choice(15, 85, p=[0.02] * 14 + [0.72]))
    dummies = np.eye(15)[site][:, 1:]
    for x in (np.c_[np.ones(100), dummies - 0.3], np.c_[rng.normal(size=100), 2 * dummies]):
        found = levels.find_levels(x)
        assert found.count >= 13
        own = np.c_[np.eye(found.count + 1)[found.level][:, :-1], found.z]
        assert own @ found.into == approx(x)


@pytest.mark.parametrize("seed", range(4))
def test_the_quick_test_for_doubt_clears_nothing_that_the_exact_one_would_not(seed):
    problem = firth_logit(FORMULA, sites(seed, 60 + 80 * seed))._design.problem
    objective, rng = problem.firth_objective, np.random.default_rng(seed)
    beta = problem.firth.maximum.beta + rng.normal(size=(60, 16)) * np.linspace(0, 0.6, 60)[:, None]
    normals = np.linalg.qr(rng.normal(size=(60, 16, 1)))[0].swapaxes(1, 2)
    with np.errstate(all="ignore"):
        exact = doubt._in_full(objective, beta, np.zeros(60, int), normals)
        assert list(doubt.in_doubt(objective, beta, normals)) == list(exact)


def test_empty_sites_start_no_search(monkeypatch):
    monkeypatch.delattr(restarts, "_proposals")
    frame = sites(0, 400, 40)
    assert (frame.groupby("site").y.sum() == 0).any()
    assert np.isfinite(numbers(firth_logit(FORMULA, frame).fit())).all()
