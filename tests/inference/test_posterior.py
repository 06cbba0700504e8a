"""Posterior summaries against closed forms, a plain Laplace approximation and sampling."""

import pickle

import numpy as np
import pandas as pd
import plain
import pytest
from cases import FULL, A, D, arrays, endometrial_arrays, fit, long_arrays, random_frame, table
from plain_priors import Model, describe
from pytest import approx
from scipy import special, stats

from ridgesep import (
    ConvergenceWarning,
    RidgeLogit,
    RidgesepWarning,
    SeparationWarning,
    compare,
    datasets,
    pool,
    ridge_logit,
    screen,
)
from ridgesep import table as manuscript
from ridgesep._inference.fit import posterior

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


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.05, 0.5, 1e-6])
@pytest.mark.parametrize("m", [0.2, 0.5, 1, 2, 50])
@pytest.mark.parametrize(("events", "others"), [(5, 0), (0, 300), (2, 7), (4000, 4100)])
def test_a_lone_coefficient_is_the_logit_of_a_beta_variable(events, others, m, alpha):
    frame = pd.DataFrame({"x": [1, 0], "k": [events, 1], "n": [others, 1]})
    found = ridge_logit("k + n ~ 0 + x", frame).fit(log_f=m).posterior(alpha=alpha)
    exact = logit_beta(events + m / 2, others + m / 2, alpha)
    # The error is of third order: it falls fast as the rarer count, with the prior's, grows.
    lower, upper = logit_beta(events + m / 2, others + m / 2, min(alpha, 0.05))[2:4]
    error = min(0.025, 0.01 / (min(events, others) + m / 2) ** 1.5 + 1e-5)
    assert found.iloc[0, :4].tolist() == approx(exact[:4], abs=error * (upper - lower))
    assert found.prob_positive.item() == approx(exact[4], abs=error)


@pytest.mark.parametrize("lam", [0.03, 0.001])
def test_a_weak_normal_prior_on_a_separated_term(lam):
    frame, z = pd.DataFrame({"x": [1, 0], "k": [5, 1], "n": [0, 1]}), np.linspace(-20, 300, 100_001)
    density = np.exp(5 * special.log_expit(z) - lam * z**2 / 2)
    expected = describe(z, density / density.sum())
    found = ridge_logit("k + n ~ 0 + x", frame).fit(lam=lam, standardize="none").posterior()
    assert list(found.iloc[0, :4]) == approx(expected[:4], abs=0.005 * (expected[3] - expected[2]))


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
    assert cdf == approx([0.5, 0.025, 0.975, 1 - row.prob_positive], abs=2e-3)
    means = [logit_beta(k + 1, n + 1, 0.05)[0] for k, n in counts]
    assert row["mean"] == approx(np.mean(means), abs=5e-3)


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
    # For the first the upper limit would be 17.1, where sampling gives 14.4.
    result = ridge_logit("y ~ x", COMPLETE).fit(**options)
    with pytest.warns(ConvergenceWarning, match="posterior of 'x'.*complete separation"):
        assert result.posterior("x").isna().all(axis=None)


def test_the_recommended_prior_withstands_complete_separation():
    draws, weights = log_f_model(*arrays(COMPLETE), 2).sample(60_000, np.random.default_rng(0))
    found = ridge_logit("y ~ x", COMPLETE).fit(log_f=2).posterior("x").iloc[0]
    expected = describe(draws[:, 1], weights)
    assert found[SUMMARIES].tolist() == approx(expected, abs=0.05 * (expected[3] - expected[2]))


@pytest.mark.parametrize("option", ["groups", "sample_weights"])
def test_clusters_and_sampling_weights_are_refused(data, option):
    result = ridge_logit(FULL, data, **{option: 1 + data.index % 12}).fit(log_f=2)
    with pytest.raises(ValueError, match="independent subjects"):
        result.posterior()


def test_a_saved_posterior_is_checked(data, monkeypatch):
    result = ridge_logit(FULL, data).fit(log_f=2)
    before, saved = result.posterior(["NV", "NV", "NV = 1"]), pickle.dumps(result)
    assert pickle.loads(saved).posterior(["NV", "NV", "NV = 1"]).equals(before)
    monkeypatch.setattr(posterior, "_WEIGHTS", np.ones(5))
    with pytest.warns(RidgesepWarning, match=r"saved posterior: NV \(mean\) was 2.94"):
        pickle.loads(saved).posterior("NV")


def test_a_posterior_that_is_not_found_is_nan_with_a_warning(data, monkeypatch):
    monkeypatch.setattr("ridgesep._numerics.profile.search.MAX_STEPS", 1)
    result = ridge_logit(FULL, data).fit(log_f=2)
    with pytest.warns(ConvergenceWarning, match="posterior of 'NV'"):
        assert result.posterior("NV").isna().all(axis=None)
    assert not result.converged


MEAN = {"log_f": 2, "estimate": "mean"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "expected", "tolerance"),
    [
        ("or", [2.939, 2.761, 0.743, 6.171], 0.05),
        ("rd", [0.424, 0.432, 0.112, 0.690], 0.01),
        ("rr", [0.825, 0.837, 0.269, 1.325], 0.01),
    ],
)
def test_check_points_of_effects(data, measure, expected, tolerance):
    mean, median = (
        fit(MEAN | {"estimate": point}, FULL, data).effects("NV", measure=measure).iloc[1]
        for point in ("mean", "median")
    )
    found = np.array([mean.estimate, median.estimate, mean.lower, mean.upper])
    assert (found if measure == "rd" else np.log(found)) == approx(expected, abs=tolerance)
    # Every measure tests one hypothesis.
    assert mean.pvalue == approx(
        2 - 2 * fit(MEAN, FULL, data).posterior("NV").prob_positive.item(), rel=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("point", ["mean", "median"])
def test_risks_and_predictions_are_the_posterior_s(data, point):
    x, y = endometrial_arrays()
    draws, weights = log_f_model(x, y, 2).sample(60_000, np.random.default_rng(0))
    result, k = fit(MEAN | {"estimate": point}, FULL, data), point == "median"
    rows = [0, 21, 41]
    expected = np.array([describe(special.expit(draws @ x[i]), weights) for i in rows])[
        :, [k * 1, 2, 3]
    ]
    assert result.get_prediction(data.loc[rows]).summary_frame().to_numpy() == approx(
        expected, abs=0.01
    )
    assert list(result.fittedvalues[rows]) == approx(list(result.predict(data.loc[rows])))
    risk = special.expit((draws * [1, 0, 1, 1]) @ x.T).mean(axis=1)
    assert list(result.risks("NV").iloc[0, 1:]) == approx(
        np.array(describe(risk, weights))[[k * 1, 2, 3]], abs=0.005
    )
    text = " ".join(str(result.summary()).split())
    assert f"posterior {point}s" in text and "credible intervals" in text and "log-F(2, 2)" in text


def test_one_estimate_everywhere(data):
    compared = compare(FULL, data, ["logF2-mean"])
    result = compared.results["logF2-mean"]
    ratios = result.posterior("NV")[["mean", "lower", "upper"]].to_numpy()[0]
    assert np.exp(ratios) == approx([18.9, 2.10, 478], rel=0.04)
    for shown in (
        result.summary_frame().loc["NV", "odds_ratio":],
        result.effects("NV").iloc[1, 2:5],
        manuscript(compared.results).frame.loc[1, "estimate":"upper"],
        compared.frame.loc[1, "odds_ratio":"or_upper"],
        pickle.loads(pickle.dumps(result)).contrast("NV").loc["NV", "odds_ratio":],
    ):
        assert list(shown) == approx(np.exp(ratios))
    crude = result.table(crude=True).frame.loc[1, "estimate"]
    assert crude == approx(np.exp(fit(MEAN, "HG ~ NV", data).params["NV"]))


def test_a_variable_s_name_stands_for_its_coefficients():
    result = fit({"log_f": 2}, "pancreatitis ~ treatment + site", datasets.indomethacin())
    assert list(result.posterior("treatment").index) == ["treatment[T.placebo]"]
    assert list(result.contrast(["treatment", "site"]).index) == list(result.params.index[1:])


@pytest.mark.parametrize(
    ("options", "design", "message"),
    [
        ({"tuning": "D", "estimate": "mean"}, {}, "fixed beforehand"),
        ({"estimate": "median"}, {}, "fixed beforehand"),
        ({"lam": 0, "estimate": "mean"}, {}, "'NV' can separate"),
        ({"log_f": 2, "estimate": "average"}, {}, "'mode', 'mean', 'median'"),
        (MEAN, {"groups": np.arange(79) % 12}, "independent subjects"),
    ],
)
def test_what_has_no_posterior_mean_says_why(data, options, design, message):
    with pytest.raises(ValueError, match=message):
        fit(options, FULL, data, **design)


def test_a_large_estimate_names_the_weaker_prior(data):
    def said(frame):
        return " ".join(str(fit(MEAN, "y ~ x", frame).summary()).split())

    assert "so large" in said(table((1, 9, 1), (0, 20, 80)))
    assert "the weaker log_f=1" in said(table((1, 9, 1), (0, 20, 80)))
    assert "log_f=1" not in said(table((1, 850, 150), (0, 2000, 8000)))
    assert "log_f=1" not in said(table((1, 5, 5), (0, 20, 80)))


def test_a_table_says_which_intervals_are_credible(data):
    data["g"] = list("abc" * 27)[:79]
    mean, mode = (fit(options, "HG ~ NV + EH", data) for options in (MEAN, {"log_f": 2}))
    alone, both = (
        " ".join(str(shown).split()) for shown in (mean.table(), manuscript([mean, mode]))
    )
    assert "(95% CrI)" in alone and "CrI, credible interval" in alone and "CI," not in alone
    assert (
        "posterior means" in alone
        and "log-F(2, 2) prior" in alone
        and "likelihood-ratio" not in alone
    )
    assert "(95% CrI)" in both and "(95% CI)" in both and "otherwise, likelihood-ratio" in both
    assert "otherwise, likelihood-ratio" in " ".join(
        str(fit(MEAN, "HG ~ NV + g", data).table()).split()
    )
    found = " ".join(str(manuscript(screen("HG ~ EH", data, ["NV"], method="logF2-mean"))).split())
    assert "(95% CrI)" in found and "twice the posterior probability" in found
