"""The directions that a resample cannot estimate, since it lacks the rows that vary along them."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, diagonal, pivots
from .arrow import Arrow, Levels
from .sample import Sample

# In orthonormal columns: the pivot above which all is well, and the eigenvalue that counts as 0.
_SOUND, _ZERO = 1e-4, 1e-12


class Lost(NamedTuple):
    """The columns of ``null`` span what the problems ``rows`` lack; ``padding`` is Firth's."""

    rows: Array
    null: Array
    padding: Array | Arrow


def find_lost(white: Sample, trials: Array) -> Lost | None:
    """What each row of ``trials`` has lost of a sample in orthonormal columns."""
    present = np.minimum(trials, 1.0) / len(white.x)
    if white.levels:
        return _by_level(white.levels, present)
    null = _null_vectors(white.gram(present))
    rows = np.flatnonzero(null.any(axis=(1, 2)))
    return Lost(rows, null[rows], null @ null.swapaxes(1, 2)) if len(rows) else None


def _by_level(levels: Levels, present: Array) -> Lost | None:
    gram, n = levels.gram(present), levels.count
    empty = gram.shaft == 0
    gram.shaft[empty] = 1.0
    within = _null_vectors(gram.complement)
    rows = np.flatnonzero(empty.any(axis=1) | within.any(axis=(1, 2)))
    if not len(rows):
        return None
    null = np.zeros((len(rows), *levels.into.shape))
    diagonal(null)[:, :n] = empty[rows]
    null[:, n:, n:] = within[rows]
    null[:, :n, n:] = -gram.means[rows].swapaxes(1, 2) @ within[rows]
    padding = Arrow(levels, 1.0 * empty, 0 * gram.border, within @ within.swapaxes(1, 2))
    return Lost(rows, levels.back @ null[:, :, null.any(axis=(0, 1))], padding)


def _null_vectors(matrices: Array) -> Array:
    """Each matrix's eigenvectors, with 0 in place of those whose eigenvalue is not 0."""
    null = np.zeros_like(matrices)
    doubtful = ~(pivots(matrices).min(axis=1, initial=1.0) > _SOUND)
    values, vectors = np.linalg.eigh(matrices[doubtful])
    null[doubtful] = vectors * (values < _ZERO)[:, None, :]
    return null
