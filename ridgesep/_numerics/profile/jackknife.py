"""The one-step jackknife over clusters. ``docs/clusters.md`` has the formulas.

Leaving a cluster out changes the estimate by about (H − Hg)⁻¹ Ug, where Hg and Ug are that
cluster's information and score. A matrix inverse for each cluster would be slow. So the columns are
first transformed until the penalized information H is the identity. If Z has the cluster's weighted
rows, then (I − Z'Z)⁻¹ = I + W'W for a matrix W that is no larger than Z. The code calls W the
cluster's gain. It gives both the jackknife's step and each contrast's degrees of freedom.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, blocks, dot, times, whitening
from ..rows.sample import Sample
from .design_effects import Sandwich

# A cluster that holds all but this share of the information in a direction holds all of it.
_ALONE = 1e-8


@dataclass(frozen=True, eq=False)
class Members:
    """The rows of all the clusters.

    Member i is row ``row[i]`` of the merged design, and belongs to ``cluster[i]``. It has
    ``events[i]`` among ``trials[i]``, with the sampling weight ``weight[i]``. Cluster g stands for
    ``copies[g]`` equal clusters.
    """

    row: Array
    cluster: Array
    events: Array
    trials: Array
    weight: Array
    copies: Array

    def batches(self, width: int) -> Iterator[tuple[Array, Array]]:
        """Yield blocks of clusters of equal size, each with a table that has a row of members for
        each cluster.
        """
        order, size = np.argsort(self.cluster, kind="stable"), np.bincount(self.cluster)
        first = np.cumsum(size) - size
        for count in np.unique(size):
            same = np.flatnonzero(size == count)
            for run in blocks(len(same), count * width, 2**17):
                yield same[run], order[first[same[run], None] + np.arange(count)]


def _heavy(rows: Array) -> Array:
    """Marks the clusters whose leverages add up to 1 or more.

    Only those can identify a direction alone.
    """
    return np.einsum("gij,gij->g", rows, rows) > 1 - _ALONE


def _own_directions(rows: Array) -> Array:
    """The directions in which a single cluster has all the variation. X'X must be the identity."""
    if not (heavy := _heavy(rows)).any():
        return np.zeros((0, rows.shape[2]))
    _, singular, vectors = np.linalg.svd(rows[heavy], full_matrices=False)
    return vectors[singular**2 > 1 - _ALONE]


def sandwich(
    sample: Sample,
    mean: Array,
    variance: Array,
    inverse: Array,
    members: Members,
    clustered: bool,
    floor_weight: Array,
) -> Sandwich:
    """The design effects of a fit.

    ``mean`` and ``variance`` are those of one trial in each row of the sample, and ``inverse`` is
    the inverse of the penalized information. ``floor_weight`` turns each member's information into
    the variance of its weighted score.
    """
    row, x, p = members.row, sample.x, sample.x.shape[1]
    copies = members.copies[members.cluster]
    information = members.trials * members.weight * variance[row]
    residual = members.weight * (members.events - members.trials * mean[row])

    def gram(weights: Array) -> Array:
        merged = np.bincount(row, weights * copies, len(x))
        if sample.levels:
            return sample.gram(merged[None])[0]
        return np.sum([(x[r].T * merged[r]) @ x[r] for r in blocks(len(x), p, 2**17)], axis=0)

    # In these coordinates the penalized information is I, and X'X is I in those of ``plain``.
    values, vectors = np.linalg.eigh((inverse + inverse.T) / 2)
    root, plain = vectors * np.sqrt(np.abs(values)), whitening(gram(np.ones(len(row))))
    jackknife, lone, gains = np.zeros((p, p)), [np.zeros((0, p))], []
    for clusters, table in members.batches(p):
        rows = x[row[table]]
        lone.append(_own_directions(rows @ plain) @ plain.T)
        rows = rows @ root
        score = (residual[table][:, None, :] @ rows)[:, 0]
        gain, step = _without(rows * np.sqrt(information[table])[..., None], score)
        jackknife += (step.T * members.copies[clusters]) @ step
        if clustered:
            gains.append(gain)
    unpenalized = root.T @ gram(information) @ root
    return Sandwich(
        root @ jackknife @ root.T,
        inverse @ gram(information * floor_weight) @ inverse,
        root @ unpenalized @ root.T,
        float(members.copies.sum()),
        np.concatenate(lone),
        plain @ plain.T,
        _Freedom(gains, root, whitening(unpenalized)) if clustered else None,
    )


def _without(rows: Array, score: Array) -> tuple[Array, Array]:
    """Each cluster's gain W, and the step (I − Z'Z)⁻¹ U from leaving it out.

    A direction that the cluster alone identifies has no such step, and is left out of both.
    """
    if rows.shape[1] > rows.shape[2]:
        rows = np.linalg.qr(rows, mode="r")  # type: ignore[assignment]
    gain, heavy, score = np.empty_like(rows), _heavy(rows), score.copy()
    z = rows[~heavy]
    lower = np.linalg.cholesky(np.eye(rows.shape[1]) - z @ z.swapaxes(1, 2))
    # Forward substitution, for all clusters at once.
    for j in range(z.shape[1]):
        z[:, j] = (z[:, j] - (lower[:, j, None, :j] @ z[:, :j])[:, 0]) / lower[:, j, j, None]
    gain[~heavy] = z
    if heavy.any():
        _, singular, vectors = np.linalg.svd(rows[heavy], full_matrices=False)
        own = singular**2 > 1 - _ALONE
        gain[heavy] = (
            vectors * (~own * singular / np.sqrt(np.maximum(1 - singular**2, _ALONE)))[..., None]
        )
        score[heavy] -= ((own * times(vectors, score[heavy]))[:, None, :] @ vectors)[:, 0]
    return gain, score + (times(gain, score)[:, None, :] @ gain)[:, 0]


@dataclass(frozen=True, eq=False)
class _Freedom:
    """Bell and McCaffrey's degrees of freedom for each contrast, ν = tr(Ω)² / tr(Ω²).

    Ω has a row and a column for each cluster, and is never formed. ``white`` makes the unpenalized
    information the identity.
    """

    gains: list[Array]
    root: Array
    white: Array
    known: dict[bytes, float] = field(default_factory=dict)

    def __call__(self, contrasts: Array) -> Array:
        # Both limits of a contrast and its p-value ask in turn.
        leading = np.take_along_axis(contrasts, np.abs(contrasts).argmax(axis=1)[:, None], 1)
        keys = [row.tobytes() for row in contrasts * np.sign(leading) + 0.0]
        new = list({key: k for k, key in enumerate(keys) if key not in self.known}.values())
        for run in blocks(len(new), self.white.size + max(g[:, 0].size for g in self.gains), 2**21):
            found = self._compute(contrasts[new[run]] @ self.root)
            self.known.update(zip((keys[k] for k in new[run]), found.tolist(), strict=True))
        return np.array([self.known[key] for key in keys])

    def _compute(self, c: Array) -> Array:
        trace, square = np.zeros((2, len(c)))
        cross = np.zeros((len(c), *[self.white.shape[1]] * 2))
        for gain in self.gains:
            wc = (gain.reshape(-1, c.shape[1]) @ c.T).reshape(*gain.shape[:2], -1)
            m = np.ascontiguousarray((wc.swapaxes(1, 2) @ gain).swapaxes(0, 1))
            own, n = np.einsum("gik,gik->kg", wc, wc) + dot(m, m), m @ self.white
            shared = dot(n, n)
            trace += (own - shared).sum(axis=1)
            square += dot(own, own - 2 * shared)
            cross += n.swapaxes(1, 2) @ n
        with np.errstate(all="ignore"):
            return trace**2 / (square + (cross**2).sum(axis=(1, 2)))
