"""The ``fit`` methods that are the same for every kind of outcome.

A public class derives from one of these, and from the base class that reads its family's data.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Literal, Unpack

from .._common.messages import suggest
from .._inference.fit.method import Method
from .base import Model
from .keywords import Interval, SolverOptions, Standardize, fit_options, keywords, plain_signature
from .results.single import Results

_PRIORS_BY_TERM = ("prior_or", "prior_rr", "prior_hr")
_RIDGE_OPTIONS = ("log_f", *_PRIORS_BY_TERM, "prior_family", "lam", "tuning", "estimate")
# The options of ``RidgeLogit.fit`` that choose λ from the data, or serve a rule that does.
_TUNING_OPTIONS = (
    "tuning",
    "df",
    "n_boot",
    "rng",
    "focus",
    "bias",
    "true_params",
    "grid",
    "folds",
    "validation",
    "edf",
)


class FirthModel(Model):
    """A model with Firth's penalty."""

    _penalty = "firth"

    @plain_signature
    def fit(
        self,
        correction: Literal["flic", "flac"] | None = None,
        *,
        progress: bool = True,
        **others: Unpack[SolverOptions],
    ) -> Results:
        """Fit the model.

        Parameters
        ----------
        correction : {None, "flic", "flac"}
            Either makes the model predict as many events as were observed. FLIC needs an
            intercept, and FLAC a logistic model.
        progress : bool
            Whether slow work shows a progress bar on a terminal or in a notebook.
        start_params, disp, maxiter, full_output, method : optional
            Accepted as statsmodels' models accept them. The result depends on none.
        """
        data = self._design.data
        for option in fit_options(others, data.study):
            hint = suggest(option, ["correction", "progress"])
            if option in _RIDGE_OPTIONS:
                right = data.family.ratio.prior_option if option in _PRIORS_BY_TERM else option
                if option == "tuning" and "tuning" in data.family.lacks:
                    right = "log_f"
                hint = (
                    "Firth's penalty is a prior itself. "
                    f"Use {data.family.ridge_model}(...).fit({right}=...)."
                )
            elif option in asdict(data.family):
                hint = "Give it to the model."
            raise TypeError(f"A Firth model's fit() has no option {option!r}. {hint}")
        return self._fit(Method.of({"correction": correction}), progress)


class PriorModel(Model):
    """A ridge model whose penalty the user fixes, since it has no rule that tunes λ."""

    _penalty = "ridge"

    @plain_signature
    def fit(
        self,
        *,
        log_f: float | None = None,
        prior_rr: Interval | Mapping[str, Interval] | None = None,
        prior_hr: Interval | Mapping[str, Interval] | None = None,
        lam: float | None = None,
        prior_family: Literal["normal", "log-F"] | None = None,
        standardize: Standardize | None = None,
        unpenalized: str | Iterable[str] | None = None,
        estimate: Literal["mean", "median", "mode"] | None = None,
        progress: bool = True,
        **others: Unpack[SolverOptions],
    ) -> Results:
        """Fit the model with one of ``log_f``, a prior interval and ``lam``.

        Parameters
        ----------
        log_f : float
            The prior log-F(m, m) on every penalized column. 2 is ratios of 1/39 to 39, and 1 is
            1/648 to 648.
        prior_rr, prior_hr : (lower, upper), or a dict of these by term
            A 95% prior interval for the ratios per unit, such as ``(1/40, 40)`` or
            ``{"x": (1, 16)}``. The first is for rate ratios, and the second for hazard ratios.
            Terms that a dict leaves out are not penalized.
        lam : float
            A fixed ridge penalty. 0 is maximum likelihood.
        prior_family : {"normal", "log-F"}
            With a prior interval. The tails of log-F are heavier, so data can overrule it.
        standardize : {"unit", "gelman", "none"}, optional
            The scale that is penalized: by default "gelman" for ``log_f``, "none" for a prior
            interval and "unit" for ``lam``. Results are on the data's own scale.
        unpenalized : list of str, optional
            Terms that are not shrunk, beside any intercept.
        estimate : {"mode", "mean", "median"}
            The posterior's, by default the mode. A mean or a median is reported everywhere, with
            equal-tailed credible limits.
        progress, start_params, disp, maxiter, full_output, method
            As for ``FirthLogit.fit``.
        """
        given = keywords(locals(), "progress", "others")
        family = self._design.data.family
        prior = family.ratio.prior_option
        options = {option: value for option, value in given.items() if value is not None}
        options |= fit_options(others, self._design.data.study)
        choices = (
            f"Give log_f=1 for a weak prior on every term, {prior}= for your own 95% interval of "
            f"{family.ratio.name}s, or lam= for a fixed penalty. Or use {family.firth_model}."
        )
        known = [option for option in given if option == prior or option not in _PRIORS_BY_TERM]
        for option in options:
            if option in known:
                continue
            if option in _TUNING_OPTIONS:
                raise ValueError(
                    f"{option}= belongs to the rules that tune lambda, which have not been studied "
                    f"for {family.regression}. {choices}"
                )
            hint = suggest(option, [*known, "progress"])
            if option == "correction":
                hint = f"It belongs to {family.firth_model}."
            elif option in _PRIORS_BY_TERM:
                hint = f"This model has {family.ratio.name}s, so use {prior}=."
            elif option in asdict(family):
                hint = "Give it to the model."
            raise TypeError(f"fit() has no option {option!r}. {hint}")
        if not options.keys() & {"log_f", prior, "lam"}:
            raise ValueError(f"{family.ridge_model} has no default penalty. {choices}")
        return self._fit(Method.of(options, prior), progress)
