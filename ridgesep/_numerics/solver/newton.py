"""The one solver: Newton's method with a trust region, for many problems at once.

The problems advance together, and each leaves the batch when it has converged. Convergence is
judged by the Newton decrement, which is twice the gain in the objective that a full step promises.
Unlike the size of a gradient, that does not depend on the covariates' units.

A problem that does not converge gets the value NaN. None is ever passed off as solved.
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
# The first steps are slow with any curvature, so they do not count as slow progress. With a factor
# of many levels the exact curvature costs far more. There the first steps last until the decrement
# is below _NEAR, or for _FIRST_STEPS_BY_LEVEL iterations.
_FIRST_STEPS, _FIRST_STEPS_BY_LEVEL, _NEAR = 2, 20, 1e-3
# Below this many rows × columns³, exact curvature costs less than the steps that it saves.
_SMALL_PROBLEM = 2**16
# A step longer than this that promises little is on a flat ridge. The gain may then be far more
# than promised, so the tolerance is made tight.
_SHORT_STEP = 0.5
# The trust region: its least first radius, its change after a good and a bad step, and its end.
_FIRST_RADIUS, _GROWTH, _SHRINKAGE, _LEAST_RADIUS = 4.0, 2.5, 0.25, 1e-12


@dataclass(frozen=True, eq=False)
class Maximum:
    """The solutions, with one row for each problem. ``value`` is NaN where the search failed.

    Under a constraint, the maximum is one point of a profile, and three fields describe how it
    changes as the constrained quantity rises. ``slope`` is the profile's derivative, ``bend`` its
    negative second derivative, and ``tangent`` the derivative of ``beta``.

    ``exact`` marks the problems that needed the exact curvature, so that later searches nearby can
    begin with it.
    """

    beta: Array
    value: Array
    decrement: Array
    slope: Array
    bend: Array
    tangent: Array
    exact: Array

    def put(self, rows: Array | slice, other: "Maximum", taken: Array | slice) -> None:
        """Overwrite some ``rows`` with the rows ``taken`` from another set of solutions."""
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

    ``normals`` are the constraints, as described in ``steps.py``. A problem has converged when its
    Newton decrement is below ``tol``.
    """
    start = objective.starting_points(start)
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
