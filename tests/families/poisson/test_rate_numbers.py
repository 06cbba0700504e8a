"""The numbers of a model of rates, against R, statsmodels, closed forms and plain code."""

import json
import re

import numpy as np
import pandas as pd
import plain_poisson as plain
import pytest
import statsmodels.api as sm
from cases import ROOT
from pytest import approx
from scipy import stats

from ridgesep import (
    FirthPoisson,
    SeparationWarning,
    datasets,
    detect_separation,
    firth_poisson,
    ridge_poisson,
)

TRANSPLANT = datasets.transplant()
TWO_GROUPS = pd.DataFrame({"y": [0, 7], "x": [1, 0], "t": [120, 300]})
i = np.arange(30)
H = pd.DataFrame({"x": (i % 3 == 0) * 1, "z": 5 * i % 7 - 3, "t": 2 + 7 * i % 11})
H["y"] = ((H.x == 0) & (i % 4 > 0)) * 1
FRAME = plain.cohort(1)
X, Y, T = np.column_stack([np.ones(60), FRAME.x, FRAME.u]), FRAME.y.to_numpy(), FRAME.t.to_numpy()
BRGLM = json.loads((ROOT / "tests/reference/rates.json").read_text())
CRITICAL = stats.chi2.ppf(0.95, 1)


@pytest.mark.parametrize(
    ("formula", "frame", "expected"),
    [
        ("y ~ x", TWO_GROUPS, [-1.791759, -6.657618, 0.312498, 0.109655]),
        ("y ~ x + z", H, [-2.794835, -7.644591, -0.789337, 0.001840]),
        (
            "cmv ~ recipient + donor + akirs",
            TRANSPLANT.assign(t=TRANSPLANT.months),
            [1.541131, 0.587182, 2.717726, 0.000943],
        ),
    ],
)
def test_check_points(formula, frame, expected):
    found = firth_poisson(formula, frame, exposure="t").fit().summary_frame()
    assert found.iloc[1, :4].to_numpy() == approx(expected, abs=1e-5)
    assert list(found)[-3:] == ["rate_ratio", "rr_lower", "rr_upper"]


@pytest.mark.parametrize("formula", BRGLM)
def test_estimates_are_those_of_brglm2(formula):
    result = firth_poisson(formula, TRANSPLANT, exposure="months").fit()
    names = [re.sub(r"\[T\.(.*?)\]", r"\1", name) for name in result.params.index]
    names[0] = "(Intercept)"
    for found, key in ((result.params, "coef"), (result.bse, "se")):
        assert found.to_numpy() == approx([BRGLM[formula][key][name] for name in names], abs=1e-6)


def test_without_a_penalty_it_is_statsmodels_glm():
    copies, shift = 1 + np.arange(60) % 2, np.sin(np.arange(60)) / 3
    options = {"exposure": T, "freq_weights": copies, "offset": shift}
    ours = ridge_poisson("y ~ x + u", FRAME, **options).fit(lam=0)
    theirs = sm.GLM(Y, X, sm.families.Poisson(), **options).fit(tol=1e-12)
    for name in ("params", "bse", "llf", "llnull", "aic", "df_resid", "resid_pearson"):
        expected = getattr(theirs, name)
        if name == "resid_pearson":
            expected = (Y - theirs.mu) / np.sqrt(theirs.mu)
        assert np.asarray(getattr(ours, name)) == approx(expected, rel=1e-5), name
    assert ours.prsquared == approx(1 - theirs.llf / theirs.llnull)
    assert ours.resid_dev.to_numpy() == approx(theirs.resid_deviance)
    assert ours.predict(exposure=T).to_numpy() == approx(theirs.mu)
    assert ours.fittedvalues.to_numpy() == approx(theirs.mu / T)
    assert ours.model.loglike(ours.params) == approx(theirs.llf)
    assert ours.model.endog == approx(Y)


def test_firth_s_objective_and_its_derivatives():
    model, objective = FirthPoisson(Y, X, exposure=T), plain.firth(X, Y, T)
    beta, steps = np.array([-2.0, 0.3, 0.2]), 1e-5 * np.eye(3)
    factorials = sum(np.log(np.arange(1, y + 1)).sum() for y in Y)
    assert model.loglike(beta) == approx(objective(beta) - factorials)
    slopes = [(objective(beta + h) - objective(beta - h)) / 2e-5 for h in steps]
    assert model.score(beta) == approx(slopes, rel=1e-6)
    bends = [(model.score(beta + h) - model.score(beta - h)) / 2e-5 for h in steps]
    assert model.hessian(beta) == approx(np.array(bends), rel=1e-6)


def test_firth_predicts_half_an_event_too_many_for_each_column_and_flic_none():
    model = firth_poisson("y ~ x + u", FRAME, exposure="t")
    firth, flic = model.fit(), model.fit("flic")
    assert firth.predict(exposure="t").sum() == approx(Y.sum() + 1.5)
    assert flic.predict(FRAME, exposure="t").sum() == approx(Y.sum())
    assert flic.summary_frame()[1:].to_numpy() == approx(firth.summary_frame()[1:].to_numpy())
    assert flic.predict(FRAME[:3], exposure=1000).to_numpy() == approx(1000 * flic.predict()[:3])


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["firth", "log-F"])
def test_standardized_limits_lie_where_the_plain_profile_says(penalty):
    x = np.column_stack([X, FRAME.x * FRAME.u])
    if penalty == "firth":
        objective = plain.firth(x, Y, T)
        result = firth_poisson("y ~ x * u", FRAME, exposure="t").fit()
    else:
        objective = plain.log_f(x, Y, T, 2)
        result = ridge_poisson("y ~ x * u", FRAME, exposure="t").fit(log_f=2)
    top = plain.maximum(objective, np.zeros(4))
    assert result.params.to_numpy() == approx(top, abs=1e-5)

    def rate(beta, value):
        return (
            100
            * T
            @ np.exp(beta[0] + value * beta[1] + (beta[2] + value * beta[3]) * X[:, 2])
            / T.sum()
        )

    rates = result.rates("x", per_time=100)
    ratio, difference = result.effects("x"), result.effects("x", measure="rd", per_time=100)
    for frame, quantity in (
        (rates, lambda beta: rate(beta, 1)),
        (ratio, lambda beta: rate(beta, 1) / rate(beta, 0)),
        (difference, lambda beta: rate(beta, 1) - rate(beta, 0)),
    ):
        row = frame.iloc[1]
        assert row.estimate == approx(quantity(result.params.to_numpy()))
        for limit in (row.lower, row.upper):
            assert plain.deviance(objective, top, quantity, limit) == approx(CRITICAL, abs=1e-3)
    pvalue = stats.chi2.sf(plain.deviance(objective, top, quantity, 0.0), 1)
    assert [ratio.pvalue[1], difference.pvalue[1]] == approx([pvalue, pvalue], rel=1e-3)
    assert "standardized to the fitted person-time" in str(ratio)
    assert "Conditional" in str(result.effects("x", by={"u": [0]}))


def test_many_levels_give_the_numbers_of_plain_code():
    frame = plain.cohort(2, n=150).assign(site=[f"s{k % 14:02}" for k in range(150)])
    result = firth_poisson("y ~ site + x + u", frame, exposure="t").fit()
    assert result._problem.sample.levels is not None
    objective = plain.firth(np.array(result.model.exog), frame.y.to_numpy(), frame.t.to_numpy())
    top = plain.maximum(objective, np.zeros(16))
    assert result.params.to_numpy() == approx(top, abs=1e-4)
    upper = result.conf_int().loc["x", 1]
    assert plain.deviance(objective, top, lambda b: b[14], upper) == approx(CRITICAL, abs=1e-3)


def test_another_population_is_weighted_by_its_person_time():
    result = firth_poisson("y ~ x + u", FRAME, exposure="t").fit()
    other, beta = FRAME[:20], result.params.to_numpy()
    weighted = result.rates("x", data=other).estimate[1]
    assert weighted == approx(plain.rate(beta, X[:20], T[:20], 1, 1))
    equal = result.rates("x", data=other[["u"]]).estimate[1]
    assert equal == approx(plain.rate(beta, X[:20], np.ones(20), 1, 1))


@pytest.mark.parametrize("point", ["mean", "median"])
def test_posterior_estimates_are_near_importance_sampling(point):
    x, y, t = np.column_stack([np.ones(30), H.x, H.z]), H.y.to_numpy(), H.t.to_numpy()
    model = ridge_poisson("y ~ x + z", H, exposure="t")
    mode, result = model.fit(log_f=2), model.fit(log_f=2, estimate=point)
    objective = plain.log_f(x, y, t, 2)
    draws, weights = plain.posterior_draws(objective, mode.params, mode.cov_params(), 60_000)
    exposed, others = (plain.rate(draws, x, t, 1, value) for value in (1, 0))
    columns = ["estimate", "lower", "upper"]
    for found, values in (
        (np.log(result.effects("x").loc[1, columns].to_numpy(float)), draws[:, 1]),
        (result.rates("x").loc[1, columns].to_numpy(float), exposed),
        (result.effects("x", measure="rd").loc[1, columns].to_numpy(float), exposed - others),
    ):
        mean, median, lower, upper = plain.posterior_summary(values, weights)
        expected = [mean if point == "mean" else median, lower, upper]
        assert found == approx(expected, abs=0.05 * (upper - lower))


def test_the_jackknife_is_the_sandwich_with_each_cluster_left_out():
    groups, weights = np.arange(60) // 3, 1.0 + np.arange(60) % 4
    model = ridge_poisson("y ~ x + u", FRAME, exposure="t", groups=groups, sample_weights=weights)
    result = model.fit(lam=0)
    theirs = sm.GLM(Y, X, sm.families.Poisson(), exposure=T, var_weights=weights).fit(tol=1e-12)
    assert result.params.to_numpy() == approx(theirs.params)
    steps = []
    for group in range(20):
        own = groups == group
        information = (X[~own].T * (weights * theirs.mu)[~own]) @ X[~own]
        steps.append(np.linalg.solve(information, (weights * (Y - theirs.mu))[own] @ X[own]))
    jackknife = np.sqrt(np.square(steps).sum(axis=0))
    # No design effect may shorten an interval much, so the model's own error can take over.
    assert (result.bse.to_numpy() > 0.97 * jackknife).all()
    assert (result.bse / jackknife).min() == approx(1, abs=0.03)


@pytest.mark.parametrize("options", [{}, {"groups": "g"}], ids=["rows", "clusters"])
@pytest.mark.filterwarnings("ignore:There are only")
def test_leaving_out_equals_refitting(options):
    frame = plain.cohort(3, n=24, rate=2).assign(g=np.arange(24) // 3)
    frame["t"] /= 1000
    found = firth_poisson("y ~ x + u", frame, exposure="t", **options).fit().leave_one_out("x")
    for unit in found.index[:3]:
        rest = frame[(frame.g if options else frame.index) != unit]
        refit = firth_poisson("y ~ x + u", rest, exposure="t", **options).fit().summary_frame()
        assert found.loc[unit][:4].to_numpy() == approx(refit.loc["x"][:4].to_numpy(), abs=1e-5)


def test_separation():
    found = detect_separation("y ~ x + z", H, exposure="t")
    assert (found.kind, found.directions) == ("quasi-complete", {"x": -1})
    assert list(found.rows) == list(H.index[H.x == 1])
    # A group in which everyone has an event separates a logistic model, but has a finite rate.
    everyone = H.assign(y=np.maximum(H.y, H.x))
    assert detect_separation("y ~ x + z", everyone).kind == "quasi-complete"
    assert detect_separation("y ~ x + z", everyone, exposure="t").kind == "none"
    # Events only at the greatest value of z: the slope rises while the intercept falls.
    edge = detect_separation("y ~ z", H.assign(y=(H.z == 3) * 2), exposure="t")
    assert edge.directions == {"Intercept": -1, "z": 1}


@pytest.mark.parametrize("unit", [1, 3.15e9])
def test_without_a_penalty_a_group_without_events_has_one_limit(unit):
    frame = TWO_GROUPS.assign(t=TWO_GROUPS.t * unit)
    with pytest.warns(SeparationWarning, match="firth_poisson"):
        result = ridge_poisson("y ~ x", frame, exposure="t").fit(lam=0)
    ratio, rate = result.effects("x").iloc[1], result.rates("x", per_time=unit).iloc[1]
    assert np.isnan([ratio.estimate, rate.estimate]).all()
    assert [ratio.lower, ratio.upper] == approx([0, 2.5 * np.expm1(CRITICAL / 14)])
    assert [rate.lower, rate.upper] == approx([0, CRITICAL / 2 / 120])


def test_huge_counts_and_a_single_event():
    huge = pd.DataFrame({"y": [3e8, 1e8], "x": [1, 0], "t": [1e-3, 2e-3]})
    found = firth_poisson("y ~ x", huge, exposure="t").fit().conf_int().loc["x"]
    half = 1.959964 * np.sqrt(1 / 3e8 + 1 / 1e8)
    assert found.to_numpy() - np.log(6) == approx([-half, half], rel=1e-3)
    single = TWO_GROUPS.assign(y=[0, 1])
    assert firth_poisson("y ~ x", single, exposure="t").fit().params["x"] == approx(np.log(2.5 / 3))
    assert ridge_poisson("y ~ x", single, exposure="t").fit(lam=1).params["x"] < 0
