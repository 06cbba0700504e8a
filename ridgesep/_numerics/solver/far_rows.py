"""Finds rows that lie far from the others in some column, as a miscoded value does.

Such a row adds much to det H while its linear predictor is moderate, and nothing once that is
extreme. So Firth's objective can have two maxima: one that keeps the column's coefficient near 0
for the sake of that row, and one that gives the row up. Each looks sound from where it stands. That
is why these rows are looked for in the data, and not at a maximum.
"""

import numpy as np

from ..arrays import Array, diagonal, invert
from ..rows.sample import Counts, Sample
from .numerical_family import NumericalFamily

# Distances from the median, in median absolute deviations: a far value, and a gross outlier. For a
# normal covariate they are 4 and 10 standard deviations.
FAR, _GROSS = 6.0, 15.0
# The least share of a column's sum of squares that makes one value influential.
_INFLUENTIAL = 0.02
# A value this many times as far out as the next is isolated, and no part of a skewed tail.
_GAP = 1.8
# There can be two maxima only if, given the other rows, the row's linear predictor has a variance
# of about 16. The variance is computed in the model with no effects, which has more information, so
# these thresholds are lower. That for a skewed tail is the higher, since a tail's rows are not
# given up all at once.
_VARIANCE_IF_ISOLATED, _VARIANCE_IN_A_TAIL = 1.0, 6.0
_MOST_COLUMNS = 4


class FarRows:
    """The outlying values of a sample whose columns are centred and scaled."""

    def __init__(self, sample: Sample) -> None:
        self._sample, x = sample, sample.x
        some = np.sort(x[:: 1 + len(x) // 2000], axis=0)
        self._centre = centre = (some[len(some) // 2] + some[(len(some) - 1) // 2]) / 2
        deviation = np.sort(np.abs(some - centre), axis=0)
        # The median of the deviations that are not 0, since many values may be equal.
        middle = (len(some) + np.count_nonzero(deviation < 1e-12, axis=0) - 1) // 2
        typical = np.take_along_axis(deviation, middle[None], axis=0)[0]
        self._typical = np.where(typical > 1e-12, typical, np.inf)
        self._reach = np.maximum(x.max(axis=0) - centre, centre - x.min(axis=0))

    @property
    def gross(self) -> Array:
        """For each column, whether it has a value that the analyst should look at."""
        return self._beyond(_GROSS, self._sample.subjects)

    def tamings(self, family: NumericalFamily, null_model: Array) -> tuple[Array, ...]:
        """Sets of row weights that make far rows count for almost nothing.

        There is one set for each suspect column, and if there are several, one for all of them
        together. A fit under such weights is a good start for the maximum that gives those rows up.
        """
        sample, gross = self._sample, self.gross
        columns = np.flatnonzero(gross | self._beyond(FAR, family.limiting_count(sample)))
        if not len(columns):
            return ()
        distance = (np.abs(sample.x[:, columns] - self._centre[columns]) / self._typical[columns]).T
        weights = np.where(distance > FAR, 1e-4 / (1 + distance**2), 1.0)
        rest = family.likelihood(sample, lightened(sample.counts, weights.min(axis=0)))
        covariance = invert(rest.at(null_model).curvature)[0]
        variance = diagonal(covariance)[columns] * self._reach[columns] ** 2
        least = np.where(_isolated(distance), _VARIANCE_IF_ISOLATED, _VARIANCE_IN_A_TAIL)
        loosest = np.argsort(-variance)
        each = weights[loosest[(gross[columns] | ~(variance < least))[loosest]]]
        return (*each[:_MOST_COLUMNS], each.min(axis=0)) if len(each) > 1 else tuple(each)

    def _beyond(self, deviations: float, subjects: float) -> Array:
        """Which columns have a value that is so many deviations out, and is influential among
        ``subjects``.
        """
        far = self._reach > deviations * self._typical
        return far & (self._reach**2 > _INFLUENTIAL * subjects)


def _isolated(distance: Array) -> Array:
    """For each row of ``distance``, whether a gap lies below one of its far values."""
    ranked = np.sort(distance, axis=1)
    return np.asarray((ranked[:, 1:] > np.maximum(FAR, _GAP * ranked[:, :-1])).any(axis=1))


def lightened(counts: Counts, weights: Array) -> Counts:
    """The counts with each row multiplied by its weight."""
    return Counts(counts.events * weights, counts.trials * weights)
