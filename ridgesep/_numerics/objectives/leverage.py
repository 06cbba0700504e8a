"""The curvature of Firth's objective, for a design with a factor of many levels.

A, B and the coupling are defined in ``rowwise_firth.py``. Here the hat matrix is the sum of two
parts: that of the levels alone, which is 0 between rows of different levels, and that of the q
other columns, centred within the levels. The coupling squares this sum, and so has three parts:
within the levels, between the two, and among the other columns. The first two are arrow matrices.
The third is not, but it is cheap because q is small.
"""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..rows.arrow import Arrow, Levels
from .rowwise import WeightShape


class Leverage:
    """The information H of a block of problems, and what follows from it.

    ``spread`` is x'H⁻¹x for each row, and ``values`` are the leverages, which are that times the
    weight.
    """

    def __init__(
        self, levels: Levels, weight: Array, rows: WeightShape, padding: Arrow | None
    ) -> None:
        self._levels, self._weight, self._variance = levels, weight, rows.variance
        self._padding = padding
        self.centred = rows.centred
        self.information = self._gram(weight)
        self.spread = self.information.spread()
        self.values = self.spread * weight

    def concave_part(self) -> Arrow:
        """A: the information, with the leverages counted as extra subjects."""
        return self._gram(self._extra)

    def rough_curvature(self) -> Arrow:
        """A, less the part of B that comes from the levels alone.

        With sparse levels that is most of B.
        """
        within = self._levels.by_row(2 / self.information.shaft)
        within *= self._slope
        within *= self.centred
        return self._gram(self._extra - within) + self._coupling(self._slope, power=2)

    def margin(self, share: float) -> Arrow:
        """A lower bound on ``share`` × A − B.

        It leaves out the second and third parts of the coupling.
        """
        own = share * self._extra - 2 * self.values * self.centred**2
        return self._gram(own) + self._coupling(self._slope, power=2)

    def curvature(self) -> Array:
        """The exact curvature A − B, as full matrices."""
        levels, information = self._levels, self.information
        arrow, among = self.margin(1.0), np.zeros((len(self.values), *levels.into.shape))
        # The other columns about their means, made orthonormal under the weights.
        residuals = [z - levels.by_row(information.means[:, j]) for j, z in enumerate(levels.z.T)]
        left = information.complement.copy()
        for j, residual in enumerate(residuals):
            size = np.sqrt(left[:, j, j, None])
            residual /= size
            column = left[:, j] / size
            left -= column[:, :, None] * column[:, None, :]
            for later in range(j + 1, len(residuals)):
                residuals[later] -= residual * column[:, later, None]
            slope = self._slope * residual
            arrow += self._coupling(np.sqrt(2) * slope, power=1)
            rows = np.stack([levels.project(slope * other) for other in residuals[: j + 1]], axis=1)
            rows[:, :j] *= np.sqrt(2)
            among += rows.swapaxes(1, 2) @ rows
        return arrow.dense() + 2 * among

    @cached_property
    def _extra(self) -> Array:
        """The rows' weights in A."""
        return self._weight + self.values * self._variance

    @cached_property
    def _slope(self) -> Array:
        return self._weight * self.centred

    def _gram(self, weights: Array) -> Arrow:
        gram = self._levels.gram(weights)
        return gram if self._padding is None else gram + self._padding

    def _coupling(self, slope: Array, power: int) -> Arrow:
        """2 Σ ss' / (the level's weight)^power, where s = Σ slope·x within a level."""
        first, rest = self._levels.sums(slope)
        return Arrow.outer(self._levels, first, rest, 2 / self.information.shaft**power)
