"""The two Cox models, from arrays or from a formula."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._common.caller import user_names
from .._design.inputs import from_input
from .._families.cox.cox_family import CoxFamily
from .._families.cox.surv_formula import NO_CLUSTERS
from .base import Model
from .cox_results import CoxResults
from .keywords import (
    Column,
    Frame,
    Interval,
    Missing,
    NoOthers,
    SolverOptions,
    Standardize,
    Subset,
    keywords,
    plain_signature,
)
from .refused import Refused
from .shared_fits import FirthModel, PriorModel

Ties: TypeAlias = Literal["efron", "breslow"]
Event: TypeAlias = Hashable | Sequence[Hashable]

_NO_WEIGHTS = (
    "Cox's model has no intervals here that allow for sampling weights. Adjust for the variables "
    "behind them instead, as terms or with strata(). If a row stands for several identical "
    "subjects, give freq_weights=."
)
# The options of our other models, and of other software, that Cox's model does not take.
_NOT_OFFERED = {
    **dict.fromkeys(["groups", "cluster", "random", "robust", "cov_type"], NO_CLUSTERS),
    **dict.fromkeys(["sample_weights", "weights"], _NO_WEIGHTS),
    "matched": "For a matched cohort write strata(set).",
}
_NO_LASSO = "there is no lasso. For ridge use ridge_cox(...).fit(lam=...)."
_NO_DISTRIBUTION = "Cox's model leaves the distribution open. Use the results' predict(times=)."


def _refuse_other_designs(options: Mapping[str, Any]) -> None:
    for option, remedy in _NOT_OFFERED.items():
        if option in options:
            raise ValueError(f"{option}= cannot be used. {remedy}")


class _Cox(Model):
    """What the two Cox models share."""

    _families = (CoxFamily,)
    _results = CoxResults

    cdf = Refused(_NO_DISTRIBUTION)
    pdf = Refused(_NO_DISTRIBUTION)
    get_distribution = Refused(_NO_DISTRIBUTION)
    fit_regularized = Refused(_NO_LASSO)
    cov_params_func_l1 = Refused(_NO_LASSO)

    @plain_signature
    def __init__(
        self,
        endog: ArrayLike,
        exog: Frame,
        status: Column = None,
        *,
        entry: Column = None,
        strata: Column = None,
        id: Column = None,
        ties: Ties = "efron",
        freq_weights: Column = None,
        offset: Column = None,
        event: Event = None,
        missing: Missing = "drop",
        **unknown: Unpack[NoOthers],
    ) -> None:
        if isinstance(endog, str):
            raise ValueError(f"{endog!r} is a formula. Use firth_cox, ridge_cox or from_formula.")
        if status is None or np.shape(endog)[1:] not in ((), (1,)):
            raise ValueError(
                "Give the times as endog, in one column, and status= to say which of them end in "
                "the event. If none is censored, give status=np.ones(len(endog))."
            )
        _refuse_other_designs(unknown)
        self._take(from_input.from_arrays(CoxFamily(ties), **keywords(locals(), "ties")))

    @classmethod
    @plain_signature
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: Subset = None,
        *,
        ties: Ties = "efron",
        **options: Any,
    ) -> Self:
        """Build the model from a formula; see ``firth_cox``."""
        _refuse_other_designs(options)
        family = CoxFamily(ties)
        return cls._from_data(
            from_input.from_formula(family, formula, data, user_names(), subset=subset, **options)
        )


class FirthCox(_Cox, FirthModel):
    """Cox regression with Firth's correction, which maximizes l + ½ log det I.

    Here l is the log partial likelihood, and I its information.

    Parameters
    ----------
    endog : array_like
        The time at which each row ends, in the event or by censoring.
    exog : array_like or DataFrame
        Numeric covariates, with no intercept.
    status : array_like
        Whether each row ends in the event.
    entry, strata, id, freq_weights, offset : array_like, optional
    ties, event, missing
        As for ``firth_cox``.
    """

    if TYPE_CHECKING:  # The inherited method, with the class of its results.

        def fit(  # type: ignore[override]
            self, *, progress: bool = True, **others: Unpack[SolverOptions]
        ) -> CoxResults: ...


class RidgeCox(_Cox, PriorModel):
    """Cox regression with a prior or a fixed ridge penalty. The parameters are ``FirthCox``'s."""

    if TYPE_CHECKING:  # The inherited method, with the class of its results.

        def fit(  # type: ignore[override]
            self,
            *,
            log_f: float | None = None,
            prior_hr: Interval | Mapping[str, Interval] | None = None,
            lam: float | None = None,
            prior_family: Literal["normal", "log-F"] | None = None,
            standardize: Standardize | None = None,
            unpenalized: str | Iterable[str] | None = None,
            estimate: Literal["mean", "median", "mode"] | None = None,
            progress: bool = True,
            **others: Unpack[SolverOptions],
        ) -> CoxResults: ...


@plain_signature
def firth_cox(
    formula: str,
    data: Frame,
    subset: Subset = None,
    *,
    status: Column = None,
    entry: Column = None,
    strata: Column = None,
    id: Column = None,
    ties: Ties = "efron",
    freq_weights: Column = None,
    offset: Column = None,
    event: Event = None,
    missing: Missing = "drop",
    **unknown: Unpack[NoOthers],
) -> FirthCox:
    """A Cox model with Firth's correction, from a formula. Call ``fit`` on it.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(months, died) ~ x + strata(centre)"``. For late entry, or covariates that
        change, write ``Surv(start, stop, died)``. Times are numbers or timedeltas. A formula is
        code that runs, so it must come from someone you trust.
    data : DataFrame
        From pandas or polars, or a dict of columns.
    subset : mask or list of index labels, optional
        The rows to use.
    status, entry, strata : str or array_like, optional
        In place of ``Surv()`` and ``strata()``, as statsmodels' ``PHReg`` takes them. The left of
        the formula is then the time alone.
    id : str or array_like, optional
        Which rows are one subject's. They must not overlap in time. It makes the counts and
        ``leave_one_out`` speak of subjects, and so too the standard deviation that scales a prior.
    ties : {"efron", "breslow"}
        How events at the same time are handled.
    freq_weights : str or array_like, optional
        How many identical subjects each row stands for.
    offset : str or array_like, optional
        A part of the log hazard whose coefficient is 1.
    event : optional
        The value of the status that is the event, or a list of them. All others are censored. Not
        needed for 0/1, true/false or yes/no.
    missing : {"drop", "raise"}
        Rows with missing values are dropped, and counted in the summary, by default.
    """
    return FirthCox.from_formula(**keywords(locals()))


@plain_signature
def ridge_cox(
    formula: str,
    data: Frame,
    subset: Subset = None,
    *,
    status: Column = None,
    entry: Column = None,
    strata: Column = None,
    id: Column = None,
    ties: Ties = "efron",
    freq_weights: Column = None,
    offset: Column = None,
    event: Event = None,
    missing: Missing = "drop",
    **unknown: Unpack[NoOthers],
) -> RidgeCox:
    """A Cox model from a formula, to ``fit`` with ``log_f=``, ``prior_hr=`` or ``lam=``.

    The parameters are those of ``firth_cox``.
    """
    return RidgeCox.from_formula(**keywords(locals()))
