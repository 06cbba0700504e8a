"""Firth's objective for Cox's model, as in Heinze and Schemper (2001), but also for Efron's ties.

Let V be the inverse information, and z a row's x minus the mean of a risk set. The gradient of the
penalty is half the sum, over the events, of the mean of (z'Vz) z. Multiplied out, that needs only
sums over risk sets, so an evaluation costs about twice the likelihood's.

Multiplying out loses digits where a risk set's mean is far from 0 and its spread is small, as when
a miscoded subject has the first event and all the hazard. Those few risk sets are summed directly.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Array, blocks, dot, invert, pivots, positive_definite, solve
from ..._numerics.objectives.firth import Firth
from ..._numerics.objectives.objective import Evaluation
from ..._numerics.rows.sample import Sample
from .partial_likelihood import Moments, PartialLikelihood, outer_sums

# A risk set is summed directly if its mean m has m'Vm above this. Below it, the gradient's error is
# under 1e-10 standard errors.
_FAR_MEAN = 1e4
# At least so many risk sets of a problem may be, and more if they have at most so many rows in all.
_FEW_SETS, _DIRECT_ROWS = 8, 2**15
# The step of the central differences, in standard errors, and the least information that counts.
_STEP, _FLAT = 1e-4, 1e-4
# As for matched sets: the share of the information that the penalty may take from the curvature,
# and the variance of a log hazard ratio between two rows at which a cheap move may change much.
_LEAST_CONVEXITY, _LOOSE = 0.2, 20.0


class _Direct(NamedTuple):
    """Some risk sets of the given ``problem``: each row's ``weight`` and its deviation ``z``."""

    problem: Array
    weight: Array
    z: Array


@dataclass(frozen=True, eq=False)
class CoxFirth(Firth):
    """The information is the rough curvature. The exact one comes from central differences."""

    likelihood: PartialLikelihood

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        found = self._roughly(beta, which)
        some = np.flatnonzero(exact & np.isfinite(found.value))
        if len(some):
            found.curvature[some] = self._curvature(beta[some], which[some], found.curvature[some])
        return found

    def _curvature(self, beta: Array, which: Array, information: Array) -> Array:
        """The exact curvature, from steps along the axes of the information."""
        p = beta.shape[1]
        values, vectors = np.linalg.eigh(information)
        # However flat the likelihood, a step must be small for rows of ordinary size.
        length = _STEP / np.sqrt(np.maximum(values, _FLAT))
        steps = (vectors * length[:, None, :]).swapaxes(1, 2)
        around = (beta[:, None] + np.hstack([-steps, steps])).reshape(-1, p)
        gradient, which = np.empty_like(around), which.repeat(2 * p)
        for run in self.runs(len(around)):
            gradient[run] = self._roughly(around[run], which[run]).gradient
        below, above = gradient.reshape(-1, 2, p, p).swapaxes(0, 1)
        curvature = vectors @ ((below - above) / (2 * length[:, :, None]))
        return np.asarray((curvature + curvature.swapaxes(1, 2)) / 2)

    def _roughly(self, beta: Array, which: Array) -> Evaluation:
        """The exact value and gradient, with the information in place of the curvature."""
        sample = self.likelihood.sample
        (value, score, information), shares, count, mean, expected = moments = (
            self.likelihood.moments(beta, which)
        )
        inverse = invert(information)
        pulled = _times(inverse, mean)
        reach = np.einsum("tkp,tkp->tk", pulled, mean)
        direct: list[_Direct] = []
        if (np.abs(reach) > _FAR_MEAN).any():
            count, direct = self._far_sets(moments, np.abs(reach))
            expected = shares.totals(count)
            information = sample.gram(expected.T) - outer_sums(mean, count)
            for problem, weight, z in direct:
                np.add.at(information, problem, outer_sums(z, weight))
            inverse = invert(information)
            pulled = _times(inverse, mean)
            reach = np.einsum("tkp,tkp->tk", pulled, mean)

        spread = sample.quadratic(inverse).T
        of_rows = expected * spread / 2 - shares.inner_totals(sample.column_sums, pulled, count)
        of_terms = count * (reach - shares.means(spread) / 2)
        score += of_rows.T @ sample.x + (of_terms.T[:, None] @ mean.swapaxes(0, 1))[:, 0]
        for problem, weight, z in direct:
            squares = dot(_times(inverse[problem], z), z)
            np.add.at(score, problem, np.einsum("ik,ikp->kp", weight * squares, z) / 2)
        return Evaluation(value + np.log(pivots(information)).sum(axis=1), score, information)

    def _far_sets(self, moments: Moments, reach: Array) -> tuple[Array, list[_Direct]]:
        """The terms' counts with 0 for the farthest risk sets, and those risk sets in full."""
        x = self.sample.x
        farthest = np.argsort(-reach, axis=0)[: max(_FEW_SETS, _DIRECT_ROWS // len(x))]
        rank, problem = np.nonzero(np.take_along_axis(reach, farthest, axis=0) > _FAR_MEAN)
        term = farthest[rank, problem]
        count, direct = np.broadcast_to(moments.deaths, reach.shape).copy(), []
        for run in blocks(len(term), x.size + len(reach), 2**18):
            own = term[run], problem[run]
            weight = moments.shares.in_full(*own) * count[own]
            direct.append(_Direct(problem[run], weight, x[:, None, :] - moments.mean[own]))
        count[term, problem] = 0.0
        return count, direct

    def in_doubt(self, beta: Array, normals: Array | None, which: Array | None = None) -> Array:
        """A maximum is in doubt if some row's hazard can be moved far at little cost, or if the
        penalty takes much of the curvature away in some free direction.
        """
        which = np.zeros(len(beta), dtype=np.intp) if which is None else which
        doubtful = np.zeros(len(beta), dtype=bool)
        if beta.shape[1] > (0 if normals is None else normals.shape[1]):
            for run in self.runs(len(beta)):
                held = None if normals is None else normals[run]
                doubtful[run] = self._block_in_doubt(beta[run], held, which[run])
        return doubtful

    def _block_in_doubt(self, beta: Array, normals: Array | None, which: Array) -> Array:
        def held(rows: Array) -> Array | None:
            return None if normals is None else normals[rows]

        moments = self.likelihood.moments(beta, which)
        information = moments.at.curvature
        inverse = invert(information)
        spread = mobility = self.sample.quadratic(inverse)
        if normals is not None and not 4 * spread.max() < _LOOSE:
            across = normals @ inverse
            fixed = across.swapaxes(1, 2) @ solve(across @ normals.swapaxes(1, 2), across)
            mobility = self.sample.quadratic(inverse - fixed)
        # Two rows differ by up to twice the distance of either from the centre.
        doubtful = ~(4 * mobility.max(axis=1) < _LOOSE)
        # The penalty takes at most ½ max z'Vz of the information from the curvature.
        k = np.flatnonzero(~doubtful & (2 * spread.max(axis=1) > _LEAST_CONVEXITY))
        if len(k):
            margin = _LEAST_CONVEXITY * information - self._most_taken(moments, inverse, spread.T)
            k = k[~positive_definite(margin[k], held(k))]
        if len(k):
            exact = self._curvature(beta[k], which[k], information[k])
            margin = exact - (1 - _LEAST_CONVEXITY) * information[k]
            doubtful[k] = ~positive_definite(margin, held(k))
        return doubtful

    def _most_taken(self, moments: Moments, inverse: Array, spread: Array) -> Array:
        """A bound on what the penalty takes from the curvature, at the cost of one evaluation.

        It takes at most the sum over the events of the mean of ½ (z'Vz) zz'. In a risk set with the
        mean m, ½ z'Vz is at most x'Vx + m'Vm. ``spread`` has each row's x'Vx.
        """
        _, shares, count, mean, expected = moments
        reach = dot(_times(inverse, mean), mean)
        squares = self.sample.gram((expected * spread + shares.totals(count * reach)).T)
        tilted = shares.column_means(self.likelihood.sample.column_sums, spread)
        cross = outer_sums(mean, count, tilted)
        rest = count * (shares.means(spread) - reach)
        return squares - cross - cross.swapaxes(1, 2) + outer_sums(mean, rest)

    def rows_at(self, beta: Array) -> tuple[Sample, Array, Array]:
        """Where the data are sparse, the information rests on the comparisons of single rows with
        the events that they just outlived. Those are like the rows of a logistic model.
        """
        rows = self.likelihood.sample.against_events
        eta = rows.predictor(beta)
        odds = np.exp(-np.abs(eta))
        return rows, eta, odds / (1 + odds) ** 2


def _times(matrices: Array, vectors: Array) -> Array:
    """Each problem's symmetric matrix times its ``vectors``, of shape (n, problems, p)."""
    found = np.empty_like(vectors)
    np.matmul(vectors.swapaxes(0, 1), matrices, out=found.swapaxes(0, 1))
    return found
