"""The numbers of a random intercept, against check points, lme4 and a fine fixed grid."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from plain_random_intercept import CRITICAL, Plain, clinics, draw
from pytest import approx
from scipy import optimize, stats
from scipy.special import expit, log_expit, logit, logsumexp, softmax

from ridgesep import datasets, firth_logit, pool, ridge_logit
from ridgesep._families.random_intercept import quadrature
from ridgesep._families.random_intercept.averaged_risks import averaged_risk

CREAM = "yes + no ~ cream + (1 | clinic)"
FORMULA = "y ~ x + z + (1 | g)"
UNEVEN = draw(1, [3, 8, 1, 12, 20, 5, 9, 7], 0.7)


def fitted(formula, frame, **options):
    model = ridge_logit if options.keys() - {"sd_prior"} else firth_logit
    return model(formula, frame).fit(**options)


def sd_of(result):
    return result.between().loc["sd"].to_numpy()


@pytest.mark.parametrize(
    ("options", "effect", "sd"),
    [
        (
            {"lam": 0, "sd_prior": None},
            [0.738474, 0.158278, 1.339942, 0.012346],
            [1.400838, 0.800865, 2.721767],
        ),
        ({"lam": 0}, [0.744678, 0.162540, 1.348034, 0.011909], [1.504519, 0.800865, 2.888923]),
        ({}, [0.736642, 0.158098, 1.335866, 0.012320], [1.501434, 0.797930, 2.894684]),
        ({"log_f": 1}, [0.728844, 0.153116, 1.325307, 0.012835], [1.502533, 0.799617, 2.885541]),
    ],
)
def test_the_eight_clinics(options, effect, sd):
    result = fitted(CREAM, clinics(), **options)
    assert result.summary_frame().loc["cream"].to_numpy()[:4] == approx(effect, abs=1e-5)
    assert sd_of(result) == approx(sd, abs=1e-5)
    if not options:
        assert result.risks("cream").estimate.to_numpy() == approx([0.313845, 0.436392], abs=1e-5)
        between, sd = result.between(), np.array(sd)
        assert between.loc["icc"].to_numpy() == approx(sd**2 / (sd**2 + 3.289868), abs=1e-5)
        assert between.loc["median_or"].to_numpy() == approx(np.exp(0.95387 * sd), rel=1e-4)


def test_separated_clinics():
    result = fitted(CREAM, clinics(controls_succeed=False))
    found = result.summary_frame().loc["cream"].to_numpy()[:3]
    assert found == approx([6.021301, 3.956799, 10.890110], abs=1e-5)
    assert sd_of(result) == approx([1.258795, 0.549188, 2.587098], abs=1e-5)


def test_the_trial():
    result = fitted("pancreatitis ~ treatment + (1 | site)", datasets.indomethacin())
    found = result.summary_frame().to_numpy()[1, :4]
    assert found == approx([0.691836, 0.201869, 1.201170, 0.005424], abs=1e-5)
    assert sd_of(result) == approx([0.616240, 0.122346, 2.519199], abs=1e-5)


@pytest.mark.parametrize("name", ["clinics", "trial"])
def test_without_penalties_it_is_glmer(name):
    expected = json.loads((Path(__file__).parents[2] / "reference/glmer.json").read_text())[name]
    formula, frame = CREAM, clinics()
    if name == "trial":
        formula = "pancreatitis ~ treatment + risk + offset(age / 100) + (1 | site)"
        frame = datasets.indomethacin()
    result = fitted(formula, frame, lam=0, sd_prior=None)
    assert result.params.to_numpy() == approx(expected["coef"], abs=1e-5)
    assert result.bse.to_numpy() == approx(expected["se"], abs=1e-4)
    assert sd_of(result)[0] == approx(expected["sd"], abs=1e-5)
    assert result.llf == approx(expected["loglike"], abs=1e-6)
    assert result.aic == approx(2 * (len(result.params) + 1) - 2 * expected["loglike"])


def one_outcome_each(sizes):
    frame = draw(2, sizes, 1.0)
    return frame.assign(y=1 * (frame.g % 3 == 0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frame", "nodes"),
    [
        (draw(0, [8] * 30, 20.0), 901),
        (draw(1, [1, 1, 2, 10, 100, 1000], 1.0), 801),
        (draw(4, [1, 1, 3, 30, 300, 1000, 5], 8.0, within=False), 3001),
        (one_outcome_each([1, 2, 5, 20, 20, 1000]), 1001),
    ],
    ids=["an SD above 8", "sizes to 1,000", "both", "one outcome in each"],
)
def test_estimates_and_limits_are_those_of_a_fine_grid(frame, nodes):
    result = fitted("y ~ x + (1 | g)", frame)
    plain = Plain.of(frame, ["x"], u=np.linspace(-7, 7, nodes))
    sd, lower, upper = sd_of(result)
    assert [*result.params, sd] == approx(plain.top[0], abs=1e-4)
    assert sd > 8 or frame.g.nunique() < 20
    for limit in result.conf_int().loc["x"]:
        assert plain.miss(1, limit) < 1e-4
    assert plain.miss(2, upper) < 1e-4
    if frame.groupby("g").y.nunique().max() == 1:
        assert plain.miss(2, lower) < 1e-4
    else:
        # It is the limit of one of the two profiles, and lies outside the other's interval.
        nearer = min((plain, plain.without_prior()), key=lambda own: own.deviance(2, lower))
        assert nearer.miss(2, lower) < 1e-4


def test_the_lower_limit_where_the_sd_is_infinite_without_its_prior():
    # Six pairs, half of them with two events. As σ grows, each pair's likelihood tends to ½.
    frame = pd.DataFrame({"g": np.arange(12) // 2, "y": np.arange(12) // 6})
    result = fitted("y ~ (1 | g)", frame, lam=0, sd_prior=(9.0, 0.5))
    u = np.linspace(-8, 8, 4001)

    def excess(sd):
        both = np.average(expit(sd * u) ** 2, weights=stats.norm.pdf(u))
        return 12 * np.log(0.5 / both) - CRITICAL

    assert sd_of(result)[1] == approx(optimize.brentq(excess, 0.1, 20), abs=1e-4)


def test_without_a_prior_the_sd_may_be_zero_and_the_profile_leaves_it():
    # The clusters of each arm differ less than chance alone would make them.
    frame = pd.DataFrame({"g": range(6), "x": [0, 0, 0, 1, 1, 1], "yes": [2, 4, 5, 4, 6, 8]})
    frame["no"] = 12 - frame.yes
    result = fitted("yes + no ~ x + (1 | g)", frame, sd_prior=None)
    without = firth_logit("yes + no ~ x", frame).fit()
    assert list(sd_of(result)[:2]) == [0, 0]
    assert result.params.to_numpy() == approx(without.params.to_numpy(), abs=1e-7)
    assert not result.random_effects.to_numpy().any()
    assert "estimated as 0" in str(result.summary())
    plain = Plain.of(frame, ["x"], prior=None)
    assert plain.miss(2, sd_of(result)[2]) < 1e-4
    # At the limits the best σ is no longer 0, so they are wider than without clusters.
    limits = result.conf_int().loc["x"].to_numpy()
    assert np.ptp(limits) > np.ptp(without.conf_int().loc["x"].to_numpy()) + 0.01
    assert max(plain.miss(1, limit) for limit in limits) < 1e-4
    difference = result.effects("x", measure="rd").iloc[1]
    for limit in (difference.lower, difference.upper):
        found = plain.deviance_of(lambda t: plain.risk_at(t, 1, 1) - plain.risk_at(t, 1, 0), limit)
        assert found == approx(CRITICAL, abs=1e-3)


def test_a_prior_by_term_and_another_prior_for_the_sd():
    result = fitted(FORMULA, UNEVEN, prior_or={"x": (1, 16)}, sd_prior=(2, 2))
    precision = (1.96 / np.log(4)) ** 2
    plain = Plain.of(
        UNEVEN, ["x", "z"], prior=(2, 2), penalty=lambda b: -precision * (b[1] - np.log(4)) ** 2 / 2
    )
    theta = plain.top[0]
    assert [*result.params, sd_of(result)[0]] == approx(theta, abs=1e-4)
    assert result.llf_unpenalized == approx(plain.loglike(theta), abs=1e-4)
    assert result.pvalues["z"] == approx(stats.chi2.sf(plain.deviance(2, 0.0), 1), abs=1e-6)


@pytest.fixture(scope="module")
def both():
    return fitted(FORMULA, UNEVEN), Plain.of(UNEVEN, ["x", "z"])


@pytest.mark.slow
def test_risks_and_their_comparisons_average_over_the_intercepts(both):
    result, plain = both
    cases = [
        (result.risks("x"), lambda t: plain.risk_at(t, 1, 1)),
        (
            result.effects("x", measure="rd"),
            lambda t: plain.risk_at(t, 1, 1) - plain.risk_at(t, 1, 0),
        ),
        (
            result.effects("x", measure="rr"),
            lambda t: plain.risk_at(t, 1, 1) / plain.risk_at(t, 1, 0),
        ),
    ]
    for frame, function in cases:
        row = frame.iloc[1]
        assert row.estimate == approx(function(plain.top[0]), abs=1e-5)
        for limit in (row.lower, row.upper):
            assert plain.deviance_of(function, limit) == approx(CRITICAL, abs=1e-4)


def test_a_comparison_that_is_tested_on_a_curved_surface():
    frame = UNEVEN.assign(xz=UNEVEN.x * UNEVEN.z)
    plain, z = Plain.of(frame, ["x", "z", "xz"]), frame.z.to_numpy()
    high, low = (np.column_stack([np.ones(65), np.full(65, x), z, x * z]) for x in (1, 0))
    statistic = plain.deviance_of(lambda t: plain.risk(t, high) - plain.risk(t, low), 0.0)
    found = fitted("y ~ x * z + (1 | g)", frame).effects("x", measure="rd").pvalue[1]
    assert found == approx(stats.chi2.sf(statistic, 1), abs=1e-5)


def test_predictions_and_their_limits(both):
    result, plain = both
    new, row = pd.DataFrame({"x": [1, np.nan], "z": 0.5}), np.array([[1, 1, 0.5]])
    theta, found = plain.top[0], result.get_prediction(new).summary_frame().to_numpy()
    assert np.isnan(found[1]).all()
    assert found[0, 0] == approx(plain.risk(theta, row), abs=1e-6)
    for limit in found[0, 1:]:
        assert plain.deviance_of(lambda t: plain.risk(t, row), limit) == approx(CRITICAL, abs=1e-4)
    assert result.predict(new, which="linear")[0] == approx(row[0] @ theta[:-1], abs=1e-5)
    assert result.model.predict(result.params, new)[0] == approx(found[0, 0])
    assert result.fittedvalues.to_numpy() == approx(result.predict(UNEVEN).to_numpy())

    # The delta method, with the information of the likelihood and of σ's prior.
    def slopes(function, at):
        return np.array([(function(at + h) - function(at - h)) / 2e-3 for h in 1e-3 * np.eye(4)])

    unpenalized = replace(plain, penalty=None).objective
    information = -slopes(lambda t: slopes(unpenalized, t), theta)
    gradient = slopes(lambda t: logit(plain.risk(t, row)), theta)
    half = 1.959964 * np.sqrt(gradient @ np.linalg.solve(information, gradient))
    wald = result.get_prediction(new, method="wald").conf_int().to_numpy()[0]
    assert wald == approx(expit(logit(found[0, 0]) + np.array([-half, half])), abs=1e-4)


def test_each_cluster_s_intercept_is_its_posterior_mean(both):
    result, plain = both
    theta = plain.top[0]
    weight, intercept = softmax(plain.joint(theta), axis=1), theta[-1] * plain.u
    mean = weight @ intercept
    expected = np.column_stack([mean, np.sqrt(weight @ intercept**2 - mean**2)])
    assert result.random_effects.to_numpy() == approx(expected, abs=1e-5)
    own = expit(theta[0] + theta[1] * UNEVEN.x + theta[2] * UNEVEN.z + mean[UNEVEN.g])
    assert result.predict(conditional=True).to_numpy() == approx(own, abs=1e-5)
    shuffled = result.predict(UNEVEN.sample(frac=1, random_state=0), conditional=True)
    assert shuffled.sort_index().to_numpy() == approx(own, abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"lam": 1, "standardize": "none"}])
def test_equal_clusters_are_merged_and_each_can_be_left_out(options):
    frame = draw(3, [2] * 40, 1.5).assign(x=np.arange(80) % 2)
    result = fitted("y ~ x + (1 | g)", frame, **options)
    assert len(result._problem.sample.lengths) == 4
    penalty = (lambda beta: -(beta[1] ** 2) / 2) if options else "firth"
    expected = Plain.of(frame, ["x"], penalty=penalty).top[0]
    assert result.params.to_numpy() == approx(expected[:2], abs=1e-5)
    assert result.random_effects.groupby(frame.groupby("g").y.sum()).coef.mean().diff().min() > 0
    found = result.leave_one_out("x")
    assert len(found) == 40
    for cluster in found.coef.drop_duplicates().index[:2]:
        refit = fitted("y ~ x + (1 | g)", frame[frame.g != cluster], **options).summary_frame()
        assert found.loc[cluster].to_numpy()[:4] == approx(refit.loc["x"].to_numpy()[:4], abs=1e-5)


def test_pooled_limits_of_the_sd_average_the_profiles():
    frames = [draw(seed, [10] * 8, 2.0) for seed in (1, 2)]
    fits = [fitted("y ~ x + (1 | g)", frame) for frame in frames]
    sd, lower, upper = sd_of(pool(fits))
    assert sd == approx(np.mean([sd_of(fit)[0] for fit in fits]))

    def below(plains, value):
        roots = [np.sign(value - p.top[0][2]) * np.sqrt(p.deviance(2, value)) for p in plains]
        return stats.norm.cdf(roots).mean()

    plains = [Plain.of(frame, ["x"]) for frame in frames]
    assert below(plains, upper) == approx(0.975, abs=1e-5)
    lesser = max(below(plains, lower), below([p.without_prior() for p in plains], lower))
    assert lesser == approx(0.025, abs=1e-5)


@pytest.mark.parametrize("sd", [1.3, -0.4, 6.0])
def test_the_derivatives_are_those_of_the_values(both, sd):
    result, at = both[0], np.array([-0.5, 0.3, 0.2, sd])
    rows = np.array([[1.0, 1, 0.5], [1, 1, -4], [-1, 0, -0.5], [-1, 0, 4]])
    averaging = result._problem.family.measure("rd").standardized
    risks = averaging.function(rows, np.eye(3, 4), np.zeros(4), np.full(4, 0.5), 2)
    functions = [
        (result._estimate.mixture.central.objective.at, -1),
        (lambda beta: risks.unsigned(beta, True), 1),
        (lambda beta: risks.null.unsigned(beta, True), 1),
    ]
    for function, sign in functions:
        _, gradient, second = function(at[None])
        up, down = function(at + 1e-4 * np.eye(4)), function(at - 1e-4 * np.eye(4))
        assert gradient[0] == approx((up[0] - down[0]) / 2e-4, abs=1e-5)
        assert sign * second[0] == approx((up[1] - down[1]) / 2e-4, abs=1e-5)


def integrals_miss_by(moderate=True):
    """The greatest error over lopsided and sharp integrands, against a much finer grid."""
    rng, u = np.random.default_rng(0), np.linspace(-24, 24, 12_001)
    trials = rng.choice([1.0, 3.0, 30.0, 1000.0], (30, 2))
    eta, sd = rng.normal(-1, 2, (30, 2)), np.tile([0.0, 0.5, 2.0, 8.0, 20.0], 6)
    events = np.round(trials * np.repeat([0, 1, 0.02], 10)[:, None])
    found = np.full(30, np.nan)
    integrands = quadrature.Integrands(eta, events, trials - events, sd, moderate)
    for k in range(30):
        for rule in quadrature.integrate(integrands.take([k])):
            found[k] = rule.value[0] if len(rule.value) else np.nan
    z = eta[..., None] + sd[:, None, None] * u
    joint = (events[..., None] * z + trials[..., None] * log_expit(-z)).sum(axis=1)
    return np.abs(found - logsumexp(joint + stats.norm.logpdf(u), axis=1) - np.log(4e-3)).max()


@pytest.mark.parametrize("moderate", [True, False])
def test_the_integrals_are_accurate(moderate):
    assert integrals_miss_by(moderate) < 2e-9


def test_the_check_of_accuracy_rescues_a_rule_that_is_too_coarse(monkeypatch):
    monkeypatch.setattr(quadrature, "_PER_CURVATURE", 15.0)
    monkeypatch.setattr(quadrature, "_PER_VARIANCE", 15.0)
    assert integrals_miss_by() < 2e-9
    monkeypatch.setattr(quadrature, "_TOLERANCE", np.inf)
    assert integrals_miss_by() > 1e-5


def test_a_tiny_averaged_risk_keeps_its_digits():
    # Far out, expit is exp, whose mean over a normal intercept is known.
    assert np.log(averaged_risk(np.array([-200.0]), 8.0)) == approx(-200 + 32, abs=1e-9)


def test_counts_of_millions():
    frame = clinics().assign(yes=lambda d: 1e5 * d.yes + 1, no=lambda d: 1e5 * d.no)
    result = fitted(CREAM, frame)
    # Each clinic's intercept is then known, as it is in a model with a factor.
    fixed = firth_logit("yes + no ~ cream + clinic", frame).fit()
    found, expected = (own.conf_int().loc["cream"].to_numpy() for own in (result, fixed))
    assert found == approx(expected, abs=1e-4)
    assert np.isfinite(sd_of(result)).all()
