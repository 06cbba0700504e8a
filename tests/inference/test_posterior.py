"""Posterior summaries against closed forms, a plain Laplace approximation and sampling."""

import pickle

import numpy as np
import pandas as pd
import plain
import pytest
from cases import FULL, A, B, D, arrays, endometrial_arrays, fit, long_arrays, random_frame, table
from plain_priors import Model, describe
from pytest import approx
from scipy import special, stats
from scipy.interpolate import CubicSpline

from ridgesep import (
    ConvergenceWarning,
    RidgeLogit,
    RidgesepWarning,
    SeparationWarning,
    pool,
    ridge_logit,
)
from ridgesep._inference import posterior

SUMMARIES = ["mean", "median", "lower", "upper", "prob_positive"]
COMPLETE = table((1, 5, 0), (0, 0, 5))


def log_f_model(x, y, m):
    strength = np.append(0, np.full(x.shape[1] - 1, m))
    return Model(x, y, "log-F", strength, scale=np.append(1, plain.scales(x, "gelman")))


def logit_beta(a, b, alpha):
    beta = stats.beta(a, b)
    mean = special.digamma(a) - special.digamma(b)
    low = special.logit(beta.ppf([0.5, alpha / 2]))
    return [mean, *low, -special.logit(stats.beta(b, a).ppf(alpha / 2)), beta.sf(0.5)]


def test_reference_values(data):
    frame = ridge_logit(FULL, data).fit(log_f=2).posterior()
    assert list(frame.index) == ["Intercept", "NV", "PI", "EH"]
    assert list(frame.columns) == [*SUMMARIES, "odds_ratio", "or_lower", "or_upper"]
    assert frame.loc["NV", SUMMARIES[:4]].tolist() == approx([2.94, 2.76, 0.74, 6.18], abs=0.05)
    assert frame.prob_positive["NV"] == approx(0.998, abs=0.001)
    assert frame.iloc[:, 5:].to_numpy() == approx(np.exp(frame.iloc[:, 1:4].to_numpy()))


@pytest.mark.parametrize("alpha", [0.05, 0.5, 1e-6])
@pytest.mark.parametrize("m", [0.2, 1, 2, 50])
@pytest.mark.parametrize(("events", "others"), [(5, 0), (0, 300), (2, 7), (4000, 4100)])
def test_a_lone_coefficient_is_the_logit_of_a_beta_variable(events, others, m, alpha):
    frame = pd.DataFrame({"x": [1, 0], "k": [events, 1], "n": [others, 1]})
    found = ridge_logit("k + n ~ 0 + x", frame).fit(log_f=m).posterior(alpha=alpha)
    exact = logit_beta(events + m / 2, others + m / 2, alpha)
    spread = np.sqrt(special.polygamma(1, [events + m / 2, others + m / 2]).sum())
    assert found.iloc[0, :4].tolist() == approx(exact[:4], abs=2e-3 * spread)
    assert found.prob_positive.item() == approx(exact[4], abs=5e-4)


@pytest.mark.parametrize(
    ("frame", "m"), [(A, 2), (B, 1), (D, 0.5), (random_frame(1, n=25, effect=3), 2)]
)
@pytest.mark.parametrize("large", [0, posterior._LARGE])
def test_few_levels_give_the_integral_over_many(frame, m, large, monkeypatch):
    monkeypatch.setattr(posterior, "_LARGE", large)
    x, y = arrays(frame)
    contrast = np.eye(x.shape[1])[1]
    found = RidgeLogit(y, x).fit(log_f=m).posterior([contrast]).iloc[0]
    levels = found["median"] + (found.upper - found.lower) / 8 * np.sinh(np.linspace(-4, 4, 61))
    height = CubicSpline(levels, log_f_model(x, y, m).laplace(contrast, levels))
    z = np.linspace(levels[0], levels[-1], 20_001)
    expected = describe(z, np.exp(height(z)))
    assert found[SUMMARIES].tolist() == approx(expected, abs=3e-4 * (found.upper - found.lower))


@pytest.mark.parametrize("case", ["endometrial", "A", "D", 0, 1, 2])
def test_importance_sampling_agrees(case):
    frame = {"A": A, "D": D}.get(case) if isinstance(case, str) else random_frame(case, effect=2)
    x, y = endometrial_arrays() if frame is None else arrays(frame)
    draws, weights = log_f_model(x, y, 2).sample(60_000, np.random.default_rng(0))
    assert 1 / (weights @ weights) > 20_000
    contrasts = np.vstack([np.eye(x.shape[1]), np.ones(x.shape[1])])
    found = RidgeLogit(y, x).fit(log_f=2).posterior(contrasts)[SUMMARIES].to_numpy()
    for row, contrast in zip(found, contrasts, strict=True):
        expected = describe(draws @ contrast, weights)
        width = expected[3] - expected[2]
        assert row[:2] == approx(expected[:2], abs=0.02 * width)
        assert row[2:4] == approx(expected[2:4], abs=0.04 * width)
        assert row[4] == approx(expected[4], abs=0.02)


def test_normal_priors_off_centre_and_flat_terms(data):
    lam = (1.96 / np.log(4)) ** 2
    model = Model(*endometrial_arrays(), "normal", [0, lam, 0, 0], np.array([0, np.log(4), 0, 0]))
    draws, weights = model.sample(60_000, np.random.default_rng(0))
    found = ridge_logit(FULL, data).fit(prior_or={"NV": (1, 16)}).posterior(["NV", "EH"])
    expected = [describe(draws[:, j], weights) for j in (1, 3)]
    assert found[SUMMARIES].to_numpy() == approx(np.array(expected), abs=0.05)


def test_with_much_data_it_is_the_profile():
    x, y = long_arrays(5000, 2)
    result = RidgeLogit(y, x).fit(lam=0)
    found = result.posterior()[["median", "lower", "upper"]].to_numpy()
    assert found == approx(result.summary_frame().iloc[:, :3].to_numpy(), abs=2e-3)


def test_combinations(data):
    result = ridge_logit(FULL, data).fit(log_f=2)
    nv, *others = result.posterior(["NV", "-2 * NV", "NV = 3"])[SUMMARIES].to_numpy()
    assert others[0] == approx([*(-2 * nv[[0, 1, 3, 2]]), 1 - nv[4]], abs=1e-4)
    assert others[1][:4] == approx(nv[:4] - 3)
    assert result.posterior({"NV": 1}, alpha=2 * others[1][4]).upper.item() == approx(3, abs=1e-3)


def test_pooled_results_give_the_mixture():
    counts = [(6, 0), (1, 5), (30, 20)]
    fits = [fit({"log_f": 2}, "y ~ 0 + x", table((1, k, n), (0, 1, 1))) for k, n in counts]
    row = pool(fits).posterior().iloc[0]
    points = special.expit([row["median"], row.lower, row.upper, 0])
    cdf = np.mean([stats.beta.cdf(points, k + 1, n + 1) for k, n in counts], axis=0)
    assert cdf == approx([0.5, 0.025, 0.975, 1 - row.prob_positive], abs=2e-4)
    means = [logit_beta(k + 1, n + 1, 0.05)[0] for k, n in counts]
    assert row["mean"] == approx(np.mean(means), abs=1e-3)


def test_a_column_without_information_keeps_its_prior():
    result = ridge_logit("y ~ x + z", A.assign(z=0.0)).fit(prior_or=(1, 16))
    row = result.posterior("z").iloc[0]
    assert [row.or_lower, row.odds_ratio, row.or_upper] == approx([1, 4, 16], rel=1e-3)
    assert row.prob_positive == approx(0.975, abs=1e-4)


@pytest.mark.parametrize("method", ["FC", "FLIC", "FLAC", "B", "D", "A", "df"])
def test_a_penalty_made_from_the_data_is_refused(data, method):
    with pytest.raises(ValueError, match=r"fixed beforehand.*log_f=2"):
        fit(method, FULL, data).posterior()


@pytest.mark.parametrize("options", [{"lam": 0}, {"log_f": 2, "unpenalized": "NV"}], ids=str)
def test_a_separated_term_without_a_prior_is_refused(data, options):
    with pytest.warns(SeparationWarning):
        result = ridge_logit(FULL, data).fit(**options)
    with pytest.raises(ValueError, match="'NV' can separate"):
        result.posterior("EH")


@pytest.mark.parametrize("options", [{"log_f": 1}, {"log_f": 0.5}, {"lam": 0.003}], ids=str)
def test_a_weak_prior_under_complete_separation_gives_no_wrong_number(options):
    # Laplace's means would be 8.2 and 76 for the first two, where sampling gives 6.8 and 11.4.
    result = ridge_logit("y ~ x", COMPLETE).fit(**options)
    with pytest.warns(ConvergenceWarning, match="posterior of 'x'.*complete separation"):
        assert result.posterior("x").isna().all(axis=None)


def test_the_recommended_prior_withstands_complete_separation():
    draws, weights = log_f_model(*arrays(COMPLETE), 2).sample(60_000, np.random.default_rng(0))
    found = ridge_logit("y ~ x", COMPLETE).fit(log_f=2).posterior("x").iloc[0]
    assert found[SUMMARIES].tolist() == approx(describe(draws[:, 1], weights), rel=0.08)


@pytest.mark.parametrize("option", ["groups", "sample_weights"])
def test_clusters_and_sampling_weights_are_refused(data, option):
    result = ridge_logit(FULL, data, **{option: 1 + data.index % 10}).fit(log_f=2)
    with pytest.raises(ValueError, match="independent subjects"):
        result.posterior()


def test_a_saved_posterior_is_checked(data, monkeypatch):
    result = ridge_logit(FULL, data).fit(log_f=2)
    before, saved = result.posterior(["NV", "NV", "NV = 1"]), pickle.dumps(result)
    assert pickle.loads(saved).posterior(["NV", "NV", "NV = 1"]).equals(before)
    monkeypatch.setattr(posterior, "_DEPTH", 0.0)
    with pytest.warns(RidgesepWarning, match=r"saved posterior: NV \(mean\) was 2.93"):
        pickle.loads(saved).posterior("NV")


def test_a_posterior_that_is_not_found_is_nan_with_a_warning(data, monkeypatch):
    monkeypatch.setattr(posterior, "_MAX_ROUNDS", 1)
    result = ridge_logit(FULL, data).fit(log_f=2)
    with pytest.warns(ConvergenceWarning, match="posterior of 'NV'"):
        assert result.posterior("NV").isna().all(axis=None)
    assert not result.converged
