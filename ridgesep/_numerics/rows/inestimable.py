"""What a subset of the rows cannot estimate.

A resample may miss the only two exposed subjects. The exposure's column is then constant, and the
likelihood is flat in its direction. More generally, any combination of columns can be lost in this
way.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, diagonal, null_space, pivots
from .arrow import Arrow, Levels
from .sample import Sample

# With orthonormal columns, nothing is lost if every Cholesky pivot is above the first number. An
# eigenvalue below the second counts as 0.
_SOUND, _ZERO = 1e-4, 1e-12


class Lost(NamedTuple):
    """``rows`` are the problems that have lost something, and the columns of ``null`` span what
    each has lost.

    ``padding`` has a matrix for every problem, which stands in for the missing information in
    Firth's penalty.
    """

    rows: Array
    null: Array
    padding: Array | Arrow


def find_lost(white: Sample, trials: Array) -> Lost | None:
    """What each problem has lost, or None if none has lost anything.

    ``white`` is the sample in orthonormal columns, and ``trials`` has each problem's counts of its
    rows.
    """
    present = np.minimum(trials, 1.0) / len(white.x)
    if white.levels:
        return _by_level(white.levels, present)
    null = _null_vectors(white.gram(present))
    rows = np.flatnonzero(null.any(axis=(1, 2)))
    return Lost(rows, null[rows], null @ null.swapaxes(1, 2)) if len(rows) else None


def _by_level(levels: Levels, present: Array) -> Lost | None:
    """The same for a design with a factor of many levels, where a whole level may be empty."""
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
    padding = Arrow(levels, 1.0 * empty, np.zeros_like(gram.border), within @ within.swapaxes(1, 2))
    return Lost(rows, levels.back @ null[:, :, null.any(axis=(0, 1))], padding)


def _null_vectors(matrices: Array) -> Array:
    """Each matrix's eigenvectors, with 0 in place of those whose eigenvalue is not 0."""
    null = np.zeros_like(matrices)
    doubtful = ~(pivots(matrices).min(axis=1, initial=1.0) > _SOUND)
    values, vectors = np.linalg.eigh(matrices[doubtful])
    null[doubtful] = vectors * (values < _ZERO)[:, None, :]
    return null


def drop_redundant(beta: Array, null: Array, order: Array) -> tuple[Array, Array]:
    """Give up as few columns as leave the others linearly independent, for each problem.

    The columns of ``null`` span the directions in which no fitted value changes. The design's
    columns are tried in the given ``order``, and one is dropped if it takes part in any of those
    that are left. Returns ``beta`` moved along them until the dropped coefficients are 0, and which
    columns were dropped.
    """
    beta, null = beta.copy(), null.copy()
    dropped = np.zeros(beta.shape, dtype=bool)
    tiny = 1e-6 * np.abs(null).max(axis=(1, 2), initial=0.0)
    for j in order:
        size = np.linalg.norm(null[:, j], axis=1)
        dropped[:, j] = hit = size > tiny
        along = null[hit, j] / size[hit, None]
        direction = null[hit] @ along[:, :, None]
        beta[hit] -= direction[:, :, 0] * (beta[hit, j] / size[hit])[:, None]
        null[hit] -= direction * along[:, None, :]
    return np.where(dropped, 0.0, beta), dropped


def order_of_dropping(intercept: int | None, penalized: Array) -> Array:
    """Penalized columns go first, and the intercept last. Otherwise later columns go first."""
    return np.lexsort([np.arange(len(penalized)) != intercept, penalized])[::-1]


def estimable_columns(rows: Array, free: Array, order: Array) -> Array:
    """Marks the columns to keep, so that the ``free`` ones among them are linearly independent.

    The other columns are all kept, since a penalty holds them.
    """
    if not free.any():
        return np.ones(len(free), dtype=bool)
    among_free = null_space(rows[:, free])
    null = np.zeros((1, len(free), among_free.shape[1]))
    null[0, free] = among_free
    return ~drop_redundant(np.zeros((1, len(free))), null, order)[1][0]
