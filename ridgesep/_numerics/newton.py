"""The one solver: a damped Newton method for many problems at once, with linear constraints.

Problems advance together and leave the batch as they converge. Convergence is judged by the Newton
decrement, twice the gain that a full step promises, which no change of units affects. A problem
that does not converge is marked so; none is ever passed off as solved.
"""

from dataclasses import dataclass, fields

import numpy as np

from .arrays import Array, blocks, dot, pivots, solve, times
from .likelihood import Objective

MAX_ITERATIONS = 300
TIGHT = 1e-12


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
    normals: Array | None = None,
    tol: Array | float = TIGHT,
    exact: Array | bool = False,
) -> Maximum:
    """Climb from each row of ``start`` to a local maximum.

    ``normals`` holds orthonormal rows for each problem; their products with ``start`` stay fixed.
    """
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


def _climb(
    objective: Objective,
    result: Maximum,
    rows: Array,
    which: Array,
    normals: Array | None,
    tol: Array,
) -> None:
    """Solve the problems ``rows``, writing each into ``result`` as it converges."""
    beta = result.beta[rows]
    value, gradient, curvature = objective.evaluate(beta, which[rows], result.exact[rows])
    radius = 4.0 + np.sqrt(dot(beta, beta)) / 2
    previous = np.full(len(rows), np.inf)
    for iteration in range(MAX_ITERATIONS):
        held = None if normals is None else normals[rows]
        if not objective.concave:
            _make_concave(curvature, held, result.exact[rows] & np.isfinite(value))
        step, response = _newton_step(gradient, curvature, held)
        decrement = np.abs(dot(times(curvature, step), step))
        length = np.sqrt(dot(step, step))
        # A long step that promises little runs along a flat ridge, where the promise means little.
        done = decrement < np.where(length < 0.5, tol[rows], TIGHT + 1e-15 * np.abs(value))
        if done.any():
            solved = rows[done]
            result.beta[solved] = beta[done] + step[done]
            result.value[solved] = value[done] + decrement[done] / 2
            result.decrement[solved] = decrement[done]
            if response is not None:
                p = beta.shape[1]
                result.slope[solved] = response[done, p, 0]
                result.bend[solved] = -response[done, p, 1]
                result.tangent[solved] = response[done, :p, 1]
        going = ~done & np.isfinite(value + decrement) & (radius > 1e-12)
        if not going.all():
            if not going.any():
                return
            rows, beta, value, gradient, curvature, radius, previous, step, decrement, length = (
                a[going]
                for a in (
                    *(rows, beta, value, gradient, curvature),
                    *(radius, previous, step, decrement, length),
                )
            )
        if iteration >= 2 and not objective.concave:
            result.exact[rows] |= decrement > 0.15 * previous
        previous = decrement

        share = np.minimum(1.0, radius / length)
        trial = beta + share[:, None] * step
        new = objective.evaluate(trial, which[rows], result.exact[rows])
        rounding = 1e-9 + 1e-12 * np.abs(value)
        worse = ~(new.value - value >= 0.01 * share * decrement - rounding)
        radius = np.where(worse, share * length / 4, np.maximum(radius, 2.5 * share * length))
        if worse.any():
            trial[worse] = beta[worse]
            for after, before in zip(new, (value, gradient, curvature), strict=True):
                after[worse] = before[worse]
        beta, (value, gradient, curvature) = trial, new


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
