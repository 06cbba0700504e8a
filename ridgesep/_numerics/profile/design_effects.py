"""How much a design of clusters and sampling weights stretches a profile.

The weighted likelihood pretends that subjects are independent and that the weights count them. In
the manner of Rao and Scott (1984), its signed root is divided by the root of a design effect: the
variance of a contrast under the design, over the one that the likelihood implies. The former is
the one-step jackknife over clusters. A separated term has tiny residuals, and so a tiny jackknife;
the model's own variance of the weighted score is therefore a floor.

Each variance is a quadratic form in the contrast, so three matrices serve every quantity.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import chdtrc, fdtrc, ndtri, poch, stdtr

from ..arrays import Array, blocks, diagonal, dot, times

# A cluster that holds all but this share of the information in a direction holds all of it.
_ALONE = 1e-8


class DesignEffects:
    """Those of subjects who are independent and of equal weight, which change nothing."""

    plain = True

    @property
    def wald(self) -> Any:
        """The distribution to which a Wald statistic is referred."""
        return stats.norm

    def unidentified(self, gradients: Array) -> Array:
        """Which quantities rest on one cluster alone, so that no other can say how they vary."""
        return np.zeros(gradients.shape[:-1], dtype=bool)

    def effect(self, gradients: Array) -> Array:
        """The design effect of each quantity."""
        return np.ones(gradients.shape[:-1])

    def pvalue(self, statistic: Array, contrasts: Array) -> Array:
        """That of a likelihood-ratio statistic for several contrasts."""
        return chdtrc(len(contrasts), statistic)

    def covariance(self, gradients: Array, inverse: Array) -> Array:
        """That of some quantities, from the inverse of the penalized information."""
        return gradients @ inverse @ gradients.T

    def variance(self, gradients: Array, inverse: Array) -> Array:
        """Its diagonal; NaN where one cluster alone identifies a quantity."""
        variance = np.abs(dot(gradients @ inverse, gradients))
        with np.errstate(invalid="ignore"):
            variance *= np.where(variance > 0, self.effect(gradients), 1.0)
        return np.where(self.unidentified(gradients), np.nan, variance)

    def rescale(self, root: Array, derivative: Array, effect: Array) -> tuple[Array, Array]:
        """The signed roots as normal deviates, and their derivatives."""
        return root, derivative


@dataclass(frozen=True, eq=False)
class Sandwich(DesignEffects):
    """Variances of the coefficients, in the basis of the fit.

    The rows of ``lone`` span the directions that a single cluster identifies. They are of unit
    length in the metric of ``metric``, the inverse of X'X.
    """

    jackknife: Array
    floor: Array
    implied: Array
    clusters: float
    lone: Array
    metric: Array

    plain = False

    @property
    def wald(self) -> Any:
        return stats.t(self.df)

    @property
    def df(self) -> float:
        return self.clusters - 1

    def unidentified(self, gradients: Array) -> Array:
        along = gradients @ self.lone.T
        return dot(along, along) > 1e-12 * dot(gradients @ self.metric, gradients)

    def effect(self, gradients: Array) -> Array:
        jackknife, floor, implied = (
            dot(gradients @ matrix, gradients)
            for matrix in (self.jackknife, self.floor, self.implied)
        )
        return np.maximum(jackknife, floor) / implied

    def joint(self, gradients: Array) -> tuple[Array, Array]:
        """Some quantities' variance under the design, and the one that the likelihood implies.

        The former is the larger of jackknife and floor along each axis that the two have in common.
        """
        jackknife, floor, implied = (
            gradients @ matrix @ gradients.T
            for matrix in (self.jackknife, self.floor, self.implied)
        )
        size = np.sqrt(np.maximum(diagonal(floor), 1e-300))
        outer = np.outer(size, size)
        white = _whitening(floor / outer)
        values, vectors = np.linalg.eigh(white.T @ (jackknife / outer) @ white)
        axes = floor / outer @ white @ vectors
        return (axes * np.maximum(values, 1.0)) @ axes.T * outer, implied

    def covariance(self, gradients: Array, inverse: Array) -> Array:
        """Each variance is ``variance``'s, and the correlations are the design's."""
        joint = self.joint(gradients)[0]
        with np.errstate(invalid="ignore"):
            factor = np.sqrt(self.variance(gradients, inverse) / diagonal(joint))
        factor[~gradients.any(axis=1)] = 0.0
        return joint * np.outer(factor, factor)

    def pvalue(self, statistic: Array, contrasts: Array) -> Array:
        """The statistic is a sum of χ² variables, weighted by the design effects along some axes.

        Satterthwaite's approximation matches two moments of that sum, and an F distribution
        with Hotelling's degrees of freedom allows for their being estimated.
        """
        effects = np.linalg.solve(*self.joint(contrasts)[::-1])
        total, df = np.trace(effects), max(self.df - len(contrasts) + 1, 1.0)
        ratio = statistic / total * df / self.df
        return fdtrc(total**2 / np.trace(effects @ effects), df, ratio)

    def rescale(self, root: Array, derivative: Array, effect: Array) -> tuple[Array, Array]:
        """The normal deviates with Student's tails at root / √effect, and their derivatives."""
        t, df = root / np.sqrt(effect), self.df
        deviate = np.copysign(ndtri(np.maximum(stdtr(df, -np.abs(t)), 1e-308)), t)
        log_ratio = deviate**2 / 2 - (df + 1) / 2 * np.log1p(t**2 / df)
        ratio = np.exp(log_ratio) * poch(df / 2, 0.5) * np.sqrt(2 / df)
        return deviate, derivative * ratio / np.sqrt(effect)


@dataclass(frozen=True, eq=False)
class Members:
    """The rows of the clusters. Cluster ``cluster[i]`` stands for ``copies`` equal clusters.

    Row i is row ``row[i]`` of the design, with ``trials`` subjects of sampling weight ``weight``.
    """

    row: Array
    cluster: Array
    events: Array
    trials: Array
    weight: Array
    copies: Array

    def batches(self, width: int) -> Iterator[tuple[Array, Array]]:
        """Clusters of equal size, and their members as a table with one row for each."""
        order, size = np.argsort(self.cluster, kind="stable"), np.bincount(self.cluster)
        first = np.cumsum(size) - size
        for count in np.unique(size):
            same = np.flatnonzero(size == count)
            for run in blocks(len(same), count * width, 2**17):
                yield same[run], order[first[same[run], None] + np.arange(count)]


def sandwich(x: Array, risk: Array, variance: Array, inverse: Array, members: Members) -> Sandwich:
    """From the design's rows, their π and π(1 − π), and the inverse penalized information."""
    row, p = members.row, x.shape[1]
    copies = members.copies[members.cluster]
    information = members.trials * members.weight * variance[row]
    residual = members.weight * (members.events - members.trials * risk[row])

    def gram(weights: Array) -> Array:
        merged = np.bincount(row, weights * copies, len(x))
        return np.sum([(x[r].T * merged[r]) @ x[r] for r in blocks(len(x), p, 2**17)], axis=0)

    # In these coordinates the penalized information is I, and X'X is I in those of ``plain``.
    values, vectors = np.linalg.eigh((inverse + inverse.T) / 2)
    root, plain = vectors * np.sqrt(np.abs(values)), _whitening(gram(np.ones(len(row))))
    jackknife, lone = np.zeros((p, p)), [np.zeros((0, p))]
    for clusters, table in members.batches(p):
        rows = x[row[table]]
        lone.append(_own_directions(rows @ plain) @ plain.T)
        rows = rows @ root
        score = (residual[table][:, None, :] @ rows)[:, 0]
        step = _without(rows * np.sqrt(information[table])[..., None], score)
        jackknife += (step.T * members.copies[clusters]) @ step
    return Sandwich(
        root @ jackknife @ root.T,
        inverse @ gram(information * members.weight) @ inverse,
        inverse @ gram(information) @ inverse,
        float(members.copies.sum()),
        np.concatenate(lone),
        plain @ plain.T,
    )


def _whitening(matrix: Array) -> Array:
    """W with W'MW = I, on the directions in which M is not zero."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-13 * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept])


def _heavy(rows: Array) -> Array:
    """The clusters whose leverages add up to 1, as they must if one holds a direction alone."""
    return np.einsum("gij,gij->g", rows, rows) > 1 - _ALONE


def _own_directions(rows: Array) -> Array:
    """The directions in which one of the clusters holds all of X'X = I."""
    if not (heavy := _heavy(rows)).any():
        return np.zeros((0, rows.shape[2]))
    _, singular, vectors = np.linalg.svd(rows[heavy], full_matrices=False)
    return vectors[singular**2 > 1 - _ALONE]


def _without(rows: Array, score: Array) -> Array:
    """(I − Z'Z)⁻¹ U for each cluster's rows Z, leaving out the directions that are its own."""
    step, heavy = np.empty_like(score), _heavy(rows)
    z, u = rows[~heavy], score[~heavy]
    count, p = rows.shape[1:]
    if count < p:
        inner = np.linalg.solve(np.eye(count) - z @ z.swapaxes(1, 2), z @ u[..., None])
        step[~heavy] = u + (inner * z).sum(axis=1)
    else:
        step[~heavy] = np.linalg.solve(np.eye(p) - z.swapaxes(1, 2) @ z, u[..., None])[..., 0]
    if heavy.any():
        _, singular, vectors = np.linalg.svd(rows[heavy], full_matrices=False)
        rest = 1 - singular**2
        gain = np.where(rest > _ALONE, 1 / np.maximum(rest, _ALONE), 0.0) - 1
        along = gain * times(vectors, score[heavy])
        step[heavy] = score[heavy] + (along[:, None, :] @ vectors)[:, 0]
    return step
