"""The score test of proportional hazards, as R's ``cox.zph`` makes it.

Each column x gets a partner x·g(t), where g is one minus the Kaplan-Meier curve just before t. The
test asks whether the partners' coefficients γ are 0. At a penalized estimate the score of β is not
0, so the part of γ's score that it explains is taken away. Without a penalty that changes nothing.
"""

from collections.abc import Sequence

import numpy as np

from ..._design.inputs.data import Data
from ..._numerics.arrays import Array, whitening
from .follow_up import entries, timeline_of
from .partial_likelihood import PartialLikelihood, outer_sums
from .risk_sets import RiskSets, make_timeline

# A direction can be tested if at least this share of its information is not β's as well.
_LEAST_SHARE = 1e-9


def score_tests(
    data: Data, sample: RiskSets, beta: Array, sets: Sequence[Sequence[int]]
) -> list[tuple[float, int]]:
    """The statistic and its degrees of freedom for each of some ``sets`` of columns."""
    at, shares, count, mean, _ = PartialLikelihood(sample, sample.counts).moments(
        beta[None], np.zeros(1, dtype=np.intp)
    )

    def information(weight: Array) -> Array:
        own = count * weight[:, None]
        return np.asarray(sample.gram(shares.totals(own).T) - outer_sums(mean, own))[0]

    by_time = _failed_before(data, timeline_of(data).time)
    by_time -= np.average(by_time[sample.terms.time], weights=count[:, 0])
    g = by_time[sample.terms.time]
    score = by_time @ (sample.terms.events @ sample.x) - (g * count[:, 0]) @ mean[:, 0]
    white, total = whitening(at.curvature[0]), information(g**2)
    cross = information(g) @ white
    score -= cross @ (at.gradient[0] @ white)
    variance = total - cross @ cross.T

    tests = []
    for columns in map(list, sets):
        block = np.ix_(columns, columns)
        axes = whitening(total[block])
        values, vectors = np.linalg.eigh(axes.T @ variance[block] @ axes)
        along, kept = score[columns] @ axes @ vectors, values > _LEAST_SHARE
        statistic = float((along[kept] ** 2 / values[kept]).sum()) if kept.any() else np.nan
        tests.append((statistic, int(kept.sum())))
    return tests


def time_of_exhaustion(data: Data) -> float | None:
    """The time at which the Kaplan-Meier curve reaches 0, if more events come after it.

    That takes late entry: the first to enter may all have the event before the others come.
    """
    event_times, survival = _kaplan_meier(data)
    at_zero = event_times[:-1][survival[:-1] == 0]
    return float(at_zero[0]) if len(at_zero) else None


def _failed_before(data: Data, times: Array) -> Array:
    """One minus the Kaplan-Meier curve just before these event times."""
    event_times, survival = _kaplan_meier(data)
    return 1 - np.append(1.0, survival)[np.searchsorted(event_times, times)]


def _kaplan_meier(data: Data) -> tuple[Array, Array]:
    """The event times of all strata together, and the survival just after each."""
    one = np.zeros(len(data.index), dtype=np.intp)
    line = make_timeline(entries(data), data.extra["exit"], data.events > 0, one)
    hazard = line.deaths(data.events * data.weights) / line.totals(data.weights)
    return line.time, np.cumprod(1 - hazard)
