"""Firth's objective, l + ½ log det H, for a likelihood that is a sum over rows.

The value and the gradient are cheap: each row's leverage h only adjusts its residual. The exact
curvature is not. Write it as A − B, where A is the information when each row's leverage counts as
extra subjects. With P the hat matrix, and a the derivative of a row's log weight, which is (1 −
2π)x for a risk π,

    B = ½ Σᵢ hᵢ aᵢaᵢ' − ½ Σᵢⱼ Pᵢⱼ² aᵢaⱼ'.

B is never negative, and it is 0 in a saturated model. The second sum is called the coupling here,
since it couples pairs of rows. With p columns it costs p times as much as the gradient. So A serves
as a rough curvature until the solver sees that progress is slow, and asks for the exact one.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, blocks, diagonal, invert, pivots, product, triangle
from ..rows.arrow import Arrow, Levels
from ..rows.sample import Counts, Sample
from . import restart_check
from .firth import Firth
from .leverage import Leverage
from .objective import Evaluation, LevelEvaluation
from .rowwise import Rowwise

_SMALL_LEVERAGE = 0.4
_KEPT = 2**18
# If H's least Cholesky pivot is below this share of its greatest, forming H has lost too many
# digits.
_LEAST_BALANCE = 2e-5


@dataclass(frozen=True, eq=False)
class RowwiseFirth(Firth):
    likelihood: Rowwise

    def in_doubt(self, beta: Array, normals: Array | None, which: Array | None = None) -> Array:
        return restart_check.in_doubt(self, self.likelihood, beta, normals, which)

    def rows_at(self, beta: Array) -> tuple[Sample, Array, Array]:
        weight = self.likelihood.weights(beta, np.arange(len(beta)))[0]
        return self.sample, self.sample.predictor(beta), weight

    def by_level(self, levels: Levels, beta: Array, which: Array) -> LevelEvaluation:
        value, gradient, leverage = self._with_leverage(levels, beta, which)
        value[~(leverage.information.balance > _LEAST_BALANCE)] = np.nan
        return LevelEvaluation(value, gradient, leverage.rough_curvature())

    def _with_leverage(
        self, levels: Levels, beta: Array, which: Array
    ) -> tuple[Array, Array, Leverage]:
        """With a factor of many levels: the value, the gradient, and the leverages for any
        curvature.
        """
        value, residual, weight, rows = self.likelihood.rows(beta, which, None)
        leverage = Leverage(levels, weight, rows, self.padding_of(which))
        residual -= leverage.values * leverage.centred
        value += np.log(leverage.information.pivots).sum(axis=1) + levels.log_determinant
        return value, levels.project(residual), leverage

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        if levels := self.levels:
            value, gradient, leverage = self._with_leverage(levels, beta, which)
            curvature = leverage.curvature() if exact.any() else leverage.concave_part().dense()
            result, balance = Evaluation(value, gradient, curvature), leverage.information.balance
        else:
            result, balance = self._directly(beta, which, exact)
        for k in np.flatnonzero(~(balance > _LEAST_BALANCE)):
            for field, part in zip(result, self._rebased(beta[k], which[k : k + 1]), strict=True):
                field[k] = part
        return result

    def _rebased(self, beta: Array, which: Array) -> tuple[float, Array, Array]:
        """Evaluate one problem whose H is nearly singular.

        A QR decomposition of the weighted rows gives new columns in which H is the identity,
        without forming H. The objective is evaluated in those, and transformed back.
        """
        sample = self.sample
        counts = Counts(*(np.ravel(c) for c in self.counts.pick(which, slice(None))))
        eta = sample.predictor(beta[None])[0]
        rows = sample.x * np.sqrt(self.likelihood.weights(beta[None], which)[0]).T
        padding = self._padding_rows(which)
        root = triangle(np.vstack([rows, padding]))
        size = np.abs(diagonal(root))
        if not size.min() > 1e-11 * size.max():
            return np.nan, beta * np.nan, root * np.nan
        back = np.linalg.inv(root)
        padding = padding @ back
        likelihood = replace(
            self.likelihood, sample=Sample(sample.x @ back, counts, eta), counts=counts
        )
        rebased = RowwiseFirth(likelihood, (padding.T @ padding)[None])
        at = rebased._directly(
            np.zeros((1, len(beta))), np.zeros(1, dtype=int), np.ones(1, dtype=bool)
        )[0]
        return (
            at.value[0] + np.log(size).sum(),
            at.gradient[0] @ root,
            root.T @ at.curvature[0] @ root,
        )

    def _padding_rows(self, which: Array) -> Array:
        """Rows R for which R'R is one problem's padding.

        A padding is a projection, and so its own root.
        """
        if self.padding is None:
            return np.zeros((self.sample.x.shape[1],) * 2)
        own = self.padding[which]
        if not isinstance(own, Arrow):
            return own[0]
        first, rest = np.split(own.levels.into, [own.levels.count])
        return np.vstack([own.shaft[0, :, None] * first, own.corner[0] @ rest])

    def _directly(self, beta: Array, which: Array, exact: Array) -> tuple[Evaluation, Array]:
        """The evaluation, and the ratio of H's least Cholesky pivot to its greatest."""
        chunks, (m, p) = self.sample.chunks, self.sample.x.shape
        value, gradient, curvature = np.zeros(len(beta)), np.zeros(beta.shape), np.zeros((1, p, p))
        if isinstance(self.padding, np.ndarray):
            curvature = self.padding[which]
        # The leverages need all of H, so the rows are visited twice. Short ones are kept for that.
        kept = []
        for chunk in chunks:
            part, residual, weight, rows = self.likelihood.rows(beta, which, chunk)
            value += part
            curvature = curvature + chunk.gram(weight)
            if chunk is chunks[0] or len(beta) * m <= _KEPT:
                kept.append((residual, weight, rows))
            else:
                gradient += product(residual, chunk.xt.T)
        size = pivots(curvature)
        value += np.log(size).sum(axis=1)
        inverse = invert(curvature)

        some = np.flatnonzero(exact)
        by_rows, slopes = 4 * m * m < m * p * p + 4 * p**3, []
        third = np.zeros((0 if by_rows else len(some), p, p, p))
        for number, chunk in enumerate(chunks):
            if number < len(kept):
                residual, weight, rows = kept[number]
            else:
                weight, rows = self.likelihood.weights(beta, which, chunk)
                residual = np.zeros_like(weight)
            centred, variance = rows.centred, rows.variance
            spread = chunk.quadratic(inverse)
            leverage = spread * weight
            residual -= leverage * centred
            gradient += product(residual, chunk.xt.T)
            if len(some):
                slope = weight[some] * centred[some]
                variance[some] = 3 * variance[some] - 0.5
                if by_rows:
                    slopes.append(slope)
                for run in blocks(len(third), chunk.xt.size, 2**17):
                    weights = (slope[run, None, :] * chunk.xt).reshape(-1, slope.shape[1])
                    third[run] += chunk.gram(weights).reshape(-1, p, p, p)
            # The rough curvature is A, or where all leverages are small just H, which does as well.
            if len(some) or (np.multiply(spread, variance, out=spread) > _SMALL_LEVERAGE).any():
                curvature += chunk.gram(np.multiply(leverage, variance, out=leverage))
        if slopes:
            xt = chunks[0].xt if len(chunks) == 1 else self.sample.x.T
            curvature[some] += _coupling_by_rows(xt, np.hstack(slopes), inverse[some])
        if len(third):
            curvature[some] += _coupling_by_columns(third, inverse[some])
        return Evaluation(value, gradient, curvature), size.min(axis=1) / size.max(axis=1)


def _coupling_by_rows(xt: Array, slope: Array, inverse: Array) -> Array:
    """The coupling, through the matrix X H⁻¹ X' of all pairs of rows.

    This suits short or wide data.
    """
    result, m = np.zeros_like(inverse), slope.shape[1]
    for run in blocks(len(slope), m * m, 2**16):
        pulled, scaled = inverse[run] @ xt, slope[run, None, :] * xt
        for rows in blocks(m, m, 2**22):
            between = xt[:, rows].T @ pulled
            between *= between
            result[run] += scaled[..., rows] @ between @ scaled.swapaxes(1, 2)
    return 2 * result


def _coupling_by_columns(third: Array, inverse: Array) -> Array:
    """The coupling, through the third moments of the columns. This suits long data."""
    k, p = inverse.shape[:2]
    product = (third.reshape(k, p * p, p) @ inverse).reshape(k, p, p, p)
    mirrored = product.swapaxes(2, 3).reshape(k, p, p * p)
    return 2 * product.reshape(k, p, p * p) @ mirrored.swapaxes(1, 2)
