"""Inputs on which two features, each right alone, once gave a wrong answer together."""

import numpy as np
import pandas as pd
import pytest
from cases import FULL, fit, imputed, numbers
from pytest import approx
from scipy.special import expit

from ridgesep import (
    DataWarning,
    SeparationWarning,
    datasets,
    firth_logit,
    pool,
    ridge_logit,
    screen,
    table,
)

TRIAL = datasets.indomethacin()


def prose(thing):
    return " ".join(str(thing).split())


def test_degrees_of_freedom_are_what_the_data_can_identify():
    cells = pd.DataFrame(
        [list(map(int, c)) for c in ["000", "010", "011", "100", "101", "110", "111"]],
        columns=list("abc"),
    )
    cells = cells.assign(k=[2, 3, 5, 8, 6, 9, 4], m=lambda f: 20 - f.k)
    tests = fit({"log_f": 1}, "k + m ~ a * b * c", cells).anova(by="variable")
    assert list(tests.df) == [3, 2] * 3
    assert "on 6 df" in prose(fit({"log_f": 1}, "k + m ~ a * b * c", cells).summary())
    # With next to no penalty these are the tests of nested models, of which the full one is
    # saturated.
    weak = fit({"lam": 1e-8}, "k + m ~ a * b * c", cells).anova(by="variable")
    for row, smaller in (("a", "b * c"), ("c: interaction", "a * b + c")):
        deviances = fit({"lam": 0}, f"k + m ~ {smaller}", cells).resid_dev ** 2
        assert weak.statistic[row] == approx(deviances.sum(), abs=1e-4)


@pytest.mark.parametrize(
    "term",
    ["(NV | id)", "(1 + NV | id)", "(0 + NV | id)", "(NV || id)", "(NV | id / PI)"],
)
def test_a_random_slope_is_refused(data, term):
    with pytest.raises(ValueError, match=r"random slope.*\(1 \| id.*groups="):
        firth_logit(f"HG ~ NV + {term}", data.assign(id=data.index // 4))


def test_an_or_stays(data):
    data["old"] = (data.PI > 30) * 1
    either = data.assign(x=np.maximum(data.NV, data.old))
    assert numbers(fit("FC", "HG ~ I(NV | old)", data)) == approx(
        numbers(fit("FC", "HG ~ x", either))
    )


def test_the_unimputed_original_is_not_pooled(data):
    original = data.assign(EH=data.EH.mask(data.index % 6 == 0))
    frames = [original, *imputed()[:3]]
    with pytest.raises(ValueError, match=r"Result 1 has other rows.*14 rows.*'EH'"):
        pool(fit("FC", FULL, frame) for frame in frames)
    with pytest.raises(ValueError, match="Result 4 has other rows"):
        pool(fit("FC", FULL, frame, subset=frame.PI > 5) for frame in frames[::-1])
    with pytest.warns(DataWarning, match="Result 1 has 65 rows, and all the others 79"):
        pool(fit("FC", FULL, frame.dropna()) for frame in frames)
    fits = [fit("FC", FULL, frame, subset=frame.EH > 1.1) for frame in imputed()]
    assert len({result.nobs for result in fits}) > 1
    assert list(pool(fits).params) == approx(np.mean([result.params for result in fits], axis=0))


@pytest.mark.parametrize(
    ("term", "option"), [("", "offset"), ("", "freq_weights"), (" + offset(PI / 9)", None)]
)
def test_fits_with_and_without_an_option_are_not_pooled(term, option):
    one, other = imputed()[:2]
    options = {option: np.full(79, 2)} if option else {}
    with pytest.raises(ValueError, match=f"Result 2 has the options '{option or 'offset'}='"):
        pool([fit("FC", FULL, one), fit("FC", FULL + term, other, **options)])


def test_the_effect_among_the_exposed_where_the_exposure_was_imputed():
    frames = [frame.assign(thin=(frame.EH < 1.5) * 1) for frame in imputed()[:3]]
    fits = [fit("FC", "HG ~ thin + PI", frame) for frame in frames]
    exposed = [frame[frame.thin == 1] for frame in frames]
    each = [
        (expit(a + b + c * own.PI) - expit(a + c * own.PI)).mean()
        for (a, b, c), own in zip((result.params for result in fits), exposed, strict=True)
    ]
    by_itself = pool(fits).effects("thin", measure="rd", by="thin")
    listed = pool(fits).effects("thin", measure="rd", data=exposed)
    assert listed.estimate[1] == approx(np.mean(each))
    assert list(by_itself.iloc[3, 1:]) == approx(list(listed.iloc[1]))
    assert "no interaction" not in prose(by_itself)
    both = pool(fits).effects("thin", measure="rd", by="thin", data=frames)
    assert both.to_numpy(float) == approx(by_itself.to_numpy(float), nan_ok=True)
    with pytest.raises(ValueError, match="2 frames for 3 fits"):
        pool(fits).risks("thin", data=exposed[:2])


def test_an_undecided_diagnosis_does_not_stop_the_table():
    g = np.random.default_rng(383)
    a, s = g.integers(30, 60, (20, 3)), g.integers(0, 2, (20, 3))
    x = ((a + s) / 10).astype("f4") - (a / 10).astype("f4")
    frame = pd.DataFrame(x, columns=list("uvw")).assign(y=g.random(20) < np.where(s[:, 0], 1, 0.3))
    for method in ("FC", {"log_f": 1}):
        result = fit(method, "y ~ u + v + w", frame)
        # Some releases of SciPy do find a proof.
        undecided = result.separation.kind == "undecided"
        assert ("undecided" in prose(result.summary())) == undecided
        assert np.isfinite(numbers(result)).all()


@pytest.mark.slow
@pytest.mark.parametrize("spelled_out", [False, True])
def test_a_formula_with_600_terms(spelled_out):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 600))).add_prefix("x")
    formula = f"y ~ 0 + {' + '.join(frame) if spelled_out else '.'} - x3"
    model = ridge_logit(formula, frame.assign(y=[0, 1] * 10))
    assert model.exog_names == list(frame.columns.drop("x3"))
    assert (model.exog == frame.drop(columns="x3")).all(axis=None)


@pytest.mark.parametrize("measure", ["or", "rd"])
def test_centring_by_hand_is_as_center(measure):
    own, patsys = (
        fit("FC", f"pancreatitis ~ treatment * {age}", TRIAL).table(measure=measure).frame
        for age in ("I(age - age.mean())", "center(age)")
    )
    pd.testing.assert_frame_equal(own, patsys, rtol=1e-6)


def test_the_summary_names_the_columns_that_cost_rows(data):
    data.loc[:2, "PI"] = data.loc[2:3, "EH"] = np.nan
    assert "missing values in PI (3), EH (2)." in prose(fit("FC", FULL, data).summary())


def test_a_printed_model_can_be_applied_elsewhere(data):
    text = prose(fit("FC", "HG ~ ns(PI, 3) + center(EH) + I(NV - NV.mean())", data).summary())
    low, high = data.PI.quantile([1 / 3, 2 / 3])
    assert f"ns(PI, 3) has knots {low:.10g}, {high:.10g} and boundary knots 0, 49" in text
    assert f"center(EH) has centre {data.EH.mean():.10g}" in text
    assert f"is I(NV - {13 / 79})" in text
    text = prose(fit("FC", "HG ~ bs(PI, df=4) + standardize(EH)", data).summary())
    assert f"has knots {data.PI.median():g} and boundary knots 0, 49" in text
    assert f"SD (with n) {data.EH.std(ddof=0):.10g}" in text
    assert "has knots" in prose(
        fit("FC", "HG ~ cr(PI, df=3, constraints='center')", data).summary()
    )
    assert "elsewhere" not in prose(fit("FC", FULL, data).summary())


def test_the_warning_at_the_grid_s_top_has_a_wider_one_to_paste(data):
    model = ridge_logit("HG ~ PI", data.assign(PI=data.index % 7))
    with pytest.warns(match=r"upper edge.*grid=np.geomspace\(2, 2e\+04, 100\)"):
        model.fit("D")


@pytest.mark.parametrize("centre", ["EH.mean().round()", "EH.median().astype(int)"])
def test_a_summary_that_is_rounded_is_frozen_too(data, centre):
    result, plain = fit("FC", f"HG ~ I(EH - {centre})", data), fit("FC", "HG ~ EH", data)
    assert list(result.predict(data[:3] * 2)) == approx(list(plain.predict(data[:3] * 2)))


def test_a_clustered_screen_s_p_value_is_that_of_its_measure(data):
    options = {"groups": np.arange(79) % 12}
    found = screen("HG ~ EH", data, ["NV"], measure="rd", **options).iloc[0]
    alone = fit("FC", "HG ~ EH + NV", data, **options).effects("NV", measure="rd").iloc[1]
    assert [found.estimate_lower, found.pvalue] == approx([alone.lower, alone.pvalue])


def test_a_matched_screen_with_a_matching_variable_s_interaction(data):
    data = data.assign(s=data.index % 10, age=data.index % 10 + 40, e=data.NV == 1)
    found = screen("HG ~ EH + EH:age", data, ["e"], matched="s").loc["e", "coef":"pvalue"]
    assert list(found) == approx(numbers(fit("FC", "HG ~ e + EH + EH:age", data, matched="s"))[0])


def test_separation_elsewhere_leaves_a_clustered_interval_as_without_those_rows(data):
    options = {"groups": np.arange(79) % 12}
    with pytest.warns(SeparationWarning):
        full = fit({"lam": 0}, "HG ~ NV * I(PI + 900) + EH", data, **options)
    rest = fit({"lam": 0}, "HG ~ PI + EH", data, subset=data.NV == 0, **options)
    assert list(full.conf_int(cols="EH").iloc[0]) == approx(
        list(rest.conf_int().loc["EH"]), rel=1e-5
    )


@pytest.mark.parametrize("term", ["pd.qcut(PI, 3)", "PI.rank()"])
def test_a_modifier_that_depends_on_the_other_rows(data, term):
    data["t"], data["same"] = data.index % 2, eval(term, {"pd": pd, "PI": data.PI})
    own, plain = (firth_logit(f"HG ~ t * {x}", data).fit() for x in (term, "same"))
    for options in ({}, {"by": "t"}):
        found, expected = (
            r.effects("t", measure="rd", **options).iloc[:, -4:].to_numpy() for r in (own, plain)
        )
        assert found == approx(expected, nan_ok=True)


def test_a_posterior_risk_is_not_remembered_as_a_coefficient(data):
    data["o"] = -0.5
    first, second = (
        fit({"log_f": 2, "estimate": "mean"}, "HG ~ NV + offset(o)", data) for _ in "12"
    )
    risks, params = first.fittedvalues, second.params
    assert list(first.params) == list(params)
    assert list(second.fittedvalues) == list(risks)


def test_an_outcome_keeps_its_fitted_cut_off_in_other_subjects(data):
    own, plain = (
        fit("FC", f"I(EH > {cut}) ~ PI", data).validate(data=data[data.HG == 0]).frame
        for cut in ("EH.median()", data.EH.median())
    )
    pd.testing.assert_frame_equal(own, plain)


@pytest.mark.parametrize("options", [{}, {"groups": "g"}], ids=str)
def test_imputed_data_sets_lose_the_same_unit_in_any_order(options):
    one, other = (frame.reset_index().assign(g=np.arange(79) % 11)[::3] for frame in imputed()[:2])
    found, expected = (
        pool(fit({"lam": 1}, FULL, frame, **options) for frame in (one, second)).leave_one_out("EH")
        for second in (other.sort_values("PI"), other)
    )
    assert found.to_numpy() == approx(expected.to_numpy(), rel=1e-5)
    with pytest.raises(ValueError, match="different subjects"):
        pool([fit("FC", FULL, one[1:]), fit("FC", FULL, other[:-1])]).leave_one_out("EH")


def test_a_prior_on_the_sd_alone_is_not_called_maximum_likelihood():
    model = ridge_logit("pancreatitis ~ treatment + (1 | site)", TRIAL)
    with_prior, without = model.fit(lam=0), model.fit(lam=0, sd_prior=None)
    for text in (prose(with_prior.table()), prose(with_prior.summary())):
        assert "maximum likelihood" not in text
        assert "profile penalized likelihood" in text
    for text in (prose(without.table()), prose(without.summary())):
        assert "maximum likelihood" in text
        assert "penalized" not in text


def test_random_intercepts_of_different_columns_are_not_pooled():
    fits = [firth_logit(f"pancreatitis ~ 1 + (1 | {c})", TRIAL).fit() for c in ("site", "risk")]
    with pytest.raises(ValueError, match="column of clusters 'risk', but result 1 has 'site'"):
        pool(fits)


def test_a_screen_of_counts_says_that_its_missing_values_are_rows():
    cells = pd.DataFrame({"k": [2, 5, 3], "m": [8, 6, 9], "x": [0, 1, np.nan]})
    shown = prose(table(screen("k + m ~ 1", cells, ["x"])))
    assert "Rows with missing values (x, 1) are left out" in shown


def test_beside_crude_estimates_the_sd_is_called_the_adjusted_model_s():
    result = firth_logit("pancreatitis ~ treatment + risk + (1 | site)", TRIAL).fit()
    sd = f"clusters: SD of the intercepts {result.between().estimate['sd']:.2f}"
    assert f"In the adjusted model, between {sd}" in prose(result.table(crude=True))
    assert f"Between {sd}" in prose(result.table())
