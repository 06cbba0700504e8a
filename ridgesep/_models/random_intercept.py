"""What the results of a model with a random intercept have, beyond those of any other."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from .._common.messages import check_alpha, listing
from .._design.inputs.data import Data
from .._design.inputs.newdata import read_new
from .._families.random_intercept import sd_limits
from .._families.random_intercept.cluster_sample import Clusters
from .._families.random_intercept.random_intercept_family import (
    RANDOM,
    cluster_of_row,
    every_cluster_has_one_outcome,
)
from .._numerics.arrays import Array
from .._report.formats.sheet import Sheet
from .._report.tables.cells import check_flag
from .._report.words import numbers
from .keywords import Column, Frame, Labels, Which
from .refused import Refused
from .results.pooled import PooledResults
from .results.profiled import Inference
from .results.single import Results

# The variance of the standard logistic distribution.
_WITHIN_A_CLUSTER = np.pi**2 / 3
# The median distance between two clusters' intercepts, in units of σ.
_MEDIAN_DISTANCE = float(np.sqrt(2) * ndtri(0.75))
# A 95% interval that spans these values of σ spans intraclass correlations from 2% to 73%.
_SLIGHT, _HUGE = 0.25, 3.0
_NAMES = ("SD of the intercepts", "Intraclass correlation", "Median odds ratio")


class _Between(Inference):
    """The variation between the clusters, for single and for pooled results."""

    def between(self, alpha: float = 0.05) -> pd.DataFrame:
        """How much the clusters differ, in three equivalent measures.

        The limits are those of the profile. The lower one is the lesser of those with and without
        the SD's prior, so it can be 0. Pooled results give the mean SD, with CLIP limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The columns are ``estimate, lower, upper``. The rows are ``sd``, the standard deviation
            σ of the intercepts; ``icc``, the intraclass correlation σ²/(σ² + π²/3); and
            ``median_or``, the median odds ratio between the higher and the lower of two clusters.
        """
        sd = self._sd(alpha)
        with np.errstate(over="ignore"):
            rows = [sd, sd**2 / (sd**2 + _WITHIN_A_CLUSTER), np.exp(_MEDIAN_DISTANCE * sd)]
        return pd.DataFrame(rows, ["sd", "icc", "median_or"], ["estimate", "lower", "upper"])

    def _sd(self, alpha: float) -> Array:
        """The estimate of σ and its limits, which are remembered and saved like any others."""
        check_alpha(alpha)
        each = [mixture.central for mixture in self._profiler.mixtures]
        searches = sd_limits.lower_limit, sd_limits.upper_limit

        def compute(sides: Array) -> tuple[Array, Array]:
            return np.array([searches[side](each, alpha) for side in sides]), np.zeros(len(sides))

        wanted = [(side, float(alpha), "sd") for side in ("lower", "upper")]
        labels = ["the intercepts' SD"] * 2
        limits = self._profiler._recall("confidence limit", wanted, labels, compute)[0]
        return np.array([np.mean([sd_limits.estimate_of(fits) for fits in each]), *limits])

    def _tables(self, alpha: float, labels: Labels) -> list[Sheet]:
        estimates, *others = super()._tables(alpha, labels)
        sd, icc, _ = self.between(alpha).to_numpy().tolist()
        cells = [
            [numbers.coefficient(value) for value in sd],
            [numbers.coefficient(value) for value in icc],
            [numbers.ratio(_MEDIAN_DISTANCE * value) for value in sd],
        ]
        level = numbers.percent(alpha)
        between = Sheet.of(
            ["", "estimate", f"{level}|lower", f"{level}|upper"],
            [[name, *row] for name, row in zip(_NAMES, cells, strict=True)],
            "Between the clusters",
        )
        return [estimates, between, *others]

    def _further_sentences(self, alpha: float) -> list[str]:
        sd, icc, median = self.between(alpha).to_numpy().tolist()
        figures = [
            [_rounded(value) for value in sd],
            [_rounded(value) for value in icc],
            list(numbers.journal_interval(median[0], median[1], median[2], True, 2)),
        ]
        level = f"{numbers.percent(alpha)} CI "
        shown = [
            f"{estimate} ({opening}{lower}–{upper})"
            for (estimate, lower, upper), opening in zip(figures, (level, "", ""), strict=True)
        ]
        return [
            f"Between clusters: SD of the intercepts {shown[0]}, intraclass correlation "
            f"{shown[1]}, median odds ratio {shown[2]}.",
            *self._further_cautions(),
        ]

    def _further_cautions(self) -> list[str]:
        estimates = self._profiler.estimates
        sd, lower, upper = self._sd(0.05)
        if all(every_cluster_has_one_outcome(estimate.design.data) for estimate in estimates):
            return [
                "Every cluster has only one outcome, so the data put no upper bound on the "
                "intercepts' SD. Its estimate and upper limit rest on its prior, and so do the "
                "sizes of the odds ratios."
            ]
        if lower < _SLIGHT and upper > _HUGE:
            return [
                "The data say almost nothing about the intercepts' SD: they fit clusters that "
                "hardly differ, and clusters that differ greatly."
            ]
        if sd == 0:
            return [
                "The intercepts' SD is estimated as 0, so the estimates are those of a model "
                "without clusters."
            ]
        return []


def _rounded(value: float) -> str:
    """Only a true 0 reads as 0."""
    if value == 0:
        return "0"
    return f"{value:.1g}" if value < 0.005 else f"{value:.2f}"


class PooledRandomInterceptResults(_Between, PooledResults):
    """Fits with a random intercept to imputed data sets. They have ``between`` too."""

    random_effects = Refused("each imputed data set has its own. See those of .results.")


class RandomInterceptResults(_Between, Results):
    """A logistic regression with a random intercept. Its odds ratios are within a cluster.

    Risks, predictions, fitted values and residuals are averaged over the intercepts.
    """

    _pooled = PooledRandomInterceptResults

    @property
    def random_effects(self) -> pd.DataFrame:
        """By cluster: the mean ``coef`` of its intercept given its data, and that one's ``se``.

        Both take the coefficients and the SD as known. A saved result numbers its clusters.
        """
        design, central = self._estimate.design, self._estimate.mixture.central
        sample = design.problem.sample
        assert isinstance(sample, Clusters)
        beta = np.where(self._estimate.converged, central.maximum.beta[0], np.nan)
        beta[-1] = sd_limits.estimate_of(central)
        with np.errstate(all="ignore"):
            mean, deviation = sd_limits.marginal_of(central.objective).intercepts(beta)
        first_rows = np.unique(cluster_of_row(design.data), return_index=True)[1]
        distinct = sample.cluster_of_row[design.group[first_rows]]
        columns = {"coef": mean[distinct] + 0.0, "se": deviation[distinct]}
        return pd.DataFrame(columns, design.data.units()[1])

    def predict(
        self,
        exog: Frame = None,
        transform: bool = True,
        *,
        offset: Column = None,
        which: Which = "mean",
        conditional: bool = False,
    ) -> pd.Series:
        """Predicted risks, averaged over the intercepts. See ``get_prediction`` for the arguments.

        With ``conditional=True`` each row gets its own cluster's intercept instead, from
        ``random_effects``. New rows then need the clusters' column. Without it, ``which="linear"``
        gives the logit in a cluster whose intercept is 0.
        """
        check_flag("conditional", conditional)
        if not conditional or which not in ("mean", "linear"):
            return super().predict(exog, transform, offset=offset, which=which)
        logit = super().predict(exog, transform, offset=offset, which="linear")
        data, intercepts = self._estimate.design.data, self.random_effects["coef"].to_numpy()
        if exog is None:
            logit += intercepts[cluster_of_row(data)]
        else:
            complete, cluster = _clusters_of(data, exog, offset, transform)
            own = np.full(len(logit), np.nan)
            own[complete] = intercepts[cluster]
            logit += own
        return expit(logit) if which == "mean" else logit


def _clusters_of(data: Data, new: Frame, offset: Column, transform: bool) -> tuple[Array, Array]:
    """Which of the new rows are complete, and the position of each of those among the clusters."""
    source = data.sources.get(RANDOM)
    by_hand = 'Add random_effects["coef"] to predict(new, which="linear") yourself.'
    if source is None or not transform or isinstance(new, np.ndarray):
        raise ValueError(
            "conditional=True needs the new rows' clusters, which it reads from a frame, in the "
            f"column that a formula names in (1 | cluster). {by_hand}"
        )
    if data.study.labels is None:
        raise ValueError(
            "conditional=True needs the clusters' labels, which are not saved, since they may "
            "identify people. Fit the model again, or predict the fitted rows."
        )
    rows = read_new(data, new, offset, others=[source])
    if not rows.complete.any():
        return rows.complete, np.zeros(0, dtype=np.intp)
    labels = pd.Index(rows.columns[source].to_numpy(object))
    cluster = pd.Index(data.units()[1].to_numpy(object)).get_indexer(labels)
    if (cluster < 0).any():
        raise ValueError(
            f"The column {source!r} has {listing(labels[cluster < 0].unique())}, which the model "
            "was not fitted to. For a new cluster leave conditional=True out, which averages over "
            "the intercepts."
        )
    return rows.complete, cluster
