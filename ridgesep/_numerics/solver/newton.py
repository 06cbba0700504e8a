"""The one solver: a damped Newton method for many problems at once, under constraints.

Problems advance together and leave the batch as they converge. Convergence is judged by the Newton
decrement, twice the gain that a full step promises, which no change of units affects. A problem
that does not converge is marked so; none is ever passed off as solved.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from ..arrays import Array, dot
from ..objectives.objective import Objective
from .steps import Constraints, Point, visit

MAX_ITERATIONS = 300
TIGHT = 1e-12
# A step must bring this share of the gain that it promised.
_SUFFICIENT_GAIN = 0.01
# Rough curvature gives way to exact once a step leaves more than this share of the decrement.
_SLOW_PROGRESS = 0.15
# The first steps are slow with any curvature. With levels, where the exact one costs far more,
# they last until the decrement is small, or for this many iterations.
_FIRST_STEPS, _FIRST_STEPS_BY_LEVEL, _NEAR = 2, 20, 1e-3
# Below this many rows × columns³, exact curvature costs less than the steps that it saves.
_SMALL_PROBLEM = 2**16
# A longer step that promises little runs along a flat ridge, where the promise means little.
_SHORT_STEP = 0.5
# The trust region: its least first radius, its change after a good and a bad step, and its end.
_FIRST_RADIUS, _GROWTH, _SHRINKAGE, _LEAST_RADIUS = 4.0, 2.5, 0.25, 1e-12


@dataclass(frozen=True, eq=False)
class Maximum:
    """Solutions, one row per problem; ``value`` is NaN where the search failed.

    ``slope``, ``bend`` and ``tangent`` are the first derivative of the maximum, its negative second
    derivative and the derivative of ``beta`` as the first constraint's level rises. ``exact`` marks
    the problems that needed exact curvature, for later searches nearby.
    """

    beta: Array
    value: Array
    decrement: Array
    slope: Array
    bend: Array
    tangent: Array
    exact: Array

    def put(self, rows: Array | slice, other: "Maximum", taken: Array | slice) -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)[taken]


def maximize(
    objective: Objective,
    start: Array,
    *,
    which: Array | None = None,
    normals: Constraints = None,
    tol: Array | float = TIGHT,
    exact: Array | bool = False,
    needless: Callable[[Array, Point], Array] | None = None,
) -> Maximum:
    """Climb from each row of ``start`` to a local maximum.

    ``needless`` is given some of the rows and where they stand. Those that it marks are given up.
    """
    k, p = start.shape
    flags = np.zeros(k, dtype=bool) | exact | (len(objective.sample.x) * p**3 < _SMALL_PROBLEM)
    value, decrement, slope, bend = np.full((4, k), np.nan)
    result = Maximum(start.copy(), value, decrement, slope, bend, np.zeros((k, p)), flags)
    if k:
        with np.errstate(all="ignore"):
            which = np.arange(k) if which is None else which
            _climb(objective, result, which, normals, np.zeros(k) + tol, needless)
    return result


def _climb(
    objective: Objective,
    result: Maximum,
    which: Array,
    constraints: Constraints,
    tol: Array,
    needless: Callable[[Array, Point], Array] | None,
) -> None:
    """Solve the problems, writing each into ``result`` as it converges."""

    def go_to(beta: Array) -> Point:
        held = None if constraints is None else constraints[rows]
        return visit(objective, beta, which[rows], result.exact[rows], held)

    rows = np.arange(len(which))
    here = go_to(result.beta.copy())
    radius = _FIRST_RADIUS + np.sqrt(dot(here.beta, here.beta)) / 2
    previous = np.full(len(rows), np.inf)
    for iteration in range(MAX_ITERATIONS):
        length = np.sqrt(dot(here.step, here.step))
        floor = TIGHT + 1e-15 * np.abs(here.value)
        done = here.decrement < np.where(length < _SHORT_STEP, tol[rows], floor)
        if (finished := np.count_nonzero(done)) == len(rows):
            _record(result, rows, here)
            return
        if finished:
            _record(result, rows[done], here.take(done))
        going = ~done & np.isfinite(here.value + here.decrement) & (radius > _LEAST_RADIUS)
        if needless is not None:
            going &= ~needless(rows, here)
        if (left := np.count_nonzero(going)) < len(rows):
            if not left:
                return
            here = here.take(going)
            rows, radius, previous, length = (a[going] for a in (rows, radius, previous, length))
        if iteration >= _FIRST_STEPS and not objective.concave:
            slow = here.decrement > _SLOW_PROGRESS * previous
            if objective.levels and iteration < _FIRST_STEPS_BY_LEVEL:
                slow &= previous < _NEAR
            result.exact[rows] |= slow
        previous = here.decrement

        share = np.minimum(1.0, radius / length)
        trial = go_to(here.beta + share[:, None] * here.step)
        rounding = 1e-9 + 1e-12 * np.abs(here.value)
        worse = ~(trial.value - here.value >= _SUFFICIENT_GAIN * share * here.decrement - rounding)
        length *= share
        radius = np.where(worse, _SHRINKAGE * length, np.maximum(radius, _GROWTH * length))
        if np.count_nonzero(worse):
            trial.put(worse, here.take(worse))
        here = trial


def _record(result: Maximum, rows: Array, here: Point) -> None:
    """Write finished problems into ``result``, with their last step taken."""
    result.beta[rows] = here.beta + here.step
    result.value[rows] = here.value + here.decrement / 2
    result.decrement[rows] = here.decrement
    if here.response.size:
        result.tangent[rows] = here.response[:, :-2]
        result.slope[rows], result.bend[rows] = here.response[:, -2:].T
