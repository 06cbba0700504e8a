"""The criterion of rules B and T: the asymptotic mean squared error of the ridge coefficients.

With H the information, P the penalty's shape and M = (H + λP)⁻¹, the variance is MHM. For the
standardized coefficients θ, the bias b is −λPMθ in the published form, and −λMPθ to first order.
With B the user's focus, the criterion is tr(B(MHM + bb')).

It must be minimized in every resample, so a matrix inverse for each λ would be slow. Eliminating
the unpenalized columns from H leaves a Schur complement with the eigenvalues e, and then the
criterion is

    constant + Σ a·e / (e + λ)² + s'Qs,    where s = λ / (e + λ).

The weights a of the variance and the matrix Q of the squared bias do not depend on λ. So one
eigendecomposition serves every λ, and the derivatives are as cheap as the value.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.messages import check_choice, is_number
from .._design.problems.shrinkage import Penalty
from .._numerics.arrays import Array, diagonal, dot, invert, times
from .options import HIGHEST, LOWEST, require_penalized

_COARSE = np.geomspace(LOWEST, HIGHEST, 43)


@dataclass(frozen=True, eq=False)
class Criterion:
    """The terms of the formula above, with one row for each problem.

    ``flat`` marks the problems whose criterion does not depend on λ. They get the largest λ.
    """

    constant: Array
    e: Array
    a: Array
    q: Array
    flat: Array

    def __call__(self, lam: Array) -> Array:
        """The values on a grid, one row per problem."""
        inverse = 1 / (self.e[:, None, :] + lam[:, None])
        shrink = inverse * lam[:, None]
        inverse *= inverse
        return (
            self.constant[:, None] + times(inverse, self.a * self.e) + dot(shrink @ self.q, shrink)
        )

    def minimize(self) -> Array:
        """The best λ within the bounds: the best of a coarse grid, polished by Newton's method."""
        best = np.argmin(self(_COARSE), axis=1)
        t = np.log(_COARSE[best])
        low, high = (np.log(_COARSE.take(best + side, mode="clip")) for side in (-1, 1))
        with np.errstate(all="ignore"):
            for _ in range(60):
                slope, bend = self._derivatives(np.exp(t)[:, None])
                low, high = np.where(slope < 0, t, low), np.where(slope > 0, t, high)
                newton = t - slope / bend
                inside = (newton >= low) & (newton <= high) & (bend > 0)
                before, t = t, np.where(inside, newton, (low + high) / 2)
                if not (np.abs(t - before)[~self.flat] > 1e-8).any():
                    break
        lam = np.where(self.flat | (t > np.log(HIGHEST) - 1e-9), HIGHEST, np.exp(t))
        return np.where(lam < LOWEST * (1 + 1e-9), LOWEST, lam)

    def _derivatives(self, lam: Array) -> tuple[Array, Array]:
        """The first two derivatives in log λ, halved."""
        s = lam / (self.e + lam)
        s1 = s * self.e / (self.e + lam)
        variance = self.a * s1 / (self.e + lam)
        qs = times(self.q, s)
        slope = dot(s1, qs) - variance.sum(axis=1)
        bend = dot(s1 * (1 - 2 * s), qs) + dot(s1, times(self.q, s1)) - dot(variance, 1 - 3 * s)
        return slope, bend


@dataclass(frozen=True, eq=False)
class Target:
    """What the mean squared error is taken of.

    ``focus`` is the matrix B, which weights the standardized coefficients' errors, and ``bias``
    names the formula for the bias.
    """

    penalty: Penalty
    focus: Array
    bias: str
    notes: tuple[str, ...]

    def criterion(self, information: Array, beta: Array, lost: Array | None = None) -> Criterion:
        """The criterion of each problem, from its working coefficients and their information.

        ``lost`` marks the columns that a resample cannot estimate, which are left out.
        """
        scale, penalized = self.penalty.scale, self.penalty.penalized
        kept = np.ones(beta.shape, dtype=bool) if lost is None else ~lost
        if not kept.all():
            information = information * (kept[:, :, None] & kept[:, None, :])
            diagonal(information)[~kept] = 1.0
        pen, free = np.flatnonzero(penalized), np.flatnonzero(~penalized)
        cross = information[:, free[:, None], pen]
        free_inverse = invert(information[:, free[:, None], free])
        regression = free_inverse @ cross
        size = diagonal(scale)[pen]
        schur = information[:, pen[:, None], pen] - cross.swapaxes(1, 2) @ regression
        e, u = np.linalg.eigh(schur / np.outer(size, size))

        v = np.empty((*beta.shape, len(pen)))
        v[:, pen] = u / size[:, None]
        v[:, free] = -regression @ v[:, pen]
        v = scale @ (v * kept[:, :, None])
        theta = beta @ scale.T
        weighted = self.focus @ v
        if self.bias == "published":
            loading = (theta[:, None, :] @ v)[:, 0]
            gram = u.swapaxes(1, 2) @ self.focus[pen[:, None], pen] @ u
        else:
            loading = (theta[:, None, pen] @ u)[:, 0]
            gram = v.swapaxes(1, 2) @ weighted
        return Criterion(
            np.einsum(
                "kij,ij->k", free_inverse, (scale.T @ self.focus @ scale)[free[:, None], free]
            ),
            np.maximum(e, 0.0),
            np.einsum("kij,kij->kj", v, weighted),
            gram * loading[:, :, None] * loading[:, None, :],
            ~((kept @ penalized) & (kept @ (diagonal(self.focus) > 0))),
        )


def make_target(penalty: Penalty, focus: Any, bias: str, rule: str) -> Target:
    check_choice("bias", bias, ["published", "first-order"])
    require_penalized(penalty)
    problem = penalty.problem
    problem.require_full_rank(f"{rule}-tuning")
    matrix, described = _focus_matrix(penalty, focus)
    if bias == "published" and not diagonal(matrix)[penalty.penalized].any():
        raise ValueError(
            "focus= gives weight only to unpenalized terms, which have no bias in the published "
            'formula. Add bias="first-order", or focus on a penalized term.'
        )
    form = "" if bias == "published" else ' (bias="first-order")'
    note = f"{rule}-tuning minimizes the mean squared error of {described}{form}."
    return Target(penalty, matrix, bias, (note,))


def _focus_matrix(penalty: Penalty, focus: Any) -> tuple[Array, str]:
    problem = penalty.problem
    p = len(problem.names)
    if focus is None:
        return np.eye(p), "all coefficients"
    if hasattr(focus, "columns"):
        order = [problem.columns(list(labels), "focus=") for labels in (focus.index, focus.columns)]
        if order[0] != order[1] or len(order[0]) != len(focus):
            raise ValueError("A focus= frame needs the same coefficients as rows and as columns.")
        matrix = np.zeros((p, p))
        matrix[np.ix_(*order)] = focus.to_numpy(dtype=float)
        return _checked(matrix), "the combinations in the focus matrix"
    if isinstance(focus, str):
        focus = [focus]
    if isinstance(focus, list | tuple | set) and all(isinstance(term, str) for term in focus):
        focus = dict.fromkeys(sorted(focus), 1)
    if isinstance(focus, Mapping) or hasattr(focus, "items"):
        weights = np.zeros(p)
        for term, weight in focus.items():
            if not is_number(weight) or weight < 0:
                raise ValueError(f"focus= gives {term!r} the weight {weight!r}. Use 0 or more.")
            weights[problem.columns([term], "focus=")] = weight
    else:
        try:
            weights = np.asarray(focus, dtype=float)
        except (TypeError, ValueError):
            weights = np.zeros(0)
        if weights.shape == (p, p):
            return _checked(weights), "the combinations in the focus matrix"
        if weights.shape != (p,):
            raise ValueError(
                f"focus={focus!r} is not understood. Give term names, a dict of weights by term, "
                f"{p} weights, or a {p} by {p} matrix in the order of params."
            )
    named = zip(problem.names, weights, strict=True)
    parts = [name if w == 1 else f"{name} (weight {w:g})" for name, w in named if w]
    return _checked(np.diag(weights)), ", ".join(parts)


def _checked(matrix: Array) -> Array:
    size = np.abs(matrix).max()
    if (
        not 0 < size < np.inf
        or np.abs(matrix - matrix.T).max() > 1e-10 * size
        or np.linalg.eigvalsh(matrix)[0] < -1e-10 * size
    ):
        raise ValueError(
            "focus= must be finite and not all zero, with no negative weight; as a matrix it must "
            "be symmetric and positive semi-definite."
        )
    return matrix


def bound_reached(lam: Array) -> str | None:
    """The bound at which all the values lie, if any."""
    return "lower" if (lam == LOWEST).all() else "upper" if (lam == HIGHEST).all() else None
