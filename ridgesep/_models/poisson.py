"""The two models of rates, from arrays or from a formula."""

from collections.abc import Hashable
from typing import Any, Literal, Self, TypedDict, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common.caller import user_names
from .._design.frames import selection
from .._design.frames.columns import as_frame, check_not_negative, tidy, to_numbers
from .._design.inputs import from_input
from .._design.inputs.newdata import NewRows, read_new
from .._families.poisson.person_time import EXPOSURE, offset_as_time
from .._families.poisson.poisson_family import PoissonFamily
from .._numerics.arrays import Array
from .base import Model
from .keywords import Column, Frame, Missing, NoOthers, Subset, Which, keywords, plain_signature
from .refused import Refused
from .results.predictions import Prediction
from .results.single import Results
from .shared_fits import FirthModel, PriorModel

_DISTRIBUTION = "use scipy.stats.poisson, with the predicted rate times the person-time."


class RateOptions(TypedDict, total=False):
    exposure: Column
    freq_weights: Column
    sample_weights: Column
    groups: Column
    offset: Column
    event: Hashable
    missing: Missing


class RateResults(Results):
    """A penalized Poisson regression. Its fitted values and predictions are rates."""

    get_distribution = Refused(_DISTRIBUTION)

    def predict(
        self,
        exog: Frame = None,
        transform: bool = True,
        *,
        exposure: Column = None,
        offset: Column = None,
        which: Which = "mean",
    ) -> pd.Series:
        """Predicted rates, or expected events. The arguments are those of ``get_prediction``."""
        return self.get_prediction(**keywords(locals())).predicted

    def get_prediction(
        self,
        exog: Frame = None,
        transform: bool = True,
        *,
        exposure: Column = None,
        offset: Column = None,
        which: Which = "mean",
        method: Literal["profile", "wald"] = "profile",
    ) -> Prediction:
        """Predicted rates per unit of person-time, with intervals. A missing value gives NaN.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows, in the form in which the model got its own. By default the fitted rows.
        transform : bool
            False if ``exog`` holds rows of the design matrix, as a plain array always does.
        exposure : float, array_like or str, optional
            Predict the events in this much time instead: one number such as 1000, a value for
            each row, or the name of a column.
        offset : array_like, float or str, optional
            Needed if the model has ``exposure=`` and also an offset that was given as values.
        which : {"mean", "linear"}
            Rates, or their logarithms.
        method : {"profile", "wald"}
            Profile intervals take a search per distinct row. Wald intervals on the log scale are
            immediate, but poor where the data are sparse.

        Returns
        -------
        Prediction
            With ``predicted``, ``conf_int(alpha)`` and ``summary_frame(alpha)``.
        """
        data = self._estimate.design.data
        if offset is not None and data.offset is None:
            raise ValueError(
                "This model has no offset beside its person-time. For the events expected in some "
                "time, give that time as exposure=, and not its logarithm."
            )
        with self._profiler.watch():
            rows = read_new(data, exog, offset, transform)
            if exposure is None:
                return Prediction(self, rows, which, method)
            time = self._new_time(exposure, exog, rows)[rows.complete]
            return _ExpectedEvents(self, rows, which, method, time)

    def _new_time(self, exposure: Any, exog: Frame, rows: NewRows) -> Array:
        """The ``exposure=`` of a prediction, for all its rows, with NaN where it is missing."""
        data = self._estimate.design.data
        if not isinstance(exposure, str):
            values = exposure if np.ndim(exposure) else [exposure] * len(rows.index)
            column = selection.beside(values, rows.index, EXPOSURE)
        elif exog is not None:
            frame = as_frame(exog, "The new data", [exposure])
            column = selection.named_or_given(exposure, frame, EXPOSURE)
        elif exposure == data.family.time_column(data):
            column = pd.Series(data.family.person_time(data), rows.index)
        else:
            raise ValueError(
                f"exposure={exposure!r} is not the model's own person-time. Pass the rows that "
                "have this column too."
            )
        column, absent = tidy(column)
        time = np.full(len(column), np.nan)
        time[~absent] = to_numbers(selection.restrict({0: column}, ~absent)[0], EXPOSURE)
        check_not_negative(time, EXPOSURE)
        return time


class _ExpectedEvents(Prediction):
    """The predicted rates of the complete rows, each multiplied by its ``time``."""

    def __init__(
        self, results: Results, rows: NewRows, which: str, method: str, time: Array
    ) -> None:
        self._time = time
        super().__init__(results, rows, which, method)
        what = "Expected events" if which == "mean" else "Logarithms of the expected events"
        self.method = f"{what}. {self.method.partition('. ')[2]}"

    def _present(self, eta: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return super()._present(eta + np.log(self._time)[:, None])


class _Poisson(Model):
    """What the two models of rates share."""

    _families = (PoissonFamily,)
    _results = RateResults

    cdf = Refused(_DISTRIBUTION)
    pdf = Refused(_DISTRIBUTION)
    get_distribution = Refused(_DISTRIBUTION)

    @plain_signature
    def __init__(
        self,
        endog: ArrayLike,
        exog: Frame,
        *,
        exposure: Column = None,
        freq_weights: Column = None,
        sample_weights: Column = None,
        groups: Column = None,
        offset: Column = None,
        event: Hashable = None,
        missing: Missing = "drop",
        **unknown: Unpack[NoOthers],
    ) -> None:
        if isinstance(endog, str):
            raise ValueError(
                f"{endog!r} is a formula. Use firth_poisson, ridge_poisson or from_formula."
            )
        options = keywords(locals())
        self._take(offset_as_time(from_input.from_arrays(PoissonFamily(), **options)))

    @classmethod
    @plain_signature
    def from_formula(
        cls, formula: str, data: Frame, subset: Subset = None, **options: Unpack[RateOptions]
    ) -> Self:
        """Build the model from a formula; see ``firth_poisson``."""
        rows = from_input.from_formula(
            PoissonFamily(), formula, data, user_names(), subset=subset, **options
        )
        return cls._from_data(offset_as_time(rows))

    def initialize(self) -> None:
        """Set what statsmodels expects of a model of counts."""
        super().initialize()
        data = self._design.data
        self.df_resid = data.subjects - len(data.names)
        self.endog = self.data.endog = data.events.copy()


class FirthPoisson(_Poisson, FirthModel):
    """Poisson regression with Firth's correction, which maximizes l + ½ log det X' diag(μ) X.

    Parameters
    ----------
    endog : array_like
        Each row's number of events.
    exog : array_like or DataFrame
        Numeric covariates. As in statsmodels, no intercept is added: include a column of ones.
    exposure, freq_weights, sample_weights, groups, offset : array_like, optional
    event, missing
        As for ``firth_poisson``.
    """


class RidgePoisson(_Poisson, PriorModel):
    """Poisson regression with priors on the log rate ratios, or with a fixed ridge penalty.

    The parameters are those of ``FirthPoisson``.
    """


@plain_signature
def firth_poisson(
    formula: str,
    data: Frame,
    subset: Subset = None,
    *,
    exposure: Column = None,
    freq_weights: Column = None,
    sample_weights: Column = None,
    groups: Column = None,
    offset: Column = None,
    event: Hashable = None,
    missing: Missing = "drop",
    **unknown: Unpack[NoOthers],
) -> FirthPoisson:
    """A model of rates with Firth's correction, from a formula. Call ``fit`` on it.

    Parameters
    ----------
    formula : str
        Such as ``"cases ~ x + age"``, with the number of events on the left. A formula is code
        that runs, so it must come from someone you trust.
    data : DataFrame
        From pandas or polars, or a dict of columns. A row may be a subject, a part of a subject's
        follow-up, or the cell of a table.
    subset : mask or list of index labels, optional
        The rows to use.
    exposure : str or array_like, optional
        Each row's person-time, in any unit. Rows with neither time nor events are dropped and
        counted.
    freq_weights : str or array_like, optional
        How many identical rows each row stands for.
    sample_weights : str or array_like, optional
        Inverse-probability or survey weights, in any unit. They are taken as known.
    groups : str or array_like, optional
        Each row's cluster, or its subject. The intervals and tests then allow for correlation
        within the clusters, and for overdispersion.
    offset : str or array_like, optional
        A part of the linear predictor whose coefficient is 1. Without ``exposure`` it is the
        logarithm of the person-time, and so is an ``offset(...)`` in the formula.
    event : optional
        If the outcome is a status and not a count, the level that is the event. Not needed for
        0/1, true/false or yes/no.
    missing : {"drop", "raise"}
        Rows with missing values are dropped, and counted in the summary, by default.
    """
    return FirthPoisson.from_formula(**keywords(locals()))


@plain_signature
def ridge_poisson(
    formula: str,
    data: Frame,
    subset: Subset = None,
    *,
    exposure: Column = None,
    freq_weights: Column = None,
    sample_weights: Column = None,
    groups: Column = None,
    offset: Column = None,
    event: Hashable = None,
    missing: Missing = "drop",
    **unknown: Unpack[NoOthers],
) -> RidgePoisson:
    """A model of rates with priors, from a formula.

    Call ``fit`` on it with ``log_f=``, ``prior_rr=`` or ``lam=``. The parameters are those of
    ``firth_poisson``.
    """
    return RidgePoisson.from_formula(**keywords(locals()))
