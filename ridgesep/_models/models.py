"""The two models and their formula calls."""

import copy
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit
from statsmodels.base.model import GenericLikelihoodModel

from .._caller import user_names
from .._design import data as reading
from .._design.newdata import read_new, read_validation
from .._design.scaling import make_design
from .._inference.clustered import require_independent
from .._inference.estimate import (
    Estimate,
    Likelihood,
    firth_estimate,
    ridge_estimate,
    ridge_likelihood,
)
from .._messages import check_choice, counted, suggest
from .._numerics.arrays import Array
from .._report import wording
from .._report.progress import watching
from .._storage.reading import read_data, read_estimate
from .._storage.writing import data_state, fit_state
from .._tuning import choose_rule
from .._warnings import warn
from . import refused
from .options import (
    SEED,
    Column,
    Focus,
    Frame,
    Interval,
    Missing,
    NoOthers,
    Rng,
    RowOptions,
    SolverOptions,
    Standardize,
    Subset,
    Which,
    fit_options,
)
from .refused import Refused
from .results import LogitResults
from .saving import Storable

_FIXED_BEFOREHAND = ("lam", "prior_or", "log_f")


class _Logit(Storable, GenericLikelihoodModel, kind="model"):
    """What the two models share. A model is never changed by fitting it."""

    loglikeobs = Refused(refused.PER_ROW)
    score_obs = Refused(refused.PER_ROW)
    hessian_factor = Refused(refused.PER_ROW)
    expandparams = Refused(refused.FIXED)
    reduceparams = Refused(refused.FIXED)
    cdf = Refused("use scipy.special.expit.")
    pdf = Refused("use scipy.stats.logistic.pdf.")
    cov_params_func_l1 = Refused(refused.LASSO)
    fit_regularized = Refused(refused.LASSO)
    fit_constrained = Refused(refused.FIXED)
    get_distribution = Refused("use scipy.stats.bernoulli(predict(params)).")
    score_factor = Refused(refused.PER_ROW)

    summary = Refused("this is a model. Call .fit() on it first.")

    _estimate: Estimate | None = None

    def __init__(
        self,
        endog: ArrayLike,
        exog: Frame,
        *,
        freq_weights: Column = None,
        sample_weights: Column = None,
        groups: Column = None,
        offset: Column = None,
        event: Hashable = None,
        missing: Missing = "drop",
        **unknown: Unpack[NoOthers],
    ) -> None:
        reading.refuse_keywords(unknown, subset=False)
        if isinstance(endog, str):
            raise ValueError(
                f"{endog!r} is a formula. Use ridge_logit, firth_logit or from_formula."
            )
        self._take(
            reading.from_arrays(
                endog,
                exog,
                freq_weights=freq_weights,
                sample_weights=sample_weights,
                groups=groups,
                offset=offset,
                event=event,
                missing=missing,
            )
        )

    @classmethod
    def from_formula(
        cls, formula: str, data: Frame, subset: Subset = None, **options: Unpack[RowOptions]
    ) -> Self:
        """Build the model from a formula; see ``ridge_logit``."""
        return cls._from_data(
            reading.from_formula(formula, data, user_names(), subset=subset, **options)
        )

    @classmethod
    def _from_data(cls, data: reading.Data) -> Self:
        model = cls.__new__(cls)
        model._take(data)
        return model

    def _take(self, data: reading.Data) -> None:
        self._design = make_design(data)
        endog, exog = data.events / data.trials, _read_only(data.exog)
        GenericLikelihoodModel.__init__(self, endog, exog, hasconst=False)
        self.data.xnames, self.data.ynames = list(data.names), data.outcome.name
        self.freq_weights = _read_only(data.weights)
        self.offset = None if data.offset is None else _read_only(data.offset)
        if data.coder:
            self.formula = data.coder.formula.text

    def initialize(self) -> None:
        """Set the counts of parameters that statsmodels expects."""
        problem = self._design.problem
        self.k_constant = self.data.k_constant = int(problem.intercept is not None)
        self.data.const_idx = problem.intercept
        self.df_model = float(len(problem.names) - self.k_constant)
        self.df_resid = problem.sample.subjects - len(problem.names)

    def _unfitted_likelihood(self) -> Likelihood:
        raise NotImplementedError

    @cached_property
    def _likelihood(self) -> Likelihood:
        return self._estimate.likelihood if self._estimate else self._unfitted_likelihood()

    def loglike(self, params: ArrayLike) -> float:
        """The penalized log-likelihood. A ridge model has a penalty only as ``results.model``."""
        return self._likelihood.at(self._ordered(params))[0]

    def nloglike(self, params: ArrayLike) -> float:
        """The negative of ``loglike``."""
        return -self.loglike(params)

    def score(self, params: ArrayLike) -> Array:
        """The gradient of ``loglike``."""
        return self._likelihood.at(self._ordered(params))[1]

    def hessian(self, params: ArrayLike) -> Array:
        """The exact Hessian of ``loglike``."""
        return self._likelihood.at(self._ordered(params))[2]

    def information(self, params: ArrayLike) -> Array:
        """The negative of ``hessian``."""
        return -self.hessian(params)

    def predict(
        self, params: ArrayLike, exog: Frame = None, which: Which = "mean", *, offset: Column = None
    ) -> Array:
        """Probabilities or logits at ``params``: of the fitted rows, a frame or a design matrix."""
        check_choice("which", which, ["mean", "linear"])
        rows = read_new(self._design.data, exog, offset)
        eta = np.full(len(rows.index), np.nan)
        eta[rows.complete] = rows.exog @ self._ordered(params) + (
            0 if rows.offset is None else rows.offset
        )
        return expit(eta) if which == "mean" else eta

    def _ordered(self, params: Any) -> Array:
        if isinstance(params, pd.Series) and set(params.index) == set(self.exog_names):
            params = params[self.exog_names]
        return np.asarray(params, dtype=float)

    def _fitted(self, estimate: Estimate) -> Self:
        """A copy of this model that carries the penalty."""
        fitted = type(self).__new__(type(self))
        fitted.__dict__.update(self.__dict__, _estimate=estimate, _likelihood=estimate.likelihood)
        return fitted

    def _with(self, estimate: Estimate, progress: bool) -> LogitResults:
        return LogitResults(self._fitted(estimate), estimate, progress)

    def _warned(self, estimate: Estimate, progress: bool) -> LogitResults:
        for message, category in wording.cautions(estimate):
            warn(message, category)
        return self._with(estimate, progress)

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> "_Logit":
        own = FirthLogit if state["method"] == "firth" else RidgeLogit
        model = own._from_data(read_data(state["data"]))
        return model._fitted(read_estimate(model._design, state)) if "fit" in state else model

    def _state(self) -> dict[str, Any]:
        if self._estimate:
            return {"kind": "model", **fit_state(self._estimate)}
        method = "firth" if isinstance(self, FirthLogit) else "ridge"
        return {"kind": "model", "method": method, "data": data_state(self._design.data)}


class FirthLogit(_Logit):
    """Logistic regression with Firth's correction, which maximizes l + ½ log det X'WX.

    Parameters
    ----------
    endog : array_like
        The outcome, or two columns that count events and non-events.
    exog : array_like or DataFrame
        Numeric covariates. As in statsmodels, no intercept is added: include a column of ones.
    freq_weights, sample_weights, groups, offset : array_like, optional
    event, missing
        As for ``ridge_logit``.
    """

    def fit(
        self,
        correction: Literal["flic", "flac"] | None = None,
        *,
        progress: bool = True,
        **others: Unpack[SolverOptions],
    ) -> LogitResults:
        """Fit the model.

        Parameters
        ----------
        correction : {None, "flic", "flac"}
            Either makes the mean fitted probability equal the event rate.
        progress : bool
            Whether slow work shows a progress bar on a terminal or in a notebook.
        start_params, disp, maxiter, full_output, method : optional
            Accepted as statsmodels' ``Logit`` accepts them. The result depends on none.
        """
        for option in fit_options(others, self._design.data.survey is None):
            hint = suggest(option, ["correction", "progress"])
            raise TypeError(f"A Firth model's fit() has no option {option!r}. {hint}")
        with watching(progress):
            return self._warned(firth_estimate(self._design, correction), progress)

    def _unfitted_likelihood(self) -> Likelihood:
        return firth_estimate(self._design, None).likelihood


class RidgeLogit(_Logit):
    """Ridge logistic regression, which maximizes l − (λ/2) Σ β² over standardized slopes β.

    The parameters are those of ``FirthLogit``.
    """

    def fit(
        self,
        tuning: Literal["B", "D", "E", "C", "A", "T"] | None = None,
        *,
        lam: float | None = None,
        df: float | Literal["harrell"] | None = None,
        prior_or: Interval | Mapping[str, Interval] | None = None,
        prior_family: Literal["normal", "log-F"] | None = None,
        log_f: float | None = None,
        standardize: Standardize | None = None,
        unpenalized: str | Iterable[str] | None = None,
        n_boot: int | None = None,
        rng: Rng = SEED,
        focus: Focus = None,
        bias: Literal["published", "first-order"] | None = None,
        estimate: Literal["mean", "mode"] | None = None,
        true_params: ArrayLike | Mapping[str, float] | None = None,
        grid: ArrayLike | None = None,
        folds: int | None = None,
        validation: Frame = None,
        ties: Literal["largest", "smallest"] | None = None,
        edf: Literal["sandwich", "trace"] | None = None,
        progress: bool = True,
        **others: Unpack[SolverOptions],
    ) -> LogitResults:
        """Choose λ and fit the model. With no rule given, it is ``tuning="B"``.

        Parameters
        ----------
        tuning : {"B", "D", "E", "C", "A", "T"}, optional
            B is the bootstrap rule; D, E and C cross-validate deviance, squared error and
            classification error; A minimizes AIC; T uses the true coefficients.
        lam : float
            Instead of ``tuning``: a fixed penalty. 0 is maximum likelihood.
        df : float or "harrell"
            Instead of ``tuning``: the effective degrees of freedom of the penalized terms.
        prior_or : (lower, upper), or a dict of these by term
            Instead of ``tuning``: a 95% prior interval for odds ratios per unit, such as
            ``(1/40, 40)`` or ``{"x": (1, 16)}``. Terms that a dict leaves out are not penalized.
        prior_family : {"normal", "log-F"}
            With ``prior_or``. The tails of log-F are heavier, so data can overrule it.
        log_f : float
            Instead of ``tuning``: the prior log-F(m, m) on every penalized column. 2 is odds ratios
            of 1/39 to 39, and 1 is 1/648 to 648. Report it by the results' ``posterior``.
        standardize : {"unit", "gelman", "none"}, optional
            The scale that is penalized: by default "gelman" for B, T and ``log_f``, "none" for
            ``prior_or`` and otherwise "unit". Results are on the data's own scale.
        unpenalized : list of str, optional
            Terms that are not shrunk, beside the intercept.
        n_boot : int, default 250
            B: the number of resamples.
        rng : int, Generator or None, default 0
            B and ``folds``: the seed. ``None`` draws a fresh one, which the summary reports.
        focus : names, dict of weights, or matrix, optional
            B and T: whose squared error counts, on the standardized scale. By default all.
        bias : {"published", "first-order"}
            B and T: the form of the bias.
        estimate : {"mean", "mode"}
            B: the fit at the mean λ, or the mode of each combined profile distribution.
        true_params : array_like or dict
            T: on the data's own scale.
        grid : array_like, optional
            D, E, C and A: by default 200 log-spaced values from 1e-6 to 20.
        folds : int, optional
            D, E and C: stratified folds in place of leave-one-out.
        validation : DataFrame, optional
            D, E and C: separate data in place of leave-one-out. With arrays, ``(endog, exog)``.
        ties : {"largest", "smallest"}
            C: which of several equally good λ to take.
        edf : {"sandwich", "trace"}
            A: tr(S²) or tr(S) as the degrees of freedom.
        progress, start_params, disp, maxiter, full_output, method
            As for ``FirthLogit.fit``.
        """
        named = {k: v for k, v in locals().items() if k not in ("self", "progress", "others")}
        options = {k: v for k, v in named.items() if v is not SEED}
        options |= fit_options(others, self._design.data.survey is None)
        with watching(progress):
            return self._warned(self._tune(**options), progress)

    def _tune(
        self,
        tuning: str | None = None,
        standardize: str | None = None,
        unpenalized: Any = None,
        **options: Any,
    ) -> Estimate:
        design = self._design
        rule, options = choose_rule(tuning, options)
        if rule.keyword not in _FIXED_BEFOREHAND:
            require_independent(design, rule.call)
        given = {
            "tuning": tuning,
            "standardize": standardize,
            "unpenalized": unpenalized,
            **options,
        }
        given = {option: copy.copy(value) for option, value in given.items() if value is not None}
        standardize = rule.standardize if standardize is None else standardize
        penalty = design.penalty(standardize, unpenalized)
        incomplete = 0
        if "validation" in options:
            rows, events, trials = read_validation(design.data, options["validation"])
            options["validation"] = design.sample(rows.exog, events, trials, rows.offset)
            incomplete = int((~rows.complete).sum())
        record = rule.tune(penalty, **options)
        if incomplete:
            note = f"Validation data dropped for missing values: {counted(incomplete, 'row')}."
            record = replace(record, notes=(*record.notes, note))
        if "seed" in record.details:
            given["rng"] = record.details["seed"]
        return replace(ridge_estimate(design, rule.name, standardize, record), options=given)

    def _unfitted_likelihood(self) -> Likelihood:
        return ridge_likelihood(self._design, self._design.penalty("none", None).objective(0.0))


def ridge_logit(
    formula: str,
    data: Frame,
    subset: Subset = None,
    *,
    freq_weights: Column = None,
    sample_weights: Column = None,
    groups: Column = None,
    offset: Column = None,
    event: Hashable = None,
    missing: Missing = "drop",
    **unknown: Unpack[NoOthers],
) -> RidgeLogit:
    """A ridge logistic model from a formula. Call ``fit`` on it.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x + C(g)"``, or ``"events + nonevents ~ x"`` for grouped counts. A formula
        is code that runs, so it must come from someone you trust.
    data : DataFrame
        From pandas or polars, or a dict of columns.
    subset : mask or list of index labels, optional
        The rows to use.
    freq_weights : str or array_like, optional
        How many subjects each row stands for.
    sample_weights : str or array_like, optional
        Inverse-probability or survey weights, in any unit. They are taken as known.
    groups : str or array_like, optional
        Each row's cluster. With this or ``sample_weights`` the intervals and tests allow for the
        design, and the fit must be Firth's or have a fixed penalty or prior.
    offset : str or array_like, optional
        A part of the linear predictor whose coefficient is 1.
    event : optional
        The level of the outcome that is modelled. Not needed for 0/1, true/false, yes/no or
        case/control.
    missing : {"drop", "raise"}
        Rows with missing values are dropped, and counted in the summary, by default.
    """
    return RidgeLogit.from_formula(
        formula,
        data,
        subset,
        freq_weights=freq_weights,
        sample_weights=sample_weights,
        groups=groups,
        offset=offset,
        event=event,
        missing=missing,
        **unknown,
    )


def firth_logit(
    formula: str,
    data: Frame,
    subset: Subset = None,
    *,
    freq_weights: Column = None,
    sample_weights: Column = None,
    groups: Column = None,
    offset: Column = None,
    event: Hashable = None,
    missing: Missing = "drop",
    **unknown: Unpack[NoOthers],
) -> FirthLogit:
    """A logistic model with Firth's correction, from a formula; see ``ridge_logit``."""
    return FirthLogit.from_formula(
        formula,
        data,
        subset,
        freq_weights=freq_weights,
        sample_weights=sample_weights,
        groups=groups,
        offset=offset,
        event=event,
        missing=missing,
        **unknown,
    )


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
