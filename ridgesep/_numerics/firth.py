"""Firth's objective, l + ½ log det H.

Its exact curvature costs a factor p more than its gradient, so a rough one serves until the solver
sees slow progress. The objective is not concave; ``restarts`` deals with that.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .arrays import Array, blocks, diagonal, invert, pivots, triangle
from .likelihood import Evaluation, Objective, moments
from .sample import Counts, Sample

_SMALL_LEVERAGE = 0.4


@dataclass(frozen=True, eq=False)
class Firth(Objective):
    """``padding`` projects on the directions that a problem cannot estimate; those stay put.

    The other fields guide ``restarts``: ``tamings`` are weights under which outlying rows hardly
    count, and ``rivals`` are lower local maxima.
    """

    padding: Array | None = None
    tamings: tuple[Array, ...] = ()
    rivals: tuple[Array, ...] = ()

    concave: ClassVar[bool] = False

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        result, balance = self._directly(beta, which, exact)
        for k in np.flatnonzero(~(balance > 2e-5)):
            for field, value in zip(result, self._rebased(beta[k], which[k : k + 1]), strict=True):
                field[k] = value
        return result

    def _rebased(self, beta: Array, which: Array) -> tuple[float, Array, Array]:
        """One problem whose H is too near singular to form, in the basis that makes it I."""
        sample = self.sample
        counts = Counts(*(np.ravel(c) for c in self.counts.pick(which, slice(None))))
        eta = sample.predictor(beta[None])[0]
        rows = sample.x * np.sqrt(counts.trials * moments(eta).variance)[:, None]
        padding = np.zeros((len(beta),) * 2) if self.padding is None else self.padding[which[0]]
        root = triangle(np.vstack([rows, padding]))
        size = np.abs(diagonal(root))
        if not size.min() > 1e-11 * size.max():
            return np.nan, beta * np.nan, root * np.nan
        back = np.linalg.inv(root)
        rebased = Firth(
            Sample(sample.x @ back, counts, eta), counts, (back.T @ padding @ back)[None]
        )
        at = rebased._directly(0 * beta[None], np.zeros(1, dtype=int), np.ones(1, dtype=bool))[0]
        return (
            at.value[0] + np.log(size).sum(),
            at.gradient[0] @ root,
            root.T @ at.curvature[0] @ root,
        )

    def _directly(self, beta: Array, which: Array, exact: Array) -> tuple[Evaluation, Array]:
        """The evaluation, and the ratio of H's least Cholesky pivot to its greatest."""
        chunks = self.sample.chunks
        total, rows = self._terms(beta, which, chunks[0])
        value, gradient, curvature = self._add_later_chunks(total, beta, which)
        if self.padding is not None:
            curvature += self.padding[which]
        size = pivots(curvature)
        value += np.log(size).sum(axis=1)
        inverse = invert(curvature)

        m, p = self.sample.x.shape
        some = np.flatnonzero(exact)
        by_rows = len(chunks) == 1 and 4 * m * m < m * p * p + 4 * p**3
        third = np.zeros((0 if by_rows else len(some), p, p, p))
        for chunk in chunks:
            if chunk is not chunks[0]:
                rows = moments(self.sample.predictor(beta, chunk))
            centred, variance = rows.centred, rows.variance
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
        return Evaluation(value, gradient, curvature), size.min(axis=1) / size.max(axis=1)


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
