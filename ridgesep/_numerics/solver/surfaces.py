"""Curved quantities as constraints for the solver.

The coefficients at which such a quantity has a given value form a curved surface. The solver steps
along its tangent plane, and ``settle`` then brings the point back to the surface.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, blocks, dot
from .curved import Curved

# Newton's method squares the last step's length, so the point then lies within 1e-12.
_LAST_STEP = 1e-6
_FIRST_RADIUS = 2.0
_MOST_STEPS = 80


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Problem k must keep ``sign[k]`` × ``functions[index[k]]`` at ``level[k]``."""

    functions: Sequence[Curved]
    index: Array
    sign: Array
    level: Array

    @classmethod
    def of(cls, functions: Sequence[Curved], level: Array, repeats: int) -> "Surfaces":
        """The constraints that hold each function at its ``level``, each for ``repeats`` problems
        in a row.

        A function and its negation, which give the two limits of an interval, are evaluated
        together.
        """
        keys = [(type(function), id(function.into)) for function in functions]
        distinct = dict(zip(keys, functions, strict=True))
        position = {key: k for k, key in enumerate(distinct)}
        index = np.array([position[key] for key in keys], dtype=np.intp)
        sign = np.array([function.sign for function in functions])
        return cls(list(distinct.values()), *(a.repeat(repeats) for a in (index, sign, level)))

    def __getitem__(self, rows: Array | slice) -> "Surfaces":
        return Surfaces(self.functions, self.index[rows], self.sign[rows], self.level[rows])

    @property
    def breadth(self) -> int:
        """The greatest number of directions on which any of the functions depends."""
        return max(len(self.functions[number].into) for number in set(self.index.tolist()))

    def narrowed(self) -> tuple[Array, "Surfaces"]:
        """For each problem, orthonormal axes that span the directions on which its function
        depends.

        Also returns the same constraints as functions of the coordinates along those axes.
        """
        numbers, index = np.unique(self.index, return_inverse=True)
        functions = [self.functions[number] for number in numbers]
        columns = np.zeros((len(functions), functions[0].into.shape[1], self.breadth))
        for own, function in zip(columns, functions, strict=True):
            own[:, : len(function.into)] = function.into.T
        axes, roots = np.linalg.qr(columns)
        narrow = [
            replace(f, into=r.T[: len(f.into)]) for f, r in zip(functions, roots, strict=True)
        ]
        return axes.swapaxes(1, 2)[index], Surfaces(narrow, index, self.sign, self.level)

    def at(self, beta: Array, curvature: bool = False) -> tuple[Array, Array, Array]:
        """Each problem's value, gradient and Hessian; the last is empty unless asked for."""
        k, p = beta.shape
        value, gradient, hessian = np.empty(k), np.empty((k, p)), np.empty((k, p * curvature, p))
        for number in set(self.index.tolist()):
            function, own = self.functions[number], np.flatnonzero(self.index == number)
            for run in blocks(len(own), function.numbers(curvature), 2**20):
                rows = own[run]
                value[rows], gradient[rows], second = function.unsigned(beta[rows], curvature)
                if second is not None:
                    hessian[rows] = second
        sign = self.sign
        return sign * value, sign[:, None] * gradient, sign[:, None, None] * hessian

    def normals(self, beta: Array) -> Array:
        """The unit normals of the tangent planes, shaped like those of linear constraints."""
        gradient = self.at(beta)[1]
        return (gradient / np.sqrt(dot(gradient, gradient))[:, None])[:, None, :]

    def gaps(self, beta: Array) -> tuple[Array, Array]:
        """How far each problem's function must rise to reach its surface, and its gradient."""
        excess, gradient, level = np.empty(len(beta)), np.empty(beta.shape), self.sign * self.level
        for number in set(self.index.tolist()):
            function, own = self.functions[number], np.flatnonzero(self.index == number)
            for run in blocks(len(own), function.numbers(False), 2**20):
                rows = own[run]
                excess[rows], gradient[rows] = function.excess(beta[rows], level[rows])
        return -excess, gradient

    def settle(self, start: Array) -> Array:
        """Points on the surfaces near ``start``, by damped Newton steps; NaN where that fails."""
        result, rows, beta = np.full(start.shape, np.nan), np.arange(len(start)), start
        gap, gradient = self.gaps(beta)
        radius = np.full(len(rows), _FIRST_RADIUS)
        for _ in range(_MOST_STEPS):
            steepness = np.sqrt(dot(gradient, gradient))
            length = np.abs(gap) / steepness
            step = gradient * (np.copysign(np.minimum(length, radius), gap) / steepness)[:, None]
            done = length < _LAST_STEP
            result[rows[done]] = beta[done] + step[done]
            going = ~done & np.isfinite(length) & (radius > _LAST_STEP)
            if not going.any():
                break
            rows, beta, gap, gradient, step = (a[going] for a in (rows, beta, gap, gradient, step))
            taken = np.minimum(length, radius)[going]
            new_gap, new_gradient = self[rows].gaps(beta + step)
            closer = np.abs(new_gap) < np.abs(gap)
            beta = np.where(closer[:, None], beta + step, beta)
            gradient = np.where(closer[:, None], new_gradient, gradient)
            gap = np.where(closer, new_gap, gap)
            radius = np.where(closer, np.maximum(radius[going], 2 * taken), taken / 4)
        return result
