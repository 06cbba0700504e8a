"""The posterior summaries that single and pooled results share."""

import numpy as np
import pandas as pd

from ..._inference import posterior
from ..._inference.combinations import read_combinations
from ..._inference.profiler import Profiler
from ..._messages import check_alpha, listing
from ..._report.tables.records import noted
from ..._warnings import ConvergenceWarning, warn
from ..keywords import Combinations

_RATIOS = ["odds_ratio", "or_lower", "or_upper"]


class Posterior:
    _profiler: Profiler

    def posterior(
        self, combinations: Combinations | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Posterior means, medians and credible intervals, by Laplace's approximation.

        The prior must have been fixed beforehand, by ``log_f``, ``prior_or`` or ``lam``. It is flat
        for the intercept and for unpenalized terms. Pooled results give the mixture, in equal
        shares, of the imputed data sets' posteriors.

        Parameters
        ----------
        combinations : str, dict, array or a list of these, optional
            Names of coefficients, or combinations as for ``contrast``. By default every
            coefficient.
        alpha : float
            The posterior probability outside the interval, half of it on each side.

        Returns
        -------
        DataFrame
            Columns ``mean, median, lower, upper`` as log odds ratios; ``prob_positive``, the
            probability of an odds ratio above 1; and the median and the limits as odds ratios,
            ``odds_ratio, or_lower, or_upper``.

        Raises
        ------
        ValueError
            For Firth's fit, a tuned penalty, a separated term with no prior, clusters and sampling
            weights.

        Warns
        -----
        ConvergenceWarning
            If a row is NaN because the approximation fails, as it can where a prior much weaker
            than ``log_f=2`` meets complete separation.

        Examples
        --------
        >>> from ridgesep import datasets, ridge_logit
        >>> res = ridge_logit("HG ~ NV + PI + EH", datasets.endometrial()).fit(log_f=2)
        >>> res.posterior("NV")[["mean", "lower", "upper"]].round(1)
            mean  lower  upper
        NV   2.9    0.7    6.2
        """
        check_alpha(alpha)
        estimates = self._profiler.estimates
        for estimate in estimates:
            posterior.require_prior(estimate)
        problem = estimates[0].design.problem
        if combinations is None:
            labels = list(problem.names)
            contrasts, level = np.eye(len(labels)), np.zeros(len(labels))
        else:
            labels, contrasts, level = read_combinations(problem.variables, combinations)
        table = posterior.recall(self._profiler, contrasts, labels, level, alpha)
        table[:, :4] -= level[:, None]
        if len(failed := np.flatnonzero(np.isnan(table[:, 0]))):
            self._profiler.failed = True
            warn(
                f"Laplace's approximation to the posterior of {listing(labels[k] for k in failed)} "
                "fails, so its values are NaN. That happens where a weak prior meets complete "
                "separation. Use a stronger prior, such as log_f=2, or conf_int().",
                ConvergenceWarning,
            )
        with np.errstate(over="ignore", under="ignore"):
            table = np.hstack([table, np.exp(table[:, 1:4])])
        frame = pd.DataFrame(table, labels, [*posterior.SUMMARIES, *_RATIOS])
        return noted(frame, "The odds ratio is the posterior median's. Laplace's approximation.")

    def _posterior_frame(self, point: str, alpha: float) -> pd.DataFrame:
        """As ``summary_frame``, with the posterior's ``point`` as the estimate and no p-value."""
        frame = self.posterior(alpha=alpha).assign(pvalue=np.nan)
        with np.errstate(over="ignore", under="ignore"):
            frame = frame.assign(coef=frame[point], odds_ratio=np.exp(frame[point]))
        return frame[["coef", "lower", "upper", "pvalue", *_RATIOS]]
