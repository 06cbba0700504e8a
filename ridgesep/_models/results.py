"""The results of one fit."""

from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, ndtri, xlogy
from statsmodels.base.model import GenericLikelihoodModelResults

from .._design.newdata import read_new
from .._inference.diagnosis import Separation
from .._inference.estimate import Estimate, null_loglikelihood
from .._inference.hypotheses import overall
from .._numerics.arrays import Array
from .._numerics.constrained import deviances
from .._numerics.likelihood import loglikelihood
from .._report import plots, tables, wording
from .._report.records import TuningRecord
from .._report.report import Report
from .._storage.writing import fit_state
from . import refused
from .inference import Inference, Labels
from .margins import MarginalEffects
from .prediction import Prediction
from .refused import Refused
from .saving import Storable, restore


class LogitResults(Inference, Storable, GenericLikelihoodModelResults, kind="results"):
    """A penalized logistic regression, with profile-likelihood or CLIP inference.

    Attributes
    ----------
    model : FirthLogit or RidgeLogit
        A copy of the model whose ``loglike``, ``score`` and ``hessian`` include the penalty.
    nobs : float
        The number of subjects, which weights and grouped counts make differ from the rows.
    tuning : TuningRecord or None
        How λ was chosen; ``None`` for Firth's correction.
    separation : Separation
        As from ``detect_separation``.
    """

    use_t = False
    scale = 1.0
    cov_type = "nonrobust"

    t_test = Refused(refused.WALD)
    t_test_pairwise = Refused(refused.WALD)
    f_test = Refused(refused.WALD)
    wald_test = Refused(refused.WALD)
    wald_test_terms = Refused(refused.WALD)
    get_nlfun = Refused(refused.WALD)
    bsejac = Refused(refused.SANDWICH)
    bsejhj = Refused(refused.SANDWICH)
    covjac = Refused(refused.SANDWICH)
    covjhj = Refused(refused.SANDWICH)
    score_obsv = Refused(refused.PER_ROW)
    hessv = Refused("use model.hessian(params).")
    df_modelwc = Refused("use df_effective.")
    bootstrap = Refused("it would lose the weights and the fit's options. Use conf_int().")
    initialize = Refused("results never change. Call the model's fit() again.")
    remove_data = Refused("intervals need the rows. Only the columns in the model are kept.")

    def __init__(self, model: Any, estimate: Estimate, progress: bool) -> None:
        # The inherited constructors only set attributes that are properties here.
        self.model, self._estimate = model, estimate
        self._follow([estimate], progress)
        self.separation = Separation(estimate.design)
        self.nobs = estimate.design.data.subjects
        self.k_constant = model.k_constant
        self.tuning: TuningRecord | None = None
        if (tuning := estimate.tuning) is not None:
            self.tuning = TuningRecord(
                str(estimate.rule), str(estimate.standardize), tuning, progress
            )
            self._profiler.failed |= tuning.draws is not None and bool(np.isnan(tuning.draws).any())

    @property
    def lam(self) -> float | pd.Series | None:
        """The ridge penalty: a Series if it differs by term, and ``None`` for Firth."""
        if (tuning := self._estimate.tuning) is None:
            return None
        if tuning.details.get("by_term"):
            return pd.Series(tuning.lam * tuning.penalty.weight, self._names)
        return tuning.lam

    def cov_params(self) -> pd.DataFrame:
        """H⁻¹ for Firth and (H + λP)⁻¹ for ridge. No profile interval or p-value rests on it."""
        estimate = self._estimate
        matrix = estimate.covariance(self._identity)
        absent = ~np.isfinite(self._profiler.fitted(self._identity))
        matrix[absent] = matrix[:, absent] = np.nan
        return pd.DataFrame(matrix, self._names, self._names)

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The same as ``cov_params()``."""
        return self.cov_params()

    @property
    def bse(self) -> pd.Series:
        """Descriptive standard errors, from ``cov_params()``."""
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
        return float(estimate.mixture.central.maximum.value[0] + estimate.likelihood.constant)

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
        return 1 - self.llf_unpenalized / null_loglikelihood(self._problem.sample)

    @cached_property
    def llf_unpenalized(self) -> float:
        """The log-likelihood at the estimate, without the penalty."""
        return float(loglikelihood(self._problem.sample, self._estimate.working[None]).value[0])

    @cached_property
    def df_effective(self) -> float:
        """tr(S²) with S = H(H + λP)⁻¹, or tr(S) after ``df=`` or ``edf="trace"``; Firth: p."""
        if (tuning := self._estimate.tuning) is None:
            return float(len(self._names))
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
        return 2 * (self.df_effective - self.llf_unpenalized)

    @property
    def bic(self) -> float:
        """−2 ``llf_unpenalized`` + log(``nobs``) ``df_effective``."""
        return float(np.log(self.nobs) * self.df_effective - 2 * self.llf_unpenalized)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted probability of each row used."""
        return pd.Series(expit(self._estimate.predictor()), self._estimate.design.data.index)

    @property
    def resid_response(self) -> pd.Series:
        """The outcome, or the proportion of events, less the fitted probability."""
        data = self._estimate.design.data
        return data.events / data.trials - self.fittedvalues

    @property
    def resid_pearson(self) -> pd.Series:
        """Pearson residuals. As in statsmodels' GLM, frequency weights do not scale them."""
        data, eta = self._estimate.design.data, self._estimate.predictor()
        with np.errstate(all="ignore"):
            above = np.where(data.events > 0, data.events * np.exp(-eta / 2), 0.0)
            others = data.trials - data.events
            below = np.where(others > 0, others * np.exp(eta / 2), 0.0)
        return pd.Series((above - below) / np.sqrt(data.trials), data.index)

    @property
    def resid_dev(self) -> pd.Series:
        """Deviance residuals."""
        data, eta = self._estimate.design.data, self._estimate.predictor()
        sides = ((data.events, eta), (data.trials - data.events, -eta))
        half = sum(xlogy(n, n / data.trials) - n * log_expit(logit) for n, logit in sides)
        return pd.Series(np.copysign(np.sqrt(2 * np.abs(half)), self.resid_pearson), data.index)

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
        estimate, profiler, names, identity = (
            self._estimate,
            self._profiler,
            self._names,
            self._identity,
        )
        draws = estimate.mixture.draws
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

    def summary(self, alpha: float = 0.05, *, labels: Labels = None) -> Report:
        """The table to publish, with what was done to get it.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        labels : dict, optional
            Your own names for variables or coefficients. With it, rows read 'Centre: b (vs a)'.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        estimate = self._estimate
        with self._profiler.watch():
            body = [self._table(alpha, labels)]
            if estimate.mixture.draws is not None:
                body.append(
                    tables.monte_carlo(self._shown(labels), self._mc_errors(alpha).tolist())
                )
            test = self._overall_note()
            facts = [
                *wording.data_facts(estimate.design.data),
                ("Separation", self.separation.kind),
                *wording.penalty_facts(estimate, self.tuning.mc_error if self.tuning else None),
                ("Converged", "yes" if self.converged else "NO (see NaN)"),
            ]
            notes = [self.separation._sentence(), *test, *wording.notes(estimate)]
        return Report(wording.title(estimate), facts, body, notes)

    def predict(self, exog: Any = None, *, offset: Any = None, which: str = "mean") -> pd.Series:
        """Predicted probabilities. The arguments are those of ``get_prediction``."""
        return self.get_prediction(exog, offset=offset, which=which).predicted

    def get_prediction(
        self, exog: Any = None, *, offset: Any = None, which: str = "mean", method: str = "profile"
    ) -> Prediction:
        """Predicted probabilities with intervals. A row with a missing value gives NaN.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows, in the form in which the model got its own. By default the fitted rows.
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
        rows = read_new(self._estimate.design.data, exog, offset)
        return Prediction(self._profiler, rows, which, method)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
    ) -> MarginalEffects:
        """Marginal effects with the options of statsmodels' ``Logit``, and Wald intervals.

        Each variable is moved through the formula, so there is one row per number or level.
        ``atexog`` maps variables to values. Weights and offsets are respected; at a
        single point the offset is its mean. ``effects`` has profile intervals.
        """
        return MarginalEffects(self, at, method, atexog, dummy, count)

    def plot_tuning(self, *, ax: Any = None) -> Any:
        """Plot the criterion, or for B the resamples' λ, with the choice. Returns the figure."""
        tuning, record = self._estimate.tuning, self.tuning
        if tuning is not None and tuning.draws is not None:
            return plots.tuning_draws(tuning.draws, tuning.lam, ax)
        if tuning is None or record is None or (path := record.path) is None:
            raise ValueError("This fit was not tuned. Fit with tuning= to get a tuning plot.")
        return plots.tuning_curve(path, tuning.lam, tuning.boundary, ax)

    @property
    def _results(self) -> Any:
        """The unlabelled values, which statsmodels' MICE looks for here."""
        covariance = self.cov_params().to_numpy()
        return SimpleNamespace(params=self.params.to_numpy(), cov_params=lambda: covariance)

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> "LogitResults":
        model = restore({**state, "kind": "model"})
        return cls(model, model._estimate, state.get("progress", True))

    def _state(self) -> dict[str, Any]:
        return {"kind": "results", **fit_state(self._estimate), "progress": self._progress}

    def __repr__(self) -> str:
        model = wording.model_line(self._estimate.design.data)[1]
        return f"<{wording.title(self._estimate)}: {model}; see .summary()>"
