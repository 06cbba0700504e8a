"""The one solver: a damped Newton method for many problems at once, under constraints.

Problems advance together and leave the batch as they converge. Convergence is judged by the Newton
decrement, twice the gain that a full step promises, which no change of units affects. A problem
that does not converge is marked so; none is ever passed off as solved.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from .arrays import Array, blocks, dot, pivots, solve, times
from .curved import Surfaces
from .likelihood import Objective

MAX_ITERATIONS = 300
TIGHT = 1e-12
# A step must bring this share of the gain that it promised.
_SUFFICIENT_GAIN = 0.01
# Rough curvature gives way to exact once a step leaves more than this share of the decrement.
_SLOW_PROGRESS = 0.15
# A longer step that promises little runs along a flat ridge, where the promise means little.
_SHORT_STEP = 0.5

# Orthonormal rows for each problem, whose products with the start stay fixed, or curved surfaces.
Constraints = Array | Surfaces | None


class _Point(NamedTuple):
    """Where each problem stands. On a surface the curvature is that of the Lagrangian.

    ``normals`` are those of the constraints there, of which a linear problem may have none, and
    ``steepness`` is the rate at which the first constraint's level rises along its normal.
    """

    beta: Array
    value: Array
    gradient: Array
    curvature: Array
    normals: Array
    steepness: Array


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
) -> Maximum:
    """Climb from each row of ``start`` to a local maximum."""
    k, p = start.shape
    which = np.arange(k) if which is None else which
    # On a few columns of short data exact curvature costs less than the steps it saves.
    flags = np.zeros(k, dtype=bool) | exact | (len(objective.sample.x) * p**3 < 2**16)
    tol = np.zeros(k) + tol
    value, decrement, slope, bend = np.full((4, k), np.nan)
    result = Maximum(start.copy(), value, decrement, slope, bend, np.zeros((k, p)), flags)
    with np.errstate(all="ignore"):
        for run in blocks(k, p * p, 2**20):
            rows = np.arange(k)[run]
            _climb(objective, result, rows, which, normals, tol)
    return result


def _visit(
    objective: Objective, beta: Array, which: Array, exact: Array, held: Constraints
) -> _Point:
    """Evaluate at ``beta``, or at the point near it that lies on the surface."""
    if not isinstance(held, Surfaces):
        normals = np.empty((len(beta), 0)) if held is None else held
        return _Point(beta, *objective.evaluate(beta, which, exact), normals, np.ones(len(beta)))
    settled = held.settle(beta)
    lost = np.isnan(settled[:, 0])
    settled[lost] = 0.0
    value, gradient, curvature = objective.evaluate(settled, which, exact)
    value[lost] = np.nan
    _, across, bend = held.at(settled, curvature=True)
    steepness = np.sqrt(dot(across, across))
    curvature += bend * (dot(gradient, across) / steepness**2)[:, None, None]
    normals = (across / steepness[:, None])[:, None, :]
    return _Point(settled, value, gradient, curvature, normals, steepness)


def _climb(
    objective: Objective,
    result: Maximum,
    rows: Array,
    which: Array,
    constraints: Constraints,
    tol: Array,
) -> None:
    """Solve the problems ``rows``, writing each into ``result`` as it converges."""

    def visit(beta: Array) -> _Point:
        held = None if constraints is None else constraints[rows]
        return _visit(objective, beta, which[rows], result.exact[rows], held)

    curved = isinstance(constraints, Surfaces)
    here = visit(result.beta[rows])
    radius = 4.0 + np.sqrt(dot(here.beta, here.beta)) / 2
    previous = np.full(len(rows), np.inf)
    for iteration in range(MAX_ITERATIONS):
        normals = None if constraints is None else here.normals
        if curved or not objective.concave:
            suspect = (result.exact[rows] | curved) & np.isfinite(here.value)
            _make_concave(here.curvature, normals, suspect)
        step, response = _newton_step(here.gradient, here.curvature, normals)
        decrement = np.abs(dot(times(here.curvature, step), step))
        length = np.sqrt(dot(step, step))
        floor = TIGHT + 1e-15 * np.abs(here.value)
        done = decrement < np.where(length < _SHORT_STEP, tol[rows], floor)
        if done.any():
            _record(result, rows, done, here, step, decrement, response)
        going = ~done & np.isfinite(here.value + decrement) & (radius > 1e-12)
        if not going.all():
            if not going.any():
                return
            here = _Point(*(a[going] for a in here))
            rows, radius, previous, step, decrement, length = (
                a[going] for a in (rows, radius, previous, step, decrement, length)
            )
        if iteration >= 2 and not objective.concave:
            result.exact[rows] |= decrement > _SLOW_PROGRESS * previous
        previous = decrement

        share = np.minimum(1.0, radius / length)
        trial = visit(here.beta + share[:, None] * step)
        rounding = 1e-9 + 1e-12 * np.abs(here.value)
        worse = ~(trial.value - here.value >= _SUFFICIENT_GAIN * share * decrement - rounding)
        radius = np.where(worse, share * length / 4, np.maximum(radius, 2.5 * share * length))
        if worse.any():
            for after, before in zip(trial, here, strict=True):
                after[worse] = before[worse]
        here = trial


def _record(
    result: Maximum,
    rows: Array,
    done: Array,
    here: _Point,
    step: Array,
    decrement: Array,
    response: Array | None,
) -> None:
    """Write the problems that are ``done`` into ``result``, with their last step taken."""
    solved, p = rows[done], step.shape[1]
    result.beta[solved] = here.beta[done] + step[done]
    result.value[solved] = here.value[done] + decrement[done] / 2
    result.decrement[solved] = decrement[done]
    if response is not None:
        response, steepness = response[done], here.steepness[done]
        result.slope[solved] = response[:, p, 0] / steepness
        result.bend[solved] = -response[:, p, 1] / steepness**2
        result.tangent[solved] = response[:, :p, 1] / steepness[:, None]


def _newton_step(
    gradient: Array, curvature: Array, normals: Array | None
) -> tuple[Array, Array | None]:
    """The step, and under constraints the bordered system's solutions for ``Maximum``."""
    if normals is None:
        return solve(curvature, gradient[..., None])[..., 0], None
    k, r, p = normals.shape
    system = np.zeros((k, p + r, p + r))
    system[:, :p, :p] = curvature
    system[:, p:, :p] = normals
    system[:, :p, p:] = normals.swapaxes(1, 2)
    right = np.zeros((k, p + r, 2))
    right[:, :p, 0] = gradient
    right[:, p, 1] = 1.0
    response = solve(system, right)
    return response[:, :p, 0], response


def _make_concave(curvature: Array, normals: Array | None, suspect: Array) -> None:
    """Flip in place any negative curvature along the directions in which a step may go."""
    rows = np.flatnonzero(suspect)
    if not len(rows):
        return
    free = curvature[rows]
    if normals is not None:
        fixed = normals[rows].swapaxes(1, 2) @ normals[rows]
        projector = np.eye(free.shape[-1]) - fixed
        free = projector @ free @ projector + fixed
    bad = np.isnan(pivots(free)[:, -1]) & np.isfinite(free.sum(axis=(1, 2)))
    if bad.any():
        values, vectors = np.linalg.eigh(free[bad])
        lift = np.maximum(np.abs(values), 1e-9 * values[:, -1:]) - values
        curvature[rows[bad]] += (vectors * lift[:, None, :]) @ vectors.swapaxes(1, 2)
