"""The likelihood with the random intercepts integrated out, and Firth's penalty on it.

The last parameter is σ itself, and not its logarithm. The intercepts σu and −σu have the same
distribution, so the likelihood is a smooth and even function of σ. An estimate of 0 is then an
ordinary maximum, which Newton's method reaches in a few steps, and no step can leave the allowed
range. The sign of σ means nothing. A maximum does not depend on this choice, since σ's prior is
added as a penalty, with no Jacobian.

The price is that the slope in σ is 0 at σ = 0 even where that is a minimum. So no search starts
there.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._numerics import progress
from ..._numerics.arrays import Array, blocks, dot, positive_definite, times
from ..._numerics.objectives.firth import Firth
from ..._numerics.objectives.objective import Evaluation, Likelihood
from ..._numerics.objectives.rowwise_firth import RowwiseFirth
from ..._numerics.rows.sample import Counts, Sample
from ..binomial.binomial_likelihood import Binomial
from .cluster_sample import Clusters, Panel
from .quadrature import Integrands, Rule, integrate

# The shape and the rate of a gamma density.
SdPrior = tuple[float, float] | None

# The nodes grow in number with σ. Beyond this the likelihood is NaN, so that searches turn back.
LARGEST_SD = 1000.0
# The least σ from which a search starts. A prior drives it away from 0, and needs less room.
_LEAST_START, _LEAST_START_WITH_PRIOR = 0.3, 0.02
_BLOCK = 2**15
_ROUNDING = 1e-9
# As in ``restart_check.py``: a maximum is in doubt if the penalty undoes this share of the
# curvature.
_LEAST_CONVEXITY = 0.4


def log_prior(prior: SdPrior, sd: Array) -> tuple[Array, Array, Array]:
    """The log density of each σ up to a constant, its slope, and its negative second derivative."""
    if prior is None:
        return np.zeros(len(sd)), np.zeros(len(sd)), np.zeros(len(sd))
    power, rate = prior[0] - 1, prior[1]
    value = power * np.log(np.abs(sd)) - rate * np.abs(sd)
    return value, power / sd - rate * np.sign(sd), power / sd**2


@dataclass(frozen=True, eq=False)
class Marginal(Likelihood):
    """The log-likelihood of the ``clusters``, with the ``prior`` of σ added.

    ``sample`` has their rows with a column of zeros for σ. For the profile of σ itself it is
    ``one_sided``: a negative σ gives NaN, and starts are left where they are.
    """

    clusters: Clusters
    prior: SdPrior
    one_sided: bool = False

    concave: ClassVar[bool] = False
    rough_is_concave: ClassVar[bool] = False

    @classmethod
    def of(cls, clusters: Clusters, counts: Counts, prior: SdPrior) -> "Marginal":
        return cls(clusters.widened, counts, clusters, prior)

    @property
    def levels(self) -> None:
        """A cluster ties the levels of a factor together, so the curvature is no arrow matrix."""
        return None

    def runs(self, count: int, full: bool = True) -> Iterator[slice]:
        rows, p = self.sample.x.shape
        for run in blocks(count, max(rows, len(self.clusters.lengths) * p * p // 32), _BLOCK):
            yield run
            progress.advance()

    def starting_points(self, start: Array) -> Array:
        if self.one_sided:
            return start
        least = _LEAST_START if self.prior is None else _LEAST_START_WITH_PRIOR
        return np.column_stack([start[:, :-1], np.maximum(np.abs(start[:, -1]), least)])

    def intercepts(self, beta: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of each distinct cluster's intercept, given its data.

        ``beta`` is a single vector of parameters.
        """
        mean, deviation = np.full((2, len(self.clusters.lengths)), np.nan)
        eta, one, _ = self._rows(beta[None], np.zeros(1, dtype=np.intp))
        sd = np.abs(beta[-1:])
        for panel in self.clusters.panels:
            for rule in integrate(_integrands(panel, eta, one, sd)):
                own = panel.clusters.start + rule.clusters
                mean[own] = dot(rule.weight, rule.nodes)
                deviation[own] = np.sqrt(dot(rule.weight, (rule.nodes - mean[own, None]) ** 2))
        return sd * mean, sd * deviation

    def _rows(self, beta: Array, which: Array) -> tuple[Array, Counts, Array]:
        """By problem: the logits, the counts in one copy of each cluster, and the copies.

        The copies are read from the counts, since a refit that leaves out a cluster changes only
        those. If all problems have the same counts, the last two have a single row.
        """
        clusters = self.clusters
        eta = clusters.predictor(beta[:, :-1])
        events, trials = map(np.atleast_2d, self.counts.pick(which, slice(None)))
        copies = np.maximum.reduceat(trials / clusters.trials_of_one, clusters.starts, axis=1)
        divisor = np.where(copies > 0, copies, np.inf)[:, clusters.cluster_of_row]
        return eta, Counts(events / divisor, trials / divisor), copies

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        count, size = beta.shape
        sd = np.abs(beta[:, -1])
        allowed = sd <= LARGEST_SD
        if self.one_sided:
            allowed &= beta[:, -1] > -_ROUNDING
        sd = np.where(allowed, sd, 0.0)
        eta, one, copies = self._rows(beta, which)

        value, gradient = np.zeros(count), np.zeros((count, size))
        curvature = np.zeros((count, size, size))
        for panel in self.clusters.panels:
            each = self._of_panel(panel, _integrands(panel, eta, one, sd))
            weight = copies[:, None, panel.clusters]
            for total, part in zip((value, gradient, curvature), each, strict=True):
                total += (weight @ part.reshape(count, len(panel.rows), -1)).reshape(total.shape)

        # So far the derivatives are those in |σ|.
        sign = np.where(beta[:, -1] < 0, -1.0, 1.0)
        gradient[:, -1] *= sign
        curvature[:, -1, :] *= sign[:, None]
        curvature[:, :, -1] *= sign[:, None]
        prior, slope, bend = log_prior(self.prior, beta[:, -1])
        gradient[:, -1] += slope
        curvature[:, -1, -1] += bend
        return Evaluation(np.where(allowed, value + prior, np.nan), gradient, curvature)

    def _of_panel(self, panel: Panel, integrands: Integrands) -> Evaluation:
        """The terms of each cluster in each problem. One whose integral fails has the value NaN."""
        count, size = len(integrands.sd), self.sample.x.shape[1]
        value, gradient = np.full(count, np.nan), np.zeros((count, size))
        curvature, x = np.zeros((count, size, size)), self.sample.x[panel.rows]
        for rule in integrate(integrands):
            own = rule.clusters
            value[own] = rule.value
            gradient[own], curvature[own] = _derivatives(rule, integrands, x[own % len(x)])
        return Evaluation(value, gradient, curvature)


def _integrands(panel: Panel, eta: Array, counts: Counts, sd: Array) -> Integrands:
    """The panel's clusters, once for each problem."""
    length = panel.rows.shape[1]
    repeats = len(eta) // len(counts.trials)
    events, trials = (
        (own.take(panel.rows, axis=1) * panel.real).repeat(repeats, axis=0).reshape(-1, length)
        for own in (counts.events, counts.trials)
    )
    logits = eta.take(panel.rows, axis=1).reshape(-1, length)
    return Integrands.of(logits, events, trials, sd.repeat(len(panel.rows)))


def _derivatives(rule: Rule, integrands: Integrands, x: Array) -> tuple[Array, Array]:
    """Each cluster's gradient and curvature, by Louis's identities.

    Given u, the model is a logistic regression with u as its last covariate. The gradient is the
    mean of that model's score over u. The curvature is the mean of its information, less the
    variance of its score. ``x`` has the shape (clusters, rows, parameters), with zeros for σ.
    """
    weight, u, at, xt = rule.weight, rule.nodes, rule.at, x.swapaxes(1, 2)
    events, others = integrands.events[rule.clusters], integrands.others[rule.clusters]
    # In this form the score keeps its digits at risks near 0 and near 1.
    score = (xt * events[:, None, :]) @ at.rest - (xt * others[:, None, :]) @ at.risk
    score[:, -1] = u * at.residual
    gradient = times(score, weight)
    score -= gradient[:, :, None]

    # Each row's variance times 1, u and u², averaged over u.
    powers = at.variance @ np.stack([weight, weight * u, weight * u * u], axis=2)
    powers *= (events + others)[:, :, None]
    information = xt @ (x * powers[:, :, :1])
    information[:, -1, :] = information[:, :, -1] = (xt @ powers[:, :, 1:2])[:, :, 0]
    information[:, -1, -1] = powers[:, :, 2].sum(axis=1)
    return gradient, information - (score * weight[:, None, :]) @ score.swapaxes(1, 2)


@dataclass(frozen=True, eq=False)
class MarginalFirth(Firth):
    """The marginal likelihood, with Firth's penalty of the model without the random intercept."""

    likelihood: Marginal

    @property
    def levels(self) -> None:
        return None

    @cached_property
    def _plain(self) -> RowwiseFirth:
        return RowwiseFirth(Binomial(self.likelihood.clusters, self.counts))

    def _penalty(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        """½ log det X'WX, and its derivatives in all the parameters."""
        penalized = self._plain.evaluate(beta[:, :-1], which, exact)
        plain = self._plain.likelihood.evaluate(beta[:, :-1], which, exact)
        gradient, curvature = np.zeros(beta.shape), np.zeros((*beta.shape, beta.shape[1]))
        gradient[:, :-1] = penalized.gradient - plain.gradient
        curvature[:, :-1, :-1] = penalized.curvature - plain.curvature
        return Evaluation(penalized.value - plain.value, gradient, curvature)

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        parts = self.likelihood._evaluate(beta, which, exact), self._penalty(beta, which, exact)
        return Evaluation(*(first + second for first, second in zip(*parts, strict=True)))

    def in_doubt(self, beta: Array, normals: Array | None, which: Array | None = None) -> Array:
        """In doubt are the maxima that would be so without the random intercept.

        The marginal likelihood is flatter than that one. So if the penalty is not concave, it is
        also compared with the marginal likelihood's own curvature.
        """
        which = np.zeros(len(beta), dtype=np.intp) if which is None else which
        if not len(beta):
            return np.zeros(0, dtype=bool)
        held = None if normals is None or normals[..., -1].any() else normals[..., :-1]
        doubtful = self._plain.in_doubt(beta[:, :-1], held, which)
        exact = np.ones(len(beta), dtype=bool)
        penalty = self._penalty(beta, which, exact).curvature
        k = np.flatnonzero(~doubtful & ~positive_definite(penalty[:, :-1, :-1], held))
        if len(k):
            own = self.likelihood.evaluate(beta[k], which[k], exact[k]).curvature
            margin = (_LEAST_CONVEXITY * own + penalty[k])[:, :-1, :-1]
            doubtful[k] = ~positive_definite(margin, None if held is None else held[k])
        return doubtful

    def rows_at(self, beta: Array) -> tuple[Sample, Array, Array]:
        _, eta, weight = self._plain.rows_at(beta[:, :-1])
        return self.sample, eta, weight
