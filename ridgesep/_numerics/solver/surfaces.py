"""Standardized risks, their differences and their ratios, as constraints for the solver.

Each is searched on a scale that has no bounds, and there all three take one form: the logarithm of
a ratio of two weighted sums of probabilities. The logit of a risk R is log R − log(1 − R), and a
difference d becomes log(1 + d) − log(1 − d), where 1 + d = R₁ + (1 − R₀). One minus a probability
is the probability of the negated row, so nothing is subtracted and nothing cancels.

A level set of such a function is curved. The solver steps along its tangent plane, and ``settle``
brings each step back to the surface.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, blocks, dot
from ..rows.arrow import Levels

# Newton's method squares the last step's length, so the point then lies within 1e-12.
_LAST_STEP = 1e-6
_FIRST_RADIUS = 2.0
_MOST_STEPS = 80


@dataclass(frozen=True, eq=False)
class LogRatio:
    """``sign`` × log(Σ w expit(x'β + offset) in the first ``split`` rows / that in the rest).

    With no rest, the second sum is over the same rows negated. The design is ``x @ into``: where a
    variable is set for everyone its columns are constant, and ``x`` need not hold them.
    """

    x: Array | Levels
    into: Array
    offset: Array
    weight: Array
    split: int
    sign: float = 1.0

    def __neg__(self) -> "LogRatio":
        return replace(self, sign=-self.sign)

    @property
    def size(self) -> int:
        """About the numbers that it holds, and that its Hessian needs at one point."""
        x = self.x
        return len(x.z) * (x.z.shape[1] + 3) ** 2 // 2 if isinstance(x, Levels) else x.size

    def widest(self, covariance: Array) -> float:
        """The greatest variance of a row's logit."""
        x, own = self.x, self.into @ covariance @ self.into.T
        return float((x.quadratic(own[None]) if isinstance(x, Levels) else dot(x @ own, x)).max())

    def _project(self, weights: Array, part: slice) -> Array:
        if not isinstance(self.x, Levels):
            return weights @ self.x[part]
        padded = np.zeros((len(weights), len(self.offset)))
        padded[:, part] = weights
        return self.x.project(padded)

    def unsigned(self, beta: Array, curvature: bool) -> tuple[Array, Array, Array | None]:
        """The value, the gradient and, if asked, the Hessian at each row of ``beta``."""
        x, inner = self.x, beta @ self.into.T
        eta = (x.predictor(inner) if isinstance(x, Levels) else inner @ x.T) + self.offset
        larger = 1 / (1 + (odds := np.exp(-np.abs(eta))))
        smaller, positive = np.multiply(odds, larger, out=odds), eta > 0
        risk, rest = np.where(positive, larger, smaller), np.where(positive, smaller, larger)
        top = (slice(self.split), 1.0, risk, rest)
        whole = self.split == len(self.offset)
        bottom = (top[0], -1.0, rest, risk) if whole else (slice(self.split, None), *top[1:])
        bend, logs, means = np.zeros(eta.shape if curvature else 0), [], []
        for side, (part, sign, own, other) in zip((1, -1), (top, bottom), strict=True):
            terms, shift = own[:, part], np.zeros((len(beta), 1))
            if terms.max(axis=1).min() < 1e-100:  # Relative to the largest term, none underflows.
                exponent = np.minimum(sign * eta[:, part], 0.0)
                shift = exponent.max(axis=1, keepdims=True)
                terms = np.exp(exponent - shift) * larger[:, part]
            terms = terms * self.weight[part]
            total = terms.sum(axis=1, keepdims=True)
            terms *= other[:, part]
            logs.append((shift + np.log(total))[:, 0])
            means.append(sign / total * self._project(terms, part) @ self.into)
            if curvature:
                bend[:, part] += terms * (other[:, part] - own[:, part]) * (side / total)
        hessian = None
        if curvature:
            first, second = (mean[:, :, None] * mean[:, None, :] for mean in means)
            gram = x.gram(bend).dense() if isinstance(x, Levels) else (x.T * bend[:, None, :]) @ x
            hessian = self.into.T @ gram @ self.into - first + second
        return logs[0] - logs[1], means[0] - means[1], hessian


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Problem k must keep ``sign[k]`` × ``functions[index[k]]`` at ``level[k]``."""

    functions: Sequence[LogRatio]
    index: Array
    sign: Array
    level: Array

    @classmethod
    def of(cls, functions: Sequence[LogRatio], level: Array, repeats: int) -> "Surfaces":
        """Each function for ``repeats`` problems. One and its negation are evaluated together."""
        distinct = {id(function.into): function for function in functions}
        position = {key: k for k, key in enumerate(distinct)}
        index = np.array([position[id(function.into)] for function in functions], dtype=np.intp)
        sign = np.array([function.sign for function in functions])
        return cls(list(distinct.values()), *(a.repeat(repeats) for a in (index, sign, level)))

    def __getitem__(self, rows: Array | slice) -> "Surfaces":
        return Surfaces(self.functions, self.index[rows], self.sign[rows], self.level[rows])

    @property
    def breadth(self) -> int:
        """The most directions on which a function depends."""
        return max(len(self.functions[number].into) for number in set(self.index.tolist()))

    def narrowed(self) -> tuple[Array, "Surfaces"]:
        """For each problem orthonormal rows that span those, and the surfaces along these axes."""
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
            for run in blocks(
                len(own), function.size if curvature else len(function.offset), 2**20
            ):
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

    def settle(self, start: Array) -> Array:
        """Points on the surfaces near ``start``, by damped Newton steps; NaN where that fails."""
        result, rows, beta = np.full(start.shape, np.nan), np.arange(len(start)), start
        value, gradient, _ = self.at(beta)
        gap, radius = self.level - value, np.full(len(rows), _FIRST_RADIUS)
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
            value, new_gradient, _ = self[rows].at(beta + step)
            closer = np.abs(self.level[rows] - value) < np.abs(gap)
            beta = np.where(closer[:, None], beta + step, beta)
            gradient = np.where(closer[:, None], new_gradient, gradient)
            gap = np.where(closer, self.level[rows] - value, gap)
            radius = np.where(closer, np.maximum(radius[going], 2 * taken), taken / 4)
        return result
