"""The posterior summaries that single and pooled results share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._common.messages import check_alpha
from ..._inference.fit import posterior
from ..._inference.fit.number_cache import digest
from ..._inference.intervals.combinations import read_combinations
from ..._inference.intervals.profiler import Profiler
from ..._numerics.arrays import Array
from ..._numerics.profile import search
from ..._report.tables.records import noted
from ..keywords import Combinations, plain_signature

_SUMMARIES = ["mean", "median", "lower", "upper", "prob_positive"]


class Posterior:
    _profiler: Profiler

    @plain_signature
    def posterior(
        self, combinations: Combinations | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Posterior means, medians and credible intervals, side by side.

        ``fit(estimate="mean")`` reports one of them everywhere, and also for risks.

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
            posterior.require_prior(estimate, "posterior()")
        problem = estimates[0].design.problem
        if combinations is None:
            labels = list(problem.names)
            contrasts, level = np.eye(len(labels)), np.zeros(len(labels))
        else:
            labels, contrasts, level = read_combinations(problem.variables, combinations)
        table = self._summaries(contrasts, labels, level, alpha)
        table[:, :4] -= level[:, None]
        with np.errstate(over="ignore", under="ignore"):
            table = np.hstack([table, np.exp(table[:, 1:4])])
        frame = pd.DataFrame(table, labels, [*_SUMMARIES, *problem.family.ratio.columns])
        return noted(frame, f"The {problem.family.ratio.name} is the posterior median's.")

    def _summaries(
        self, contrasts: Array, labels: Sequence[str], level: Array, alpha: float
    ) -> Array:
        """The mean, median, limits and probability above ``level`` of each contrast.

        They pass through the result's cache, so that they are saved with it and checked after
        loading.
        """
        fits = [posterior.as_posterior(estimate, "mean") for estimate in self._profiler.estimates]
        profiler = Profiler(fits, self._profiler.watch)
        lower, upper, tail = np.full((3, len(labels)), np.nan)
        with profiler.watch():
            mean = profiler.points(contrasts, labels)
            sound = np.flatnonzero(~np.isnan(mean))  # The others have been warned of.
            if named := [labels[k] for k in sound.tolist()]:
                lower[sound], upper[sound] = profiler.limits(contrasts[sound], named, alpha)[0].T
                tail[sound] = profiler.tails(contrasts[sound], named, level[sound])[0]
        median = posterior.medians(fits, contrasts, posterior.quantile_table(fits, contrasts))
        table = np.column_stack([mean, median, lower, upper, search.above(tail)])
        self._profiler.failed |= profiler.failed
        wanted = [
            [(f"posterior {kind}", float(alpha), digest(row, z)) for kind in _SUMMARIES]
            for row, z in zip(contrasts, level, strict=True)
        ]
        shown = {
            key: f"{label} ({kind})"
            for own, label in zip(wanted, labels, strict=True)
            for key, kind in zip(own, _SUMMARIES, strict=True)
        }
        found = {
            key: (value, 0.0)
            for own, row in zip(wanted, table.tolist(), strict=True)
            for key, value in zip(own, row, strict=True)
        }
        self._profiler.memory.learn("posterior", found, list(shown.values()))
        return np.array([[found[key][0] for key in own] for own in wanted])
