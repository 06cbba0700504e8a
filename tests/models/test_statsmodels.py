"""Living among statsmodels' classes and helpers."""

import inspect
import re

import numpy as np
import pytest
import statsmodels.formula.api as smf
from cases import FULL, fit, imputed, numbers
from pytest import approx
from scipy.stats import norm
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from statsmodels.imputation.mice import MICE, MICEData
from statsmodels.iolib.summary2 import summary_col

from ridgesep import DataWarning, FirthLogit, RidgeLogit, TuningWarning, datasets, pool, ridge_logit
from ridgesep._models.refused import Refused

MODEL = {
    "kept": "endog_names exog_names",
    "overridden": "fit from_formula hessian information initialize loglike nloglike predict score",
    "refused": "expandparams hessian_factor loglikeobs reduceparams score_obs",
}
RESULTS = {
    "kept": "",
    "overridden": "aic bic bse conf_int cov_params get_prediction llf load normalized_cov_params "
    "predict pvalues save summary tvalues use_t",
    "refused": "bootstrap bsejac bsejhj covjac covjhj df_modelwc f_test get_nlfun hessv initialize "
    "remove_data score_obsv t_test t_test_pairwise wald_test wald_test_terms",
}


@pytest.mark.parametrize("method", ["FC", "B"])
def test_every_inherited_name_is_accounted_for(data, method):
    result = fit(method, FULL, data)
    for ours, base, expected in (
        (result.model, GenericLikelihoodModel, MODEL),
        (result, GenericLikelihoodModelResults, RESULTS),
    ):
        assert isinstance(ours, base)
        for name in (name for name in dir(base) if not name.startswith("_")):
            owner = next(cls for cls in type(ours).__mro__ if name in vars(cls))
            kind = "overridden" if owner.__module__.startswith("ridgesep") else "kept"
            if isinstance(vars(owner)[name], Refused):
                kind = "refused"
                with pytest.raises(NotImplementedError, match=f"{name}: Not available"):
                    getattr(ours, name)
            assert name in expected[kind].split()
    assert (result.model.endog_names, result.model.exog_names) == ("HG", list(result.params.index))


def test_fits_do_not_disturb_their_model_or_each_other(data):
    model = ridge_logit(FULL, data)
    first = model.fit(lam=0.5)
    point = first.params
    before = model.loglike(point)
    model.fit(lam=9), model.fit("D"), model.fit()
    scribbled = first.params
    scribbled.iloc[0] = 99
    assert model.loglike(point) == before == approx(first.llf_unpenalized)
    assert first.model.loglike(point) == approx(first.llf)
    np.testing.assert_array_equal(numbers(first), numbers(fit("fixed", FULL, data)))
    assert first.model.predict(point) == approx(first.fittedvalues.to_numpy())


def test_tvalues_match_the_p_values(data):
    result = fit("B", FULL, data)
    assert list(result.tvalues) == approx(
        list(np.sign(result.params) * norm.isf(result.pvalues / 2))
    )


def test_summary_col(data):
    text = str(summary_col([fit(method, FULL, data) for method in ("FC", "B")], stars=True))
    assert "2.9293***" in text
    assert "(1.5508)" in text


@pytest.mark.parametrize("model", [FirthLogit, RidgeLogit])
def test_mice(data, model):
    data.loc[::9, "EH"] = np.nan
    mice = MICE(FULL, model, MICEData(data), n_skip=0)
    result = mice.fit(n_burnin=1, n_imputations=3)
    assert result.params == approx(np.mean([fit.params for fit in mice.results_list], axis=0))
    assert "NV" in str(result.summary())


# Arguments of Logit's methods that are not in our signatures. fit takes all but callback.
LEFT_OUT = {
    "fit": {"start_params", "method", "maxiter", "full_output", "disp", "callback"},
    "from_formula": {"drop_cols"},
    "get_prediction": {"row_labels", "average", "agg_weights", "y_values"},
    "summary": {"yname_list"},
}


def test_what_users_of_logit_will_type_exists_or_gives_the_alternative(data):
    ours, logit = fit("FC", FULL, data), smf.logit("HG ~ EH", data).fit(disp=0)
    internal = {"cov_kwds", "method", "family", "link", "k_extra", "raise_on_perfect_prediction"}
    internal |= {"use_t", "mlefit", "formula"}
    for mine, theirs in ((ours, logit._results), (ours.model, logit.model)):
        for name in {name for name in dir(theirs) if not name.startswith("_")} - internal:
            assert name in dir(mine)
            own, other = (inspect.getattr_static(x, name) for x in (mine, theirs))
            if inspect.isroutine(other) and callable(getattr(type(mine), name, None)):
                arguments = inspect.signature(getattr(theirs, name)).parameters.values()
                wanted = {a.name for a in arguments if a.kind == a.POSITIONAL_OR_KEYWORD}
                wanted -= {*inspect.signature(getattr(mine, name)).parameters, "linear"}
                assert wanted <= LEFT_OUT.get(name, set()), name
            elif isinstance(own, Refused):
                assert re.search("[Uu]se |See |needs no|need the|Call ", own.__doc__), name


def test_arguments_work_as_in_statsmodels(data):
    formula = "HG ~ np.log(EH) + PI"
    solver = {
        "disp": 0,
        "maxiter": 99,
        "method": "newton",
        "full_output": 1,
        "start_params": [0] * 3,
    }
    ours, logit = (
        ridge_logit(formula, data).fit(lam=0, **solver),
        smf.logit(formula, data).fit(**solver),
    )
    assert FirthLogit.from_formula(formula, data).fit(cov_type="nonrobust", **solver).converged
    rows, x = np.array([[0, 1, -1], [1, 0, 2]]), logit.model.exog
    for call in (
        lambda r: r.cov_params(column=2),
        lambda r: r.cov_params(column=[1, 2]),
        lambda r: r.cov_params(scale=2),
        lambda r: r.cov_params(rows, other=rows[:1]),
        lambda r: r.predict(x[:5], transform=False),
        lambda r: r.predict(x[:5], False, which="linear"),
        lambda r: r.model.predict(r.params, r.model.exog),
        lambda r: r.model.predict(r.params, x[:5], which="linear"),
        lambda r: r.pred_table(0.3),
        lambda r: r.resid_generalized,
        lambda r: r.mle_retvals["converged"],
    ):
        assert np.asarray(call(ours)) == approx(np.asarray(call(logit._results)))
    text = str(ours.summary(title="Grade", yname="high", xname=["one", "height", "flow"]))
    assert text.split()[0] == "Grade"
    assert "high = 1" in text
    assert "\nheight " in text


def test_what_cannot_work_gives_the_reason_and_the_alternative(data, tmp_path):
    result = fit("FC", FULL, data, offset="PI")
    pooled = pool([fit("FC", FULL, frame) for frame in imputed()[:2]])
    for call, message in (
        (lambda: result.conf_int(method="wald"), "Wald intervals mislead"),
        (lambda: result.save(tmp_path / "fit", remove_data=True), "summary_frame"),
        (lambda: result.get_influence(), "resid_dev"),
        (lambda: result.predict(result.model.exog[:5], transform=False), "pass offset="),
        (lambda: summary_col([pooled]), r"ridgesep\.table"),
    ):
        with pytest.raises((ValueError, NotImplementedError), match=message):
            call()
    assert result.model.predict(result.params, result.model.exog) == approx(result.fittedvalues)


def test_summary_col_warns_of_a_term_without_an_estimate():
    result = fit("D", "case ~ dia", datasets.uti())
    with pytest.warns(TuningWarning, match="no estimate for 'dia'"):
        summary_col([result], stars=True)


def test_pooling_equal_data_names_both_causes(data):
    with pytest.warns(DataWarning, match=r"no imputed column.*\.copy\(\)"):
        pool([fit("FC", "HG ~ NV", frame) for frame in imputed()])
