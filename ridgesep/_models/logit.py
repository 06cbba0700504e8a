"""The two logistic models, from arrays or from a formula, and how each is fitted."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Literal, Self, Unpack

from numpy.typing import ArrayLike

from .._common.caller import user_names
from .._design.inputs import from_input
from .._design.inputs.data import Data
from .._families import logistic_family
from .._families.binomial.binomial_family import BinomialFamily
from .._families.conditional.conditional_family import ConditionalFamily
from .._families.random_intercept.random_intercept_family import SD_PRIOR, RandomInterceptFamily
from .._inference.fit.method import Method
from .base import Model
from .keywords import (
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
    fit_options,
    keywords,
    plain_signature,
)
from .random_intercept import RandomInterceptResults
from .results.single import Results
from .shared_fits import FirthModel


class _Logit(Model):
    """What the two logistic models share."""

    _families = (BinomialFamily, ConditionalFamily, RandomInterceptFamily)

    @plain_signature
    def __init__(
        self,
        endog: ArrayLike,
        exog: Frame,
        *,
        freq_weights: Column = None,
        sample_weights: Column = None,
        groups: Column = None,
        matched: Column = None,
        random: Column = None,
        case_control: bool = False,
        offset: Column = None,
        event: Hashable = None,
        missing: Missing = "drop",
        **unknown: Unpack[NoOthers],
    ) -> None:
        if isinstance(endog, str):
            raise ValueError(
                f"{endog!r} is a formula. Use ridge_logit, firth_logit or from_formula."
            )
        options = keywords(locals())
        self._take(from_input.from_arrays(logistic_family(options), **options))

    @classmethod
    @plain_signature
    def from_formula(
        cls, formula: str, data: Frame, subset: Subset = None, **options: Unpack[RowOptions]
    ) -> Self:
        """Build the model from a formula; see ``ridge_logit``."""
        family = logistic_family(options, formula)
        return cls._from_data(
            from_input.from_formula(family, formula, data, user_names(), subset=subset, **options)
        )

    def _take(self, data: Data) -> None:
        super()._take(data)
        if isinstance(data.family, RandomInterceptFamily):
            self._results = RandomInterceptResults

    def _under(self, sd_prior: tuple[float, float] | None) -> Self:
        """The model with this prior for σ. It is part of the family, and is saved with that."""
        data = self._design.data
        if isinstance(data.family, RandomInterceptFamily):
            family = RandomInterceptFamily(sd_prior)
            return self if family == data.family else self._from_data(replace(data, family=family))
        if sd_prior is not SD_PRIOR:
            raise ValueError(
                "sd_prior= is the prior of a random intercept's SD, and this model has none. Add "
                "(1 | cluster) to the formula, or leave sd_prior= out."
            )
        return self


class FirthLogit(_Logit, FirthModel):
    """Logistic regression with Firth's correction, which maximizes l + ½ log det X'WX.

    Parameters
    ----------
    endog : array_like
        The outcome, or two columns that count events and non-events.
    exog : array_like or DataFrame
        Numeric covariates. As in statsmodels, no intercept is added: include a column of ones.
    freq_weights, sample_weights, groups, matched, random, offset : array_like, optional
    case_control, event, missing
        As for ``ridge_logit``.
    """

    @plain_signature
    def fit(
        self,
        correction: Literal["flic", "flac"] | None = None,
        *,
        sd_prior: tuple[float, float] | None = SD_PRIOR,
        progress: bool = True,
        **others: Unpack[SolverOptions],
    ) -> Results:
        """Fit the model.

        Parameters
        ----------
        correction : {None, "flic", "flac"}
            Either makes the mean fitted probability equal the event rate.
        sd_prior : (shape, rate) or None
            With a random intercept: the gamma prior of its standard deviation. Without a prior the
            estimate may be 0.
        progress : bool
            Whether slow work shows a progress bar on a terminal or in a notebook.
        start_params, disp, maxiter, full_output, method : optional
            Accepted as statsmodels' ``Logit`` accepts them. The result depends on none.
        """
        return FirthModel.fit(self._under(sd_prior), correction, progress=progress, **others)


class RidgeLogit(_Logit):
    """Ridge logistic regression, which maximizes l − (λ/2) Σ β² over standardized slopes β.

    The parameters are those of ``FirthLogit``.
    """

    _penalty = "ridge"

    @plain_signature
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
        estimate: Literal["mean", "median", "mode"] | None = None,
        true_params: ArrayLike | Mapping[str, float] | None = None,
        grid: ArrayLike | None = None,
        folds: int | None = None,
        validation: Frame = None,
        ties: Literal["largest", "smallest"] | None = None,
        edf: Literal["sandwich", "trace"] | None = None,
        sd_prior: tuple[float, float] | None = SD_PRIOR,
        progress: bool = True,
        **others: Unpack[SolverOptions],
    ) -> Results:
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
            of 1/39 to 39, and 1 is 1/648 to 648.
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
        estimate : {"mode", "mean", "median"}
            With ``log_f``, ``prior_or`` or ``lam``: the posterior's, by default the mode. A mean or
            a median is reported everywhere, with equal-tailed credible limits. B: "mean" (the
            default) or "mode", for the fit at the mean λ, or the mode of each combined profile
            distribution.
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
        sd_prior, progress, start_params, disp, maxiter, full_output, method
            As for ``FirthLogit.fit``.
        """
        given = keywords(locals(), "sd_prior", "progress", "others")
        options = {k: v for k, v in given.items() if v is not SEED}
        if "correction" in others:
            raise TypeError("fit() has no option 'correction'. It belongs to firth_logit.")
        return self._under(sd_prior)._fit(
            Method.of(options | fit_options(others, self._design.data.study)), progress
        )


@plain_signature
def ridge_logit(
    formula: str,
    data: Frame,
    subset: Subset = None,
    *,
    freq_weights: Column = None,
    sample_weights: Column = None,
    groups: Column = None,
    matched: Column = None,
    random: Column = None,
    case_control: bool = False,
    offset: Column = None,
    event: Hashable = None,
    missing: Missing = "drop",
    **unknown: Unpack[NoOthers],
) -> RidgeLogit:
    """A ridge logistic model from a formula. Call ``fit`` on it.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x + C(g)"``, or ``"events + nonevents ~ x"`` for grouped counts. The term
        ``(1 | clinic)`` adds a random intercept for each clinic. A formula is code that runs, so it
        must come from someone you trust.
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
    matched : str or array_like, optional
        Each row's matched set. The likelihood is then the conditional one, with no intercept, and
        gives odds ratios but no risks. Sets without a case or without a control are dropped and
        counted.
    random : str or array_like, optional
        Each row's cluster, for a random intercept: the same as ``(1 | cluster)`` in the formula.
        The fit must be Firth's or have a fixed penalty or prior. Its results also have ``between``
        and ``random_effects``.
    case_control : bool
        The subjects were sampled by their outcome, as ``matched`` implies. Tables then count cases
        and controls, and risks are refused unless there are ``sample_weights``. No odds ratio
        changes.
    offset : str or array_like, optional
        A part of the linear predictor whose coefficient is 1.
    event : optional
        The level of the outcome that is modelled. Not needed for 0/1, true/false, yes/no or
        case/control.
    missing : {"drop", "raise"}
        Rows with missing values are dropped, and counted in the summary, by default.
    """
    return RidgeLogit.from_formula(**keywords(locals()))


@plain_signature
def firth_logit(
    formula: str,
    data: Frame,
    subset: Subset = None,
    *,
    freq_weights: Column = None,
    sample_weights: Column = None,
    groups: Column = None,
    matched: Column = None,
    random: Column = None,
    case_control: bool = False,
    offset: Column = None,
    event: Hashable = None,
    missing: Missing = "drop",
    **unknown: Unpack[NoOthers],
) -> FirthLogit:
    """A logistic model with Firth's correction, from a formula. Call ``fit`` on it.

    The parameters are those of ``ridge_logit``. For matched sets give ``matched=``, for clusters
    ``groups=``, for inverse-probability weights ``sample_weights=``, and for counts of identical
    subjects ``freq_weights=``. Each takes a column's name. For an unmatched case-control study
    give ``case_control=True``. For a random intercept write ``(1 | cluster)`` in the formula.
    """
    return FirthLogit.from_formula(**keywords(locals()))
