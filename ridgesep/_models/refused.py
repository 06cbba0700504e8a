"""Names of statsmodels that mislead here, or do not apply. Each raises an error with advice."""


class _NotAvailable(NotImplementedError, AttributeError):
    """Also an AttributeError, so that ``hasattr`` and tab completion pass over it."""


class Refused:
    """An attribute that raises an error with the ``reason`` when it is used."""

    def __init__(self, reason: str) -> None:
        self.__doc__ = f"Not available: {reason}"

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type) -> "Refused":
        if instance is None:
            return self
        raise _NotAvailable(f"{self._name}: {self.__doc__}")


_WALD = "Wald tests mislead in sparse data. Use contrast(), lr_test() or anova()."
_SANDWICH = "sandwich errors are far too small under separation. Use conf_int()."
_PER_ROW = "the penalty does not split over rows. Use the model's loglike, score and hessian."
_FIXED = "there are no fixed parameters. Use offset=, or the results' lr_test() or profile()."
_LASSO = "there is no lasso. For ridge use ridge_logit(...).fit(lam=...)."


class NotForModels:
    loglikeobs = Refused(_PER_ROW)
    score_obs = Refused(_PER_ROW)
    hessian_factor = Refused(_PER_ROW)
    expandparams = Refused(_FIXED)
    reduceparams = Refused(_FIXED)
    cdf = Refused("use scipy.special.expit.")
    pdf = Refused("use scipy.stats.logistic.pdf.")
    cov_params_func_l1 = Refused(_LASSO)
    fit_regularized = Refused(_LASSO)
    fit_constrained = Refused(_FIXED)
    get_distribution = Refused("use scipy.stats.bernoulli(predict(params)).")
    score_factor = Refused(_PER_ROW)

    summary = Refused("this is a model. Call .fit() on it first.")


class NotForResults:
    t_test = Refused(_WALD)
    t_test_pairwise = Refused(_WALD)
    f_test = Refused(_WALD)
    wald_test = Refused(_WALD)
    wald_test_terms = Refused(_WALD)
    get_nlfun = Refused(_WALD)
    bsejac = Refused(_SANDWICH)
    bsejhj = Refused(_SANDWICH)
    covjac = Refused(_SANDWICH)
    covjhj = Refused(_SANDWICH)
    score_obsv = Refused(_PER_ROW)
    hessv = Refused("use model.hessian(params).")
    df_modelwc = Refused("use df_effective.")
    bootstrap = Refused("it would lose the weights and the fit's options. Use conf_int().")
    initialize = Refused("results never change. Call the model's fit() again.")
    remove_data = Refused("intervals need the rows. Only the columns in the model are kept.")
    get_influence = Refused(
        "its measures rest on maximum likelihood. Use leave_one_out(term), or see resid_dev."
    )
    get_distribution = Refused("use scipy.stats.bernoulli(predict()).")
    im_ratio = Refused(_PER_ROW)
    info_criteria = Refused("use aic or bic, which count the effective degrees of freedom.")
    mle_settings = Refused("the solver has nothing to set. See tuning for the choice of lambda.")
    score_test = Refused("use lr_test() or anova().")
    set_null_options = Refused("llnull needs no options.")
    summary2 = Refused("use summary(), summary_frame() or table().")
