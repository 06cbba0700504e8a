"""The results of one fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri
from statsmodels.base.model import GenericLikelihoodModelResults

from ..._common.messages import listing
from ..._common.warning_classes import TuningWarning, warn
from ..._design.inputs.newdata import read_new
from ..._inference.fit.diagnosis import Separation
from ..._inference.fit.estimate import Estimate
from ..._inference.fit.fitting import null_loglikelihood
from ..._inference.intervals.hypotheses import overall
from ..._numerics.arrays import Array
from ..._numerics.profile.track import deviances
from ..._report.plots import figures
from ..._report.tables import coefficients
from ..._report.tables.records import TuningRecord
from ..._report.tables.summary import Report
from ..._report.words import wording
from ..keywords import Column, Frame, Labels, Which, plain_signature
from ..refused import NotForResults
from ..saving import Storable, restore
from .lr_tests import Terms
from .margeff import MarginalEffects
from .predictions import Prediction
from .profiled import Inference
from .residuals import Residuals
from .validating import Validating

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Results(
    Inference,
    Residuals,
    Validating,
    Storable,
    NotForResults,
    GenericLikelihoodModelResults,
    kind="results",
):
    """A penalized logistic regression, with profile-likelihood or CLIP inference.

    Attributes
    ----------
    model : FirthLogit or RidgeLogit
        A copy of the model whose ``loglike``, ``score`` and ``hessian`` include the penalty.
    nobs : float
        The number of subjects, which weights and grouped counts make differ from the rows.
    separation : Separation
        As from ``detect_separation``.
    """

    scale = 1.0
    use_t = False
    # The class of several such results when pooled, if it is not the usual one.
    _pooled: ClassVar[Any] = None

    def __init__(self, model: Any, estimate: Estimate, progress: bool) -> None:
        # The inherited constructors only set attributes that are properties here.
        self.model, self._estimate = model, estimate
        self._follow([estimate], progress)
        self.separation = Separation(estimate.design, self._profiler.watch)
        self.nobs = estimate.design.data.subjects
        self.k_constant = model.k_constant
        self.use_t = not estimate.mixture.effects.plain
        self.cov_type = "jackknife" if self.use_t else "nonrobust"
        if (tuning := estimate.tuning) is not None and tuning.draws is not None:
            self._profiler.failed |= bool(np.isnan(tuning.draws).any())

    @property
    def tuning(self) -> TuningRecord | None:
        """How λ was chosen; ``None`` for Firth's correction."""
        tuned = self._estimate.tuning is not None
        return TuningRecord(self, self._estimate, self._progress) if tuned else None

    @property
    def mle_retvals(self) -> dict[str, bool]:
        """``converged``, where users of statsmodels look for it."""
        return {"converged": self.converged}

    @property
    def lam(self) -> float | pd.Series | None:
        """The ridge penalty: a Series if it differs by term, m under log-F, ``None`` for Firth."""
        if (tuning := self._estimate.tuning) is None:
            return None
        if tuning.details.get("by_term"):
            return pd.Series(tuning.lam * tuning.penalty.weight, self._names)
        return tuning.lam

    @plain_signature
    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: Terms | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> Any:
        """H⁻¹ for Firth and (H + λP)⁻¹ for ridge, times any design effects, as a frame.

        No profile interval or p-value rests on it. As in statsmodels, ``column`` picks terms, and
        ``r_matrix`` gives the array R V R', or R V ``other``'.
        """
        if (column is not None and r_matrix is not None) or (
            other is not None and r_matrix is None
        ):
            raise ValueError("Give column= alone, or r_matrix= with or without other=.")
        matrix = self._estimate.covariance(self._identity)
        absent = ~np.isfinite(self._profiler.fitted(self._identity))
        matrix[absent] = matrix[:, absent] = np.nan
        matrix = matrix * (1.0 if scale is None else scale) if cov_p is None else np.asarray(cov_p)
        if r_matrix is not None:
            return (
                np.asarray(r_matrix) @ matrix @ np.transpose(r_matrix if other is None else other)
            )
        rows = self._variables.positions(column, "column=")
        frame = pd.DataFrame(matrix, self._names, self._names).iloc[rows, rows]
        return frame.iloc[0, 0] if np.isscalar(column) and len(rows) == 1 else frame

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The same as ``cov_params()``."""
        return self.cov_params()

    @property
    def bse(self) -> pd.Series:
        """Descriptive standard errors, from ``cov_params()``."""
        if self._estimate.vanished and (absent := self._profiler.absent(self._identity)).any():
            warn(
                f"The penalty vanished, so there is no estimate for "
                f"{listing(np.array(self._names)[absent])}. What params and bse hold for that, and "
                "summary_col prints, is only where the grid ended. Report summary() or table().",
                TuningWarning,
            )
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self._names)

    @property
    def tvalues(self) -> pd.Series:
        """The normal deviates that match ``pvalues``; they are not ``params / bse``."""
        tail = self._profiler.tails(self._identity, self._names, np.zeros(len(self._names)))[0]
        return pd.Series(np.copysign(ndtri(np.abs(tail)), tail), self._names)

    @property
    def llf(self) -> float:
        """The penalized log-likelihood."""
        estimate = self._estimate
        return float(estimate.mixture.central.maximum.value[0] + estimate.likelihood.left_out)

    @property
    def llnull(self) -> float:
        """The penalized log-likelihood with all slopes at zero."""
        estimate = self._estimate
        slopes = overall(estimate.design) @ estimate.mixture.basis
        with np.errstate(all="ignore"):
            return self.llf - (
                deviances(estimate.mixture.central, slopes)[0] / 2 if len(slopes) else 0
            )

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo-R², 1 − ``llf_unpenalized`` / that of the intercept-only model.

        The penalty is left out, since Firth's changes with the covariates' units.
        """
        constant = self._family.loglike_constant(self._estimate.design.data)
        return 1 - self.llf_unpenalized / (null_loglikelihood(self._problem) + constant)

    @cached_property
    def llf_unpenalized(self) -> float:
        """The log-likelihood at the estimate, without the penalty."""
        beta = np.append(self._estimate.working, self._estimate.further)
        prior = self._problem.family.prior_of_further(self._estimate.further)
        constant = self._family.loglike_constant(self._estimate.design.data)
        return float(self._problem.likelihood().at(beta[None]).value[0]) + constant - prior

    @cached_property
    def df_effective(self) -> float:
        """tr(S²) with S = H(H + λP)⁻¹, or tr(S) after ``df=`` or ``edf="trace"``; Firth: p."""
        if (tuning := self._estimate.tuning) is None:
            return float(len(self._names) + len(self._estimate.further))
        return float(tuning.penalty.degrees(self._estimate.mixture.central, tuning.edf)[1][0])

    @property
    def df_model(self) -> float:
        """``df_effective``, less the intercept."""
        return float(self.df_effective - self.k_constant)

    @property
    def df_resid(self) -> float:
        """``nobs``, less ``df_effective``."""
        return self.nobs - self.df_effective

    @property
    def aic(self) -> float:
        """−2 ``llf_unpenalized`` + 2 ``df_effective``."""
        self._estimate.design.data.require("AIC", "independence")
        return 2 * (self.df_effective - self.llf_unpenalized)

    @property
    def bic(self) -> float:
        """−2 ``llf_unpenalized`` + log(``nobs``) ``df_effective``."""
        self._estimate.design.data.require("BIC", "independence")
        return float(np.log(self.nobs) * self.df_effective - 2 * self.llf_unpenalized)

    def mc_error(self, alpha: float = 0.05) -> pd.DataFrame:
        """For B-tuning, how much each number would vary from one seed to the next.

        Returns
        -------
        DataFrame
            The Monte Carlo standard errors of ``coef``, ``lower``, ``upper`` and ``pvalue``.
            That of λ is ``tuning.mc_error``.
        """
        return pd.DataFrame(
            self._mc_errors(alpha), self._names, ["coef", "lower", "upper", "pvalue"]
        )

    def _mc_errors(self, alpha: float) -> Array:
        estimate, profiler = self._estimate, self._profiler
        names, identity, draws = self._names, self._identity, estimate.mixture.draws
        if draws is None or estimate.tuning is None:
            raise ValueError('Only tuning="B" has Monte Carlo error. This fit has none to report.')
        # The estimate moves with the mean λ, at the rate −(H + λP)⁻¹ P β.
        pull = estimate.inner_covariance @ (estimate.tuning.penalty.shape * estimate.working)
        coef = np.abs(estimate.mixture.basis @ pull) * np.std(draws)
        present = np.flatnonzero(~profiler.absent(identity))
        if profiler.by_mode:
            coef[present] = profiler.modes(identity[present], [names[j] for j in present])[1]
        coef[profiler.absent(identity)] = np.nan
        limits = profiler.limits(identity, names, alpha)[1]
        pvalue = 2 * profiler.tails(identity, names, np.zeros(len(names)))[1]
        return np.column_stack([coef, limits, pvalue]) / np.sqrt(max(len(draws) - 1, 1))

    def summary(
        self,
        alpha: float = 0.05,
        *,
        labels: Labels = None,
        title: str | None = None,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
    ) -> Report:
        """The table to publish, with what was done to get it.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        labels : dict, optional
            Your own names for variables or coefficients. With it, rows read 'Centre: b (vs a)'.
        title, yname, xname : optional
            As in statsmodels: your own title, name of the outcome, and names of all coefficients.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        estimate = self._estimate
        if xname is not None:
            if len(xname) != len(self._names) or labels:
                raise ValueError(
                    f"xname= needs one name for each of {listing(self._names)}, and no labels=."
                )
            labels = dict(zip(self._names, xname, strict=True))
        data = estimate.design.data
        if yname is not None:
            data = replace(data, outcome=replace(data.outcome, name=yname))
        with self._profiler.watch():
            body = self._tables(alpha, labels)
            if estimate.mixture.draws is not None:
                body.append(
                    coefficients.monte_carlo(self._shown(labels), self._mc_errors(alpha).tolist())
                )
            test = self._overall_note()
            facts = [
                *wording.data_facts(data),
                ("Separation", self.separation.kind),
                *wording.penalty_facts(estimate, self.tuning.mc_error if self.tuning else None),
                ("Converged", "yes" if self.converged else "NO (see NaN)"),
            ]
            notes = [self.separation._sentence()] if self.separation.kind != "none" else []
            notes += [*test, wording.interval_note([estimate])]
            notes += wording.footer([estimate], self._shown(labels))
            notes += self._further_cautions()
        return Report(
            title or wording.title(estimate), facts, body, notes, self.summary_frame(alpha)
        )

    def predict(
        self,
        exog: Frame = None,
        transform: bool = True,
        *,
        offset: Column = None,
        which: Which = "mean",
    ) -> pd.Series:
        """Predicted probabilities. The arguments are those of ``get_prediction``."""
        return self.get_prediction(exog, transform, offset=offset, which=which).predicted

    def get_prediction(
        self,
        exog: Frame = None,
        transform: bool = True,
        *,
        offset: Column = None,
        which: Which = "mean",
        method: Literal["profile", "wald"] = "profile",
    ) -> Prediction:
        """Predicted probabilities with intervals. A row with a missing value gives NaN.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows, in the form in which the model got its own. By default the fitted rows.
        transform : bool
            False if ``exog`` holds rows of the design matrix, as a plain array always does.
        offset : array_like, float or str, optional
            Needed if the model's offset was given as values rather than as a column name.
        which : {"mean", "linear"}
            Probabilities, or logits.
        method : {"profile", "wald"}
            Profile intervals (CLIP for B-tuning) take a search per distinct row. Wald intervals on
            the logit scale are immediate, but poor where the data are sparse.

        Returns
        -------
        Prediction
            With ``predicted``, ``conf_int(alpha)`` and ``summary_frame(alpha)``.
        """
        self._estimate.design.data.require("A prediction", "fitted values", "population means")
        with self._profiler.watch():
            rows = read_new(self._estimate.design.data, exog, offset, transform)
            return Prediction(self, rows, which, method)

    def get_margeff(
        self,
        at: Literal["overall", "mean", "median", "zero", "all"] = "overall",
        method: Literal["dydx", "eyex", "dyex", "eydx"] = "dydx",
        atexog: Mapping[Any, object] | ArrayLike | None = None,
        dummy: bool = False,
        count: bool = False,
    ) -> MarginalEffects:
        """Marginal effects with the options of statsmodels' ``Logit``, and Wald intervals.

        Each variable is moved through the formula, so there is one row per number or level.
        ``atexog`` maps variables to values. Weights and offsets are respected; at a
        single point the offset is its mean. ``effects`` has profile intervals.
        """
        return MarginalEffects(self, at, method, atexog, dummy, count)

    def plot_tuning(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the criterion, or for B the resamples' λ, with the choice. Returns the figure."""
        tuning, record = self._estimate.tuning, self.tuning
        if tuning is not None and tuning.draws is not None:
            return figures.tuning_draws(tuning.draws, tuning.lam, ax)
        if tuning is None or record is None or (path := record.path) is None:
            raise ValueError("This fit was not tuned. Fit with tuning= to get a tuning plot.")
        return figures.tuning_curve(path, tuning.lam, tuning.boundary, ax)

    @property
    def _results(self) -> Any:
        """The unlabelled values, which statsmodels' MICE looks for here."""
        covariance = self.cov_params().to_numpy()
        return SimpleNamespace(params=self.params.to_numpy(), cov_params=lambda: covariance)

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> "Results":
        model = restore({**state, "kind": "model"})
        return model._results(model, model._estimate, state["progress"])._resumed(state)

    def _state(self) -> dict[str, Any]:
        own = {"progress": self._progress, "numbers": self._profiler.memory.export()}
        return {**self.model._state(), "kind": "results", **own}

    def __repr__(self) -> str:
        model = wording.model_line(self._estimate.design.data)[1]
        return f"<{wording.title(self._estimate)}: {model}; see .summary()>"
