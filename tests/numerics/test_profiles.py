"""Limits, p-values and likelihoods against the plain implementation and closed forms."""

from dataclasses import replace

import numpy as np
import plain
import pytest
from cases import (
    FULL,
    METHODS,
    A,
    arrays,
    endometrial_arrays,
    fit,
    long_arrays,
    numbers,
    random_frame,
    table,
)
from pytest import approx
from scipy.optimize import minimize_scalar
from scipy.stats import chi2
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from ridgesep import FirthLogit, RidgeLogit, SeparationWarning, ridge_logit
from ridgesep._families.binomial.binomial_family import BinomialFamily
from ridgesep._inference.fit.fitting import ridge_estimate
from ridgesep._numerics.profile.mixture import gauss_rule

X, Y = endometrial_arrays()


def with_draws(result, draws):
    tuning = replace(result._estimate.tuning, draws=draws, lam=draws.mean())
    return result.model._with(
        ridge_estimate(result.model._design, result._estimate.method, tuning), False
    )


@pytest.mark.slow
@pytest.mark.parametrize("spread", ["bootstrap", "wide", "two clusters"])
def test_clip_equals_the_plain_average(data, spread):
    result, rng = ridge_logit(FULL, data).fit(n_boot=80), np.random.default_rng(0)
    if spread == "wide":
        result = with_draws(result, np.exp(rng.uniform(np.log(1e-5), np.log(20), 80)))
    elif spread == "two clusters":
        draws = np.concatenate([[1e-6] * 2, rng.lognormal(-3, 0.5, 60), [20] * 18])
        result = with_draws(result, draws)
    penalties = [plain.precision(X, lam, "gelman") for lam in result.tuning.draws]
    for j in (0, 1):
        cdf = plain.clip_cdf(X, Y, penalties, np.eye(4)[j])
        lower, upper, p = numbers(result)[j, 1:]
        assert cdf(lower - 1e-6) < 0.025 < cdf(lower + 1e-6)
        assert cdf(upper - 1e-6) < 0.975 < cdf(upper + 1e-6)
        assert p == approx(2 * min(cdf(0), 1 - cdf(0)), rel=1e-6)


def test_gauss_rule_matches_moments():
    values = np.random.default_rng(0).gamma(2, size=200)
    nodes, weights = gauss_rule(values, 5)
    assert [weights @ nodes**k for k in range(10)] == approx(
        [np.mean(values**k) for k in range(10)]
    )


@pytest.mark.slow
def test_mode_is_where_the_averaged_density_peaks(data):
    result = ridge_logit(FULL, data).fit(n_boot=30, estimate="mode")
    penalties = [plain.precision(X, lam, "gelman") for lam in result.tuning.draws]
    for j, scale in ((1, 1.0), (2, 0.04)):
        cdf, step, mode = (
            plain.clip_cdf(X, Y, penalties, np.eye(4)[j]),
            scale / 50,
            result.params.iloc[j],
        )
        peak = minimize_scalar(
            lambda z, f=cdf, h=step: f(z - h) - f(z + h), (mode - scale, mode), tol=1e-5
        )
        assert mode == approx(peak.x, abs=2e-3 * scale)
    assert "modes of the combined profiles" in " ".join(str(result.summary()).split())


@pytest.mark.parametrize("standardize", ["unit", "gelman", "none"])
@pytest.mark.parametrize("seed", range(3))
def test_ridge_with_weights_an_offset_and_an_unpenalized_term(standardize, seed):
    frame, rng = random_frame(seed), np.random.default_rng(seed)
    (x, y), w, offset = arrays(frame), rng.integers(1, 4, 40), rng.normal(size=40)
    model = ridge_logit("y ~ a + b + c", frame, freq_weights=w, offset=offset)
    result = model.fit(lam=0.7, standardize=standardize, unpenalized=["b"])
    penalty = plain.precision(np.repeat(x, w, axis=0), 0.7, standardize) * [1, 1, 0, 1]
    top, beta = plain.ridge(x, y, penalty, w, offset)
    h = plain.information(beta, x, w, offset)
    smoother = h @ np.linalg.inv(h + np.diag(penalty))
    assert result.params.to_numpy() == approx(beta, abs=1e-8)
    assert result.llf == approx(top)
    assert result.llf_unpenalized == approx(plain.loglike(beta, x, y, w, offset))
    assert result.df_effective == approx(np.trace(smoother @ smoother))
    assert result.cov_params().to_numpy() == approx(np.linalg.inv(h + np.diag(penalty)))
    for unit, (_, lower, upper, p) in zip(np.eye(4), numbers(result), strict=True):
        drops = [top - plain.ridge(x, y, penalty, w, offset, unit, z)[0] for z in (lower, upper, 0)]
        assert 2 * np.array(drops) == approx(chi2.isf([0.05, 0.05, p], 1), abs=1e-7)


def test_without_an_intercept_nothing_is_centred_and_everything_is_penalized(data):
    result = ridge_logit("HG ~ 0 + PI + EH", data).fit(lam=2)
    expected = plain.ridge(X[:, 2:], Y, 2 * X[:, 2:].var(axis=0, ddof=1))[1]
    assert result.params.to_numpy() == approx(expected)
    assert "no intercept" in str(result.summary())


@pytest.mark.parametrize("seed", range(10))
def test_firth_adds_a_half_to_each_cell_of_a_table(seed):
    a, b, c, d = np.random.default_rng(seed).integers(0, 6, 4) + np.array([0, 1, 1, 0])
    result = fit("FC", "y ~ x", table((1, a, b), (0, c, d)))
    assert result.params["x"] == approx(
        np.log((a + 0.5) * (d + 0.5) / (b + 0.5) / (c + 0.5)), abs=1e-9
    )


@pytest.mark.parametrize("options", [{"lam": 0}, {"lam": 1, "unpenalized": "NV"}])
def test_an_unpenalized_separating_term(data, options):
    with pytest.warns(SeparationWarning, match="'NV'"):
        result = ridge_logit(FULL, data).fit(**options)
    penalty = plain.precision(X, options["lam"], "unit") * [1, 0, 1, 1]
    rest = X[:, 1] == 0
    top, beta = plain.ridge(X[rest][:, [0, 2, 3]], Y[rest], penalty[[0, 2, 3]])
    assert result.params.drop("NV").to_numpy() == approx(beta, abs=1e-7)
    lower, upper = result.conf_int().loc["NV"]
    assert upper == np.inf
    drop = top - plain.ridge(X, Y, penalty, contrast=np.eye(4)[1], level=lower)[0]
    assert 2 * drop == approx(chi2.isf(0.05, 1), abs=1e-7)


@pytest.mark.parametrize("method", ["FC", "FLIC", "FLAC", "B", "fixed", "prior"])
def test_score_and_hessian_are_derivatives_of_loglike(data, method):
    rng = np.random.default_rng(0)
    result = fit(
        method, FULL, data, freq_weights=rng.integers(1, 3, 79), offset=rng.normal(size=79)
    )
    model, point = result.model, result.params.to_numpy() * 0.8
    assert model.score(point) == approx(
        approx_fprime(point, model.loglike, centered=True), rel=1e-6
    )
    assert model.hessian(point) == approx(approx_hess(point, model.loglike), rel=2e-4, abs=1e-4)
    assert model.loglike(result.params) == approx(result.llf)
    assert model.score(result.params) == approx(np.zeros(4), abs=1e-6)


@pytest.mark.parametrize(("n", "p"), [(20, 9), (300, 4), (5000, 3), (2500, 13)])
def test_every_route_to_firths_curvature_agrees(n, p):
    x, y = long_arrays(n, p)
    model, point = FirthLogit(y, x), np.full(p + 1, 0.2)
    value, gradient = plain.firth_objective(point, x, y)
    assert (model.loglike(point), *model.score(point)) == approx((value, *gradient))
    numeric = approx_fprime(point, lambda b: plain.firth_objective(b, x, y)[1], centered=True)
    assert model.hessian(point) == approx(numeric, abs=1e-5)
    sample = model._design.problem.white
    many, one = (BinomialFamily().firth(sample).at(np.tile(point, (k, 1))) for k in (40, 1))
    assert many.curvature[-1] == approx(one.curvature[0])


@pytest.mark.parametrize("method", METHODS)
def test_p_is_alpha_when_a_limit_is_zero(method):
    result = fit(method, "y ~ a + b + c", random_frame(1))
    for term, p in result.pvalues.items():
        assert np.abs(result.conf_int(p, term).to_numpy()).min() < 1e-6


def test_a_tiny_p_value_does_not_round_to_zero():
    result = fit({"lam": 0}, "y ~ x", table((1, 300, 20), (0, 20, 300)))
    statistic = 4 * (300 * np.log(300 / 160) + 20 * np.log(20 / 160))
    assert result.pvalues["x"] == approx(chi2.sf(statistic, 1), rel=1e-6, abs=0)


def test_profile_passes_through_the_limits():
    result = fit("B", "y ~ x", A)
    assert list(result.profile("x", result.conf_int().loc["x"]).cdf) == approx([0.025, 0.975])
    assert result.profile("x").signed_root.is_monotonic_increasing


def test_only_the_limits_asked_for_are_computed():
    result = RidgeLogit(Y, X).fit(lam=1)
    assert list(result.conf_int(cols=["x2", 1]).index) == ["x2", "x1"]
    assert len(result._profiler.memory.known) == 4
