"""The two models, and how each is fitted."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from .._design.newdata import read_validation
from .._inference.clustered import require_independent
from .._inference.estimate import (
    Estimate,
    Likelihood,
    firth_estimate,
    ridge_estimate,
    ridge_likelihood,
)
from .._messages import counted, suggest
from .._report.progress import watching
from .._tuning import choose_rule
from .base import Model
from .options import (
    SEED,
    Focus,
    Frame,
    Interval,
    Rng,
    SolverOptions,
    Standardize,
    fit_options,
)
from .results import LogitResults

_FIXED_BEFOREHAND = ("lam", "prior_or", "log_f")


class FirthLogit(Model):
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

    _method = "firth"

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
            if option in ("log_f", "prior_or", "prior_family", "lam", "tuning"):
                hint = f"Firth's penalty is a prior itself. Use ridge_logit(...).fit({option}=...)."
            raise TypeError(f"A Firth model's fit() has no option {option!r}. {hint}")
        with watching(progress):
            return self._warned(firth_estimate(self._design, correction), progress)

    def _unfitted_likelihood(self) -> Likelihood:
        return firth_estimate(self._design, None).likelihood


class RidgeLogit(Model):
    """Ridge logistic regression, which maximizes l − (λ/2) Σ β² over standardized slopes β.

    The parameters are those of ``FirthLogit``.
    """

    _method = "ridge"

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
