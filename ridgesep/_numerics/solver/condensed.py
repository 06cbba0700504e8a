"""Reduces an objective to a few directions, with all the others at their best values.

The risk in one site depends on only a few combinations of the coefficients, however many sites
there are. Holding that risk fixed adds a term to the curvature that spoils its arrow shape (see
``rows/arrow.py``). So the other directions are eliminated first, with the arrow matrix. That leaves
a small full matrix, to which the term can be added.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, diagonal, dot, invert, times
from ..objectives.objective import Evaluation, Objective
from ..rows.arrow import Levels

LEAST_BALANCE = 1e-4
# Beside a direction with this variance, as under separation, rounding drowns the others.
_FLAT = 1e4
# With fewer columns than this for each direction, full matrices are as fast.
_COLUMNS_PER_AXIS = 4


class Condensed(NamedTuple):
    """The quadratic approximation ``along`` a few axes.

    Its value is NaN where it cannot be trusted.

    A step u along the axes means the step ``rest`` + u @ ``lift`` in all the coefficients. ``gain``
    is the Newton decrement of ``rest``, and ``log_determinant`` is that of the curvature in the
    eliminated directions.
    """

    along: Evaluation
    rest: Array
    lift: Array
    gain: Array
    log_determinant: Array


def worth_condensing(objective: Objective, axes: int) -> Levels | None:
    """The objective's levels, if eliminating all but so many ``axes`` saves time; or None."""
    return objective.levels if objective.sample.x.shape[1] >= _COLUMNS_PER_AXIS * axes else None


def condense(
    objective: Objective, levels: Levels, beta: Array, which: Array, axes: Array
) -> Condensed:
    """Reduce one block of problems, each to its own orthonormal ``axes``."""
    value, gradient, curvature = objective.by_level(levels, beta, which)
    solved = curvature.solve(np.hstack([gradient[:, None], axes]))
    free, across = solved[:, 0], solved[:, 1:]
    stiffness = invert(covariance := across @ axes.swapaxes(1, 2))
    pull = times(stiffness, times(axes, free))
    rest = free - (pull[:, None] @ across)[:, 0]
    gain = np.abs(dot(gradient - (pull[:, None] @ axes)[:, 0], rest))
    whole = 2 * (np.log(curvature.pivots).sum(axis=1) + levels.log_determinant)
    sound = (curvature.balance > LEAST_BALANCE) & (diagonal(covariance).max(axis=1) < _FLAT)
    along = Evaluation(np.where(sound, value, np.nan), pull, stiffness)
    return Condensed(along, rest, stiffness @ across, gain, whole - np.linalg.slogdet(stiffness)[1])
