"""Firth's objective, l + ½ log det H.

Two things make it harder than ridge. Its exact curvature costs a factor p more than its gradient,
so a rough one serves until the solver sees slow progress. And it is not concave: by the
Cauchy-Binet formula det H is a sum over sets of p rows, and under heavy separation different sets
can each hold up a local maximum. ``restarts`` proposes starts that swap rows in and out of the set.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .arrays import Array, blocks, diagonal, dot, invert, pivots, solve
from .likelihood import Evaluation, Objective, loglikelihood, moments

_PULLED, _PUSHED = 2, 10
_PUSH = 11.0
_STRETCHES = (0.0, 3.0)
_MOST_COST = 20.0
_LEAST_CONVEXITY = 0.3
_SMALL_LEVERAGE = 0.4


@dataclass(frozen=True, eq=False)
class Firth(Objective):
    """``padding`` projects on the directions that a problem cannot estimate; those stay put."""

    padding: Array | None = None

    concave: ClassVar[bool] = False

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        chunks = self.sample.chunks
        total, centred, variance = self._terms(beta, which, chunks[0])
        value, gradient, curvature = self._add_later_chunks(total, beta, which)
        if self.padding is not None:
            curvature += self.padding[which]
        value += np.log(pivots(curvature)).sum(axis=1)
        inverse = invert(curvature)

        m, p = self.sample.x.shape
        some = np.flatnonzero(exact)
        by_rows = len(chunks) == 1 and 4 * m * m < m * p * p + 4 * p**3
        third = np.zeros((0 if by_rows else len(some), p, p, p))
        for chunk in chunks:
            if chunk is not chunks[0]:
                centred, variance, _ = moments(self.sample.predictor(beta, chunk))
            weight = variance * self.counts.pick(which, chunk.rows)[1]
            leverage = chunk.quadratic(inverse)
            leverage *= weight
            gradient -= (leverage * centred) @ chunk.xt.T
            if len(some):
                slope = weight[some] * centred[some]
                variance[some] = 3 * variance[some] - 0.5
                if by_rows:
                    curvature[some] += _coupling_by_rows(chunk.xt, slope, inverse[some])
                for run in blocks(len(third), chunk.xt.size, 2**17):
                    weights = (slope[run, None, :] * chunk.xt).reshape(-1, slope.shape[1])
                    third[run] += chunk.gram(weights).reshape(-1, p, p, p)
            # The rough curvature gives each row its leverage as extra subjects, which is exact
            # in a saturated model. Where all leverages are small, H alone does as well.
            leverage *= variance
            if len(some) or (leverage > _SMALL_LEVERAGE * weight).any():
                curvature += chunk.gram(leverage)
        if len(third):
            curvature[some] += _coupling_by_columns(third, inverse[some])
        return Evaluation(value, gradient, curvature)

    def restarts(self, beta: Array, normals: Array | None) -> tuple[Array, Array]:
        starts, owners = [], []
        for run in blocks(len(beta), len(self.sample.x) + beta.shape[1] ** 2, 2**21):
            start, owner = self._restarts(beta[run], None if normals is None else normals[run])
            starts.append(start)
            owners.append(owner + run.start)
        return np.concatenate(starts), np.concatenate(owners)

    def _restarts(self, beta: Array, normals: Array | None) -> tuple[Array, Array]:
        sample, trials = self.sample, self.counts.trials
        inverse = invert(loglikelihood(sample, beta).curvature)
        spread = sample.quadratic(inverse)
        # The penalty's Hessian is at most ½ max(x' H⁻¹ x) H, which settles most large data sets.
        owner = np.flatnonzero(spread.max(axis=1) > 2 * _LEAST_CONVEXITY)
        if not len(owner):
            return beta[:0], owner
        beta, inverse, spread = beta[owner], inverse[owner], spread[owner]
        free, anchor = inverse, np.zeros_like(beta)
        if normals is not None:
            normals = normals[owner]
            across = normals @ inverse
            free = inverse - across.swapaxes(1, 2) @ solve(across @ normals.swapaxes(1, 2), across)
            anchor = ((normals @ beta[..., None]) * normals).sum(axis=1)
        eta = sample.predictor(beta)
        _, variance, _ = moments(eta)
        leverage = trials * variance * spread
        mobility = np.maximum(sample.quadratic(free), 1e-9)

        convex = free @ sample.gram(leverage * np.maximum(0.5 - 3 * variance, 0))
        suspect = np.sqrt(np.abs(diagonal(convex @ convex).sum(axis=1))) > _LEAST_CONVEXITY
        # Rows that weigh heavily in det H are pushed out; rows that are cheap to move, pulled in.
        push, pull = np.copysign(_PUSH, eta), np.clip(eta, -1.5, 1.5) - eta
        hold = np.where(mobility > 1, leverage * mobility, 0.0)
        ease = np.where((pull != 0) & (pull**2 < 2 * _MOST_COST * mobility), mobility, 0.0)

        starts = [(anchor + s * (beta - anchor))[suspect] for s in _STRETCHES]
        owners = [owner[suspect]] * len(_STRETCHES)
        for rank, shift, most in ((hold, push, _PUSHED), (ease, pull, _PULLED)):
            most = min(most, rank.shape[1])
            best = np.argpartition(-rank, most - 1, axis=1)[:, :most]
            k, j = np.nonzero((np.take_along_axis(rank, best, 1) > 0.3) & suspect[:, None])
            row = best[k, j]
            move = dot(free[k], sample.x[row][:, None, :])
            starts.append(beta[k] + move * (shift[k, row] / mobility[k, row])[:, None])
            owners.append(owner[k])
        return np.concatenate(starts), np.concatenate(owners)


def _coupling_by_rows(xt: Array, slope: Array, inverse: Array) -> Array:
    """½ tr(H⁻¹ ∂H H⁻¹ ∂H) through the row-by-row matrix X H⁻¹ X', for short data."""
    result = np.empty_like(inverse)
    for run in blocks(len(slope), slope.shape[1] ** 2, 2**16):
        between = xt.T @ (inverse[run] @ xt)
        between *= between
        scaled = slope[run, None, :] * xt
        result[run] = scaled @ between @ scaled.swapaxes(1, 2)
    return 2 * result


def _coupling_by_columns(third: Array, inverse: Array) -> Array:
    """The same through the third moments of the columns, for long data."""
    k, p = inverse.shape[:2]
    product = (third.reshape(k, p * p, p) @ inverse).reshape(k, p, p, p)
    mirrored = product.swapaxes(2, 3).reshape(k, p, p * p)
    return 2 * product.reshape(k, p, p * p) @ mirrored.swapaxes(1, 2)
