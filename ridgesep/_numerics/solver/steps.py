"""One step of Newton's method, with or without constraints.

The step solves a linear system in the curvature. There are four ways, since the curvature may be a
full matrix or an arrow matrix, and the constraint may be a plane or a curved surface. ``visit``
chooses, and falls back on the full matrix wherever an arrow matrix has lost too many digits.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, blocks, dot, invert, pivots, solve, times, within
from ..objectives.objective import Evaluation, Objective
from ..rows.arrow import Levels
from .condensed import LEAST_BALANCE, condense, worth_condensing
from .surfaces import Surfaces

# Linear constraints are orthonormal rows for each problem, and the steps stay at right angles to
# them. Curved constraints are ``Surfaces``.
Constraints = Array | Surfaces | None

# The full matrices of the problems in hand take at most so many numbers.
_MOST_ENTRIES = 2**20
# With an arrow matrix, the constrained step is the difference of two unconstrained ones. If those
# are longer than this, the difference is rounding error.
_LONGEST_FREE_STEP = 1e6
_SLOPE_AND_BEND = np.array([1.0, -1.0])


class Point(NamedTuple):
    """Where each problem stands, and the Newton step from there.

    Under constraints, the columns of ``response`` are the ``tangent`` of ``Maximum``, followed by
    its ``slope`` and ``bend``.
    """

    beta: Array
    value: Array
    step: Array
    decrement: Array
    response: Array

    def take(self, rows: Array) -> "Point":
        return Point(*(field[rows] for field in self))

    def put(self, rows: Array, other: "Point") -> None:
        for field, values in zip(self, other, strict=True):
            field[rows] = values


def visit(
    objective: Objective, beta: Array, which: Array, exact: Array, held: Constraints
) -> Point:
    """Evaluate the objective at ``beta``, and find the Newton step.

    Under a curved constraint, ``beta`` is first moved onto the surface.
    """

    def in_full(rows: Array | slice, exact: Array) -> Point:
        if isinstance(held, Surfaces):
            return _on_surface(objective, beta[rows], which[rows], exact[rows], held[rows])
        at = objective.evaluate(beta[rows], which[rows], exact[rows])
        normals = None if held is None else held[rows]
        suspect = None if objective.concave else exact[rows] | (not objective.rough_is_concave)
        return _from_full(beta[rows], at, normals, suspect)

    k, p = beta.shape
    levels = objective.levels
    if levels and isinstance(held, Surfaces):
        levels = worth_condensing(objective, held.breadth)
    if levels is None:
        if k * p * p <= _MOST_ENTRIES:
            return in_full(slice(None), exact)
        return _joined(in_full(run, exact) for run in blocks(k, p * p, _MOST_ENTRIES))
    point = _joined(
        _on_narrow_surface(objective, levels, beta[run], which[run], held[run])
        if isinstance(held, Surfaces)
        else _from_arrow(
            objective, levels, beta[run], which[run], None if held is None else held[run]
        )
        for run in objective.runs(k, full=False)
    )
    again = np.flatnonzero(np.isnan(point.decrement) | (exact & (not objective.concave)))
    for run in blocks(len(again), p * p, _MOST_ENTRIES):
        point.put(again[run], in_full(again[run], np.ones(k, dtype=bool)))
    return point


def _joined(points: Iterable[Point]) -> Point:
    first, *rest = points
    return Point(*map(np.concatenate, zip(first, *rest, strict=True))) if rest else first


def _unconstrained(beta: Array, value: Array, step: Array, decrement: Array) -> Point:
    return Point(beta, value, step, decrement, np.empty((len(beta), 0)))


def _from_full(beta: Array, at: Evaluation, normals: Array | None, suspect: Array | None) -> Point:
    """The step from a full curvature, with Lagrange multipliers for the constraints.

    The problems marked ``suspect`` may not be concave, and their curvature is repaired first.
    """
    value, gradient, curvature = at
    if suspect is not None and suspect.any():
        _make_concave(curvature, normals, np.flatnonzero(suspect & np.isfinite(value)))
    if normals is None:
        step = solve(curvature, gradient[..., None])[..., 0]
        return _unconstrained(beta, value, step, np.abs(dot(gradient, step)))
    k, r, p = normals.shape
    system = np.zeros((k, p + r, p + r))
    system[:, :p, :p] = curvature
    system[:, p:, :p] = normals
    system[:, :p, p:] = normals.swapaxes(1, 2)
    right = np.zeros((k, p + r, 2))
    right[:, :p, 0] = gradient
    right[:, p, 1] = 1.0
    found = solve(system, right)
    step, response = found[:, :p, 0], np.empty((k, p + 2))
    response[:, :p], response[:, p:] = found[:, :p, 1], found[:, p] * _SLOPE_AND_BEND
    return Point(beta, value, step, np.abs(dot(times(curvature, step), step)), response)


def _from_arrow(
    objective: Objective, levels: Levels, beta: Array, which: Array, normals: Array | None
) -> Point:
    """The step from an arrow matrix. The decrement is NaN where it cannot be trusted."""
    value, gradient, curvature = objective.by_level(levels, beta, which)
    right = gradient[:, None] if normals is None else np.hstack([gradient[:, None], normals])
    solved = curvature.solve(right)
    step, across = solved[:, 0], solved[:, 1:]
    sound = (curvature.balance > LEAST_BALANCE) & (dot(step, step) < _LONGEST_FREE_STEP**2)
    sound &= np.isfinite(value)
    if normals is None:
        return _unconstrained(
            beta, value, step, np.where(sound, np.abs(dot(gradient, step)), np.nan)
        )
    stiffness = invert(across @ normals.swapaxes(1, 2))
    force = times(stiffness, times(normals, step))[:, None]
    step = step - (force @ across)[:, 0]
    step -= (times(normals, step)[:, None] @ normals)[:, 0]
    decrement = np.where(sound, np.abs(dot(gradient - (force @ normals)[:, 0], step)), np.nan)
    response = (stiffness[:, :1] @ across)[:, 0], force[:, 0, :1], stiffness[:, 0, :1]
    return Point(beta, value, step, decrement, np.hstack(response))


def _on_surface(
    objective: Objective, beta: Array, which: Array, exact: Array, held: Surfaces
) -> Point:
    """The step along a curved constraint, from a full curvature."""
    settled, lost = _settled(held, beta)
    return _in_tangent_plane(settled, objective.evaluate(settled, which, exact), held, lost)


def _on_narrow_surface(
    objective: Objective, levels: Levels, beta: Array, which: Array, held: Surfaces
) -> Point:
    """The step along a curved constraint that involves only a few directions; see ``condensed.py``.

    The decrement is NaN where it cannot be trusted.
    """
    (settled, lost), (axes, narrow) = _settled(held, beta), held.narrowed()
    along, rest, lift, gain, _ = condense(objective, levels, settled, which, axes)
    small = _in_tangent_plane(times(axes, settled), along, narrow, lost)
    step, tangent = ((u[:, None] @ lift)[:, 0] for u in (small.step, small.response[:, :-2]))
    sound = (dot(rest, rest) < _LONGEST_FREE_STEP**2) & np.isfinite(small.value)
    decrement = np.where(lost, np.inf, np.where(sound, small.decrement + gain, np.nan))
    response = np.hstack([tangent, small.response[:, -2:]])
    return Point(settled, small.value, rest + step, decrement, response)


def _settled(held: Surfaces, beta: Array) -> tuple[Array, Array]:
    """The points moved onto their surfaces, and which of them could not be."""
    settled = held.settle(beta)
    lost = np.isnan(settled[:, 0])
    settled[lost] = 0.0
    return settled, lost


def _in_tangent_plane(settled: Array, at: Evaluation, held: Surfaces, lost: Array) -> Point:
    """The step along the surface, with the curvature of the Lagrangian."""
    at.value[lost] = np.nan
    _, across, bend = held.at(settled, curvature=True)
    steepness = np.sqrt(dot(across, across))
    at.curvature[...] += bend * (dot(at.gradient, across) / steepness**2)[:, None, None]
    point = _from_full(settled, at, (across / steepness[:, None])[:, None, :], ~lost)
    # Per unit of the level, not of the distance along the normal; the bend is a second derivative.
    point.response[...] /= steepness[:, None]
    point.response[:, -1] /= steepness
    return point


def _make_concave(curvature: Array, normals: Array | None, rows: Array) -> None:
    """Change the sign of any negative eigenvalue in the free directions, in place, so that the step
    goes uphill.
    """
    free = within(curvature[rows], None if normals is None else normals[rows])
    bad = np.isnan(pivots(free)[:, -1])
    if bad.any():
        bad &= np.isfinite(free.sum(axis=(1, 2)))
        values, vectors = np.linalg.eigh(free[bad])
        lift = np.maximum(np.abs(values), 1e-9 * values[:, -1:]) - values
        curvature[rows[bad]] += (vectors * lift[:, None, :]) @ vectors.swapaxes(1, 2)
