"""get_margeff, which moves each variable through the formula."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cases import FULL, A, C, F, G, fit, random_frame, random_model
from pytest import approx


def test_interactions_polynomials_and_factors():
    effects = fit("FC", "k + m ~ t * s", F).get_margeff(dummy=True).summary_frame()
    assert list(effects.index) == ["t", "s"]
    assert effects["dy/dx"]["t"] == approx(0.479076, abs=1e-6)
    assert fit("FC", "y ~ x + I(x**2)", G).get_margeff().margeff == approx([0.022277], abs=1e-6)
    effects = fit("FC", "y ~ x", C).get_margeff(dummy=True).summary_frame()["dy/dx"]
    assert dict(effects) == approx({"x[T.b]": 0.2, "x[T.c]": 0.6})


def test_a_limit_beyond_the_range_points_to_effects():
    margins = fit("FC", "y ~ x", A).get_margeff(dummy=True)
    assert margins.conf_int()[0, 1] == approx(1.018, abs=1e-3)
    assert "effects(variable" in str(margins.summary())


@pytest.mark.parametrize(
    "options",
    [
        *({"at": at} for at in ("overall", "mean", "median", "zero")),
        *({"method": method} for method in ("eydx", "eyex", "dyex")),
        {"dummy": True, "count": True},
        {"dummy": True, "at": "mean", "method": "eydx"},
        {"atexog": {1: 1, 3: 0.5}},
        {"atexog": {1: 0.3}, "at": "mean"},
        {"atexog": np.array([[1, 1, 0, 2, 0.5], [1, 0, 1, 1, -1]])},
    ],
    ids=str,
)
def test_an_additive_model_has_the_effects_of_logit(options):
    frame = random_frame(0, 80).assign(w=lambda f: f.b + 1, g=list("pq") * 40)
    ours = fit({"lam": 0}, "y ~ g + a + b + c", frame, freq_weights="w").get_margeff(**options)
    logit = smf.logit("y ~ g + a + b + c", frame.loc[frame.index.repeat(frame.w)]).fit(disp=False)
    theirs = logit.get_margeff(**options)
    pd.testing.assert_frame_equal(ours.summary_frame(), theirs.summary_frame())
    assert ours.margeff_cov == approx(theirs.margeff_cov)
    assert (str(ours.dummy_idx), str(ours.count_idx)) == (
        str(theirs.dummy_idx),
        str(theirs.count_idx),
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_effects_and_errors_are_derivatives_of_predictions(seed):
    frame, formula, options = random_model(seed)
    result = fit({"lam": 0.7}, formula, frame, **options)
    weight = frame.w if "freq_weights" in options else frame.w**0
    ends = [frame.assign(u=frame.u + step) for step in (1e-5, -1e-5)]

    def slope(params):
        high, low = (result.model.predict(params, end) for end in ends)
        return np.average(high - low, weights=weight) / 2e-5

    table, beta = result.get_margeff(dummy=True).summary_frame(), result.params.to_numpy()
    assert len(table) == 5
    assert table["dy/dx"]["u"] == approx(slope(beta), abs=1e-7)
    if seed < 3:
        gradient = [(slope(beta + h) - slope(beta - h)) / 2e-4 for h in 1e-4 * np.eye(len(beta))]
        variance = gradient @ result.cov_params().to_numpy() @ gradient
        assert table["Std. Err."]["u"] == approx(np.sqrt(variance), rel=1e-4)


def test_single_points_and_single_rows():
    result = fit("FC", "y ~ x + I(x**2)", G)
    _, b, c = result.params
    for at, x in (("mean", 6.5), ("zero", 0.0), ("all", G.x.to_numpy())):
        p = result.predict({"x": np.atleast_1d(x)}).to_numpy()
        assert result.get_margeff(at).margeff.ravel() == approx(
            p * (1 - p) * (b + 2 * c * x), rel=1e-5
        )
    with pytest.raises(ValueError, match="only margeff"):
        result.get_margeff("all").summary()


def test_a_jump_is_no_slope_and_a_spline_has_one_at_its_ends(data):
    result = fit("FC", "y ~ x + I(x > 6)", G)
    p = result.fittedvalues
    assert result.get_margeff().margeff == approx([(p * (1 - p)).mean() * result.params["x"]])
    spline, cubic = (
        fit("FC", f"HG ~ {terms}", data).get_margeff("all").margeff
        for terms in ("bs(EH, df=3)", "EH + I(EH**2) + I(EH**3)")
    )
    assert spline == approx(cubic, abs=1e-5)


@pytest.mark.parametrize("method", ["FC", "B"])
def test_the_offset_is_respected(data, method):
    result = fit(method, "HG ~ NV + PI", data, offset="EH")
    effects, p = result.get_margeff(dummy=True).margeff, result.fittedvalues
    change = result.predict(data.assign(NV=1)) - result.predict(data.assign(NV=0))
    assert effects == approx([change.mean(), (p * (1 - p)).mean() * result.params["PI"]])


def test_atexog_names_variables_and_levels(data):
    data["g"] = np.array(list("abc"))[np.arange(79) % 3]
    result = fit("FC", FULL + " + g", data)
    for values in ({"NV": 1}, {"g": "b"}):
        p = result.predict(data.assign(**values))
        effect = result.get_margeff(atexog=values).summary_frame()["dy/dx"]["PI"]
        assert effect == approx((p * (1 - p)).mean() * result.params["PI"])
    with pytest.raises(ValueError, match="Choose from 'a', 'b', 'c'"):
        result.get_margeff(atexog={"g": 1})
    with pytest.raises(ValueError, match="values by variable"):
        fit("FC", "HG ~ EH + I(EH**2)", data).get_margeff(atexog={2: 4.0})


def test_the_summary_is_like_every_other_table():
    frame = C.assign(x=C.x.map({"a": "0", "b": "<i>b^", "c": "=c,d"}))
    summary = fit("FC", "y ~ C(x)", frame).get_margeff().summary()
    assert "Marginal effects: Logistic regression with Firth" in str(summary)
    assert "&lt;i&gt;" in summary.as_html()
    assert r"\textasciicircum" in summary.as_latex()
    assert '"C(x)[T.=c,d]"' in summary.as_csv()


@pytest.mark.parametrize("term", ["ns(z, 3)", "np.exp(z)", "np.log(z + 3)", "I(z / z.std())"])
def test_a_value_that_is_zero_but_for_rounding_has_its_slope(data, term):
    data["z"] = (data.EH - data.EH.mean()) / data.EH.std()
    result = fit("FC", f"HG ~ {term} + np.log1p(PI)", data)
    plain = result if "std" not in term else fit("FC", "HG ~ z + np.log1p(PI)", data)
    high, low = plain.predict({"z": [1e-5, -1e-5], "PI": [data.PI.mean()] * 2})
    assert result.get_margeff("mean").margeff[0] == approx((high - low) / 2e-5, rel=1e-5)


def test_the_end_of_a_range(data):
    result = fit("FC", "HG ~ PI + I(PI > 0)", data)
    p = result.fittedvalues
    assert result.get_margeff().margeff == approx([(p * (1 - p)).mean() * result.params["PI"]])
    with pytest.raises(ValueError, match="infinitely steeply in 'PI'"):
        fit("FC", "HG ~ np.sqrt(PI)", data).get_margeff()
    with pytest.raises(ValueError, match="not defined at a value to which 'EH' would be set"):
        fit("FC", "HG ~ np.log(EH)", data).get_margeff("zero")


def test_a_trend_in_a_date_is_one_slope(data):
    data["date"] = np.datetime64("2020-01-01") + 3 * data.PI.to_numpy().astype("m8[D]")
    trend = fit("FC", "HG ~ NV + I(date.dt.day_of_year)", data).get_margeff().margeff
    assert trend * [1, 3] == approx(fit("FC", "HG ~ NV + PI", data).get_margeff().margeff)


@pytest.mark.parametrize("dummy", [False, True])
def test_a_factor_of_many_levels_has_the_effects_of_logit(dummy):
    rng, rows = np.random.default_rng(0), np.arange(900)
    frame = pd.DataFrame(
        {"g": pd.Categorical(rows % 45), "c": rng.normal(size=900), "y": rng.integers(2, size=900)}
    )
    ours = fit({"lam": 0}, "y ~ g + c", frame).get_margeff(dummy=dummy)
    logit = smf.logit("y ~ g + c", frame).fit(disp=False)
    x, beta = logit.model.exog, logit.params.to_numpy()
    if dummy:  # statsmodels leaves the other levels' indicators as they are.
        sides = [np.c_[x[:, 0], np.eye(45)[[k] * 900, 1:], x[:, -1]] for k in (7, 0)]
        high, low = (logit.model.cdf(side @ beta).mean() for side in sides)
        high_slope, low_slope = (logit.model.pdf(side @ beta) @ side / 900 for side in sides)
        change = high_slope - low_slope
        expected = high - low, np.sqrt(change @ logit.cov_params() @ change)
        assert (ours.margeff[6], ours.margeff_se[6]) == approx(expected)
    else:
        pd.testing.assert_frame_equal(ours.summary_frame(), logit.get_margeff().summary_frame())
