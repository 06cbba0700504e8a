"""Living among statsmodels' classes and helpers."""

import numpy as np
import pytest
from cases import FULL, fit, numbers
from pytest import approx
from scipy.stats import norm
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from statsmodels.imputation.mice import MICE, MICEData
from statsmodels.iolib.summary2 import summary_col

from ridgesep import FirthLogit, RidgeLogit, ridge_logit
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
