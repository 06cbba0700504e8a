"""How well linear predictors foretell outcomes: c, the Brier score, and calibration.

Each row of ``eta`` is one model's predictions for the cells, and each row of ``weight`` says how
much every cell counts.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, expit, logit, ndtri, stdtrit

from ..._design.inputs.family import Family
from ..._design.inputs.from_input import from_arrays
from ..._design.problems.design import make_design
from ..._numerics.arrays import Array, dot, nan_unless_finite
from ..._numerics.logistic import moments
from ..._numerics.objectives.objective import Evaluation, Objective
from ..._numerics.rows.sample import Counts, Sample
from ..._numerics.solver.newton import maximize
from ..fit.fitting import apply
from ..fit.method import Method
from ..intervals.profiler import Profiler
from .resampling import Cells

MEASURES = ("c", "brier", "slope", "intercept", "observed/expected")
# Linear predictors this close differ by no more than the fits' own error.
TIED = 1e-9


def measures(eta: Array, y: Array, weight: Array) -> Array:
    """The ``MEASURES``, in one row for each model."""
    right, pairs = concordant(eta, y, weight)
    return np.column_stack([right / pairs, accuracy(eta, y, weight)])


def concordant(eta: Array, y: Array, weight: Array) -> tuple[Array, Array]:
    """The pairs of an event and a non-event that are in the right order, and all such pairs."""
    events, others = weight * y, weight * (1 - y)
    return dot(events, _below(eta, others)), events.sum(axis=1) * others.sum(axis=1)


def _below(eta: Array, weight: Array) -> Array:
    """For each cell, the weight of those with a lower prediction, and half of those tied."""
    order, (k, m) = np.argsort(eta, axis=1), eta.shape
    rises = np.diff(np.take_along_axis(eta, order, 1), prepend=-np.inf) > TIED
    rank = np.empty((k, m), dtype=np.intp)
    np.put_along_axis(rank, order, rises.cumsum(axis=1) - 1 + m * np.arange(k)[:, None], 1)
    tied = np.bincount(rank.ravel(), weight.ravel(), k * m).reshape(k, m)
    return (tied.cumsum(axis=1) - tied / 2).take(rank)


def accuracy(eta: Array, y: Array, weight: Array) -> Array:
    """The Brier score, the calibration slope, the intercept at a slope of 1, and observed/expected.

    The slope is infinite if the predictions separate the outcomes, and NaN if they are all equal.
    """
    weight = weight / weight.sum(axis=1, keepdims=True)
    (low0, high0), (low1, high1) = (
        (eta.min(axis=1, where=has, initial=np.inf), eta.max(axis=1, where=has, initial=-np.inf))
        for has in ((weight > 0) & (y == level) for level in (0, 1))
    )
    up, down = high0 <= low1 + TIED, high1 <= low0 + TIED
    slope = np.where(up == down, np.nan, np.where(up, np.inf, -np.inf))
    rate, mean = logit(weight @ y), dot(weight, eta)
    centred = eta - mean[:, None]
    spread = np.maximum(np.sqrt(dot(weight, centred**2)), TIED)
    line = _Line(centred / spread[:, None], y, weight)

    which = np.flatnonzero(~up & ~down)
    free = maximize(line, np.column_stack([rate, np.minimum(spread, 1)])[which], which=which)
    slope[which] = nan_unless_finite(free.beta[:, 1] / spread[which], free.value)
    start = np.column_stack([np.where(spread > 3, mean, rate), spread])
    fixed = maximize(line, start, normals=np.tile([0.0, 1.0], (len(eta), 1, 1)))
    intercept = nan_unless_finite(fixed.beta[:, 0] - mean, fixed.value)
    risk = expit(eta)
    with np.errstate(divide="ignore"):
        ratio = weight @ y / dot(weight, risk)
    return np.column_stack([dot(weight, (y - risk) ** 2), slope, intercept, ratio])


class _Line(Objective):
    """The log-likelihood of an intercept and a slope, where each problem has its own covariate."""

    def __init__(self, x: Array, y: Array, weight: Array) -> None:
        self.x, self.sign, self.weight = x, 2.0 * y - 1, weight
        self.counts = Counts(y, np.ones(len(y)))
        self.sample = Sample(np.ones((len(y), 1)), self.counts, None)

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        x, weight = self.x[which], self.weight[which]
        margin = self.sign * (beta[:, :1] + beta[:, 1:] * x)
        rows = moments(margin)
        value = dot(weight, np.minimum(margin, 0) - np.log1p(rows.odds))
        residual = weight * self.sign * (rows.gap + np.signbit(margin))
        w = weight * rows.variance
        wx = w * x
        sums = [w.sum(axis=1), wx.sum(axis=1), wx.sum(axis=1), dot(wx, x)]
        gradient = np.column_stack([residual.sum(axis=1), dot(residual, x)])
        return Evaluation(value, gradient, np.column_stack(sums).reshape(-1, 2, 2))


@dataclass(frozen=True, eq=False)
class Unseen:
    """One model's predictions for subjects whom it has not seen."""

    cells: Cells
    eta: Array
    family: Family

    def limits(self, values: Array, independent: bool) -> Array:
        """95% limits of the measures, which have these ``values``; NaN where there are none.

        Those of c and the Brier score are symmetric on the logit scale. Those of calibration are
        from the profile likelihood if the subjects are ``independent``, and else from the sandwich.
        Those of the ratio of observed to expected events are symmetric on the log scale.
        """
        cluster = self.cells.cluster
        with np.errstate(all="ignore"):
            point = ndtri(0.975) if cluster is None else stdtrit(cluster.max(), 0.975)
            half = point * np.sqrt(self._variances(values))[:, None] * [-1, 1]
            half[~(half[:, 1] > 1e-12)] = np.nan
            limits, share = values[:, None] + half, values[:2, None]
            limits[:2] = expit(logit(share) + half[:2] / (share * (1 - share)))
            limits[4] = values[4] * np.exp(half[4] / values[4])
        if independent:
            limits[3] = self._profile(np.ones((len(self.eta), 1)), self.eta)
            if not np.isnan(values[2]):
                limits[2] = self._profile(np.column_stack([np.ones(len(self.eta)), self.eta]))
        return limits

    def _variances(self, values: Array) -> Array:
        """From each subject's influence, which for c is DeLong's method."""
        cells, eta = self.cells, self.eta
        y, weight, (c, brier, slope, intercept, ratio) = cells.outcome, cells.weight, values
        events, others = weight * y, weight * (1 - y)
        lower, higher = _below(np.array([eta, -eta]), np.array([others, events]))
        placed = np.where(y, lower - c * others.sum(), higher - c * events.sum())
        risk = expit(eta + intercept)
        influence = np.column_stack(
            [
                placed / (events.sum() * others.sum()),
                ((y - expit(eta)) ** 2 - brier) / weight.sum(),
                self._on_slope(slope),
                (y - risk) / (weight @ (risk * (1 - risk))),
                (y - ratio * expit(eta)) / (weight @ expit(eta)),
            ]
        )
        influence *= cells.sampling[:, None]
        if cells.cluster is not None:
            sums = np.array([np.bincount(cells.cluster, cells.number * i) for i in influence.T])
            return dot(sums, sums) * (1 + 1 / cells.cluster.max())
        n = np.full(influence.shape, cells.number.sum())
        n[:, 0] = np.bincount(y, cells.number)[y]
        return cells.number @ (influence**2 * n / (n - 1))

    def _on_slope(self, slope: float) -> Array:
        y, weight, eta = self.cells.outcome, self.cells.weight, self.eta
        if not np.isfinite(slope):
            return np.full(len(y), np.nan)
        risk = expit(slope * eta + accuracy(slope * eta[None], y, weight[None])[0, 2])
        information = weight * risk * (1 - risk)
        centred = eta - information @ eta / information.sum()
        return centred * (y - risk) / (information @ centred**2)

    def _profile(self, exog: Array, offset: Array | None = None) -> Array:
        """The limits of the last column's coefficient."""
        data = from_arrays(
            self.family, self.cells.outcome, exog, freq_weights=self.cells.number, offset=offset
        )
        profiler = Profiler([apply(Method.of({"lam": 0.0}), make_design(data))])
        return profiler.limits(np.eye(exog.shape[1])[-1:], ["the calibration"], 0.05)[0][0]


def rates_differ(cells: Cells) -> bool:
    """Whether the labels' event rates differ, by Pearson's test at 5%."""
    events, size = (np.bincount(cells.label, cells.number * y) for y in (cells.outcome, 1))
    rate = events.sum() / size.sum()
    statistic = ((events - rate * size) ** 2 / size).sum() / (rate * (1 - rate))
    return bool(chdtrc(len(size) - 1, statistic) < 0.05)


def margin_of_c(c: float, cells: Cells) -> float:
    """Half the 95% interval of a test on as many independent subjects, after Hanley and McNeil."""
    others, events = np.bincount(cells.outcome, cells.number, 2)
    # Their variance vanishes at c = 1, which few events cannot establish.
    c = min(max(c, 0.5), 0.9)
    spread = c * (1 - c) + (events - 1) * (c / (2 - c) - c**2)
    spread += (others - 1) * (2 * c**2 / (1 + c) - c**2)
    return float(ndtri(0.975) * np.sqrt(max(spread, 0) / (events * others)))
