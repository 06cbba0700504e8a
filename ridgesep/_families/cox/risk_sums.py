"""Sums over all the risk sets, in time that grows with the rows and not with their pairs.

Number the event times, one stratum after another. A row is then at risk for a range of those
numbers. If every range began at its stratum's first event, a cumulative sum from the last event
backwards would give all the sums. The usual way to allow for late entry, and for the next stratum,
is to subtract those who have not yet entered. But if one of them has e⁴⁰ times the hazard of the
rest, the difference is rounding error. Sparse data and miscoded values do lead there.

So nothing is subtracted here. A range that begins late is cut in two, at the number within it that
is divisible by the highest power of 2. Pieces that extend from the same point in the same direction
are nested, and one cumulative sum serves them all. We call such a set of pieces a nest. An event
time lies in at most one nest for each power of 2, and its risk set is the total over those.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._numerics.arrays import Array

# With at most so many weights in all, a plain matrix of them is faster.
_DENSE = 2**14
# From this many numbers in each step, a loop of vector additions is faster than NumPy's cumsum.
_WIDE = 256


class Ranges(NamedTuple):
    """``weight`` copies of the sample's ``row`` are at risk at the times ``first`` to ``last``."""

    row: Array
    first: Array
    last: Array
    weight: Array

    def take(self, chosen: Array) -> "Ranges":
        return Ranges(*(field[chosen] for field in self))


class RiskSums:
    """A matrix W that is never formed: the weight of each row in each term of the likelihood.

    Term k belongs to the event time ``time[k]``. Its risk set holds the ``ranges`` that cover that
    time in full, and a share ``remaining[k]`` of the ``tied`` events. Those are a matrix of times
    by rows. ``opening`` has, for each time, the first time of its stratum.
    """

    def __init__(
        self, ranges: Ranges, opening: Array, tied: sparse.csr_matrix, time: Array, remaining: Array
    ) -> None:
        gather, scatter, self._groups = _nests(ranges, opening, tied.shape[1])
        scatter = scatter[time]
        if tied.nnz:
            used = np.flatnonzero(tied.getnnz(axis=1))
            shares = (remaining, (np.arange(len(time)), time))
            of_tied = sparse.csr_matrix(shares, shape=(len(time), len(opening)))[:, used]
            gather = sparse.vstack([gather, tied[used]], format="csr")
            scatter = sparse.hstack([scatter, of_tied], format="csr")
        self.into_cells, self._scatter = gather.T.tocsr(), scatter
        self._scatter_back = scatter.T
        self.terms, self.rows = len(time), tied.shape[1]
        self.dense = None
        if self.terms * self.rows <= _DENSE:
            self.dense = self.into_cells @ self.to_cells(np.eye(self.terms))

    @cached_property
    def plain(self) -> "ColumnSums":
        """The sums of a column of ones."""
        return ColumnSums(self, np.ones((self.rows, 1)))

    def by_term(self, values: Array) -> Array:
        """W @ values: each risk set's sum of ``values``, whose shape is (rows, problems)."""
        return self.plain.by_term(values)[:, :, 0]

    def by_row(self, values: Array) -> Array:
        """W' @ values: each row's sum of ``values`` over the terms in which it is at risk."""
        return self.plain.by_row(values[:, :, None])

    def from_cells(self, cells: Array) -> Array:
        """The terms' sums, from those of the ``cells``, which are overwritten."""
        return np.asarray(self._scatter @ self._accumulated(cells, backwards=False))

    def to_cells(self, values: Array) -> Array:
        """The transpose of ``from_cells``."""
        return self._accumulated(self._scatter_back @ values, backwards=True)

    def _accumulated(self, cells: Array, backwards: bool) -> Array:
        """The cumulative sums within each nest, computed in place."""
        for own, depth in self._groups:
            steps = cells[own].reshape(depth, -1)
            if backwards:
                steps = steps[::-1]
            if steps.shape[1] >= _WIDE:
                for k in range(1, depth):
                    steps[k] += steps[k - 1]
            else:
                np.cumsum(steps, axis=0, out=steps)
        return cells


class ColumnSums:
    """The same sums of a weight times each column of ``x``.

    The columns are built into the matrix that takes rows to cells. So no array of rows × problems ×
    columns is made, which would take longer than the sums themselves.
    """

    def __init__(self, sums: RiskSums, x: Array) -> None:
        self._sums, self._width = sums, x.shape[1]
        if sums.dense is not None:
            self._matrix = (sums.dense[:, :, None] * x[:, None, :]).reshape(len(x), -1)
        else:
            cells, p = sums.into_cells, self._width
            entries = np.ascontiguousarray(x).repeat(np.diff(cells.indptr), axis=0)
            entries *= cells.data[:, None]
            kind = np.int32 if p * max(cells.nnz, cells.shape[1]) < 2**31 else np.int64
            places = p * cells.indices.astype(kind)[:, None] + np.arange(p, dtype=kind)
            parts = entries.ravel(), places.ravel(), p * cells.indptr.astype(kind)
            self._matrix = sparse.csr_matrix(parts, shape=(len(x), p * cells.shape[1]))
        self._transposed = self._matrix.T

    def by_term(self, weights: Array) -> Array:
        """From ``weights`` of shape (rows, problems) to sums of shape (terms, problems, p)."""
        sums, count = self._sums, weights.shape[1]
        if sums.dense is not None:
            return (weights.T @ self._matrix).reshape(count, sums.terms, -1).swapaxes(0, 1)
        found = sums.from_cells((self._transposed @ weights).reshape(-1, self._width * count))
        by_problem = found.reshape(sums.terms, -1, count).transpose(2, 0, 1)
        return np.ascontiguousarray(by_problem).swapaxes(0, 1)

    def by_row(self, vectors: Array) -> Array:
        """Each row's sum of x·v over its terms, for ``vectors`` of shape (terms, problems, p)."""
        sums, count = self._sums, vectors.shape[1]
        if sums.dense is not None:
            return np.asarray(self._matrix @ vectors.swapaxes(0, 1).reshape(count, -1).T)
        cells = sums.to_cells(vectors.swapaxes(1, 2).reshape(sums.terms, -1))
        return np.asarray(self._matrix @ cells.reshape(-1, count))


def _pieces(ranges: Ranges, opening: Array) -> tuple[Array, Array, Array, Array]:
    """Cut the ranges. Returns each piece's range, its point, its direction and its length."""
    first, last = ranges.first, ranges.last
    whole = (first == opening[first]) | (first == last)
    low_bits = np.maximum(_bit_length(first ^ last) - 1, 0)
    cut = np.where(whole, first, (last >> low_bits) << low_bits)
    late = np.flatnonzero(~whole)
    owner = np.concatenate([np.arange(len(first)), late])
    point = np.concatenate([cut, cut[late] - 1])
    direction = np.repeat([1, -1], [len(first), len(late)])
    length = np.concatenate([last - cut + 1, (cut - first)[late]])
    return owner, point, direction, length


def _nests(
    ranges: Ranges, opening: Array, rows: int
) -> tuple[sparse.csr_matrix, sparse.csr_matrix, list[tuple[slice, int]]]:
    """Arrange the pieces in cells, with one cell for each length within a nest, longest first.

    Returns the matrix that adds rows into cells, the matrix that adds accumulated cells into event
    times, and the groups of cells. A group holds nests of about the same depth side by side, so
    that many strata need no loop.
    """
    owner, point, direction, length = _pieces(ranges, opening)
    times = len(opening)
    key = (2 * point + (direction > 0)) * (times + 1) + (times - length)
    key, example, cell = np.unique(key, return_index=True, return_inverse=True)
    point, direction, length = point[example], direction[example], length[example]
    _, start, nest, depth = np.unique(
        key // (times + 1), return_index=True, return_inverse=True, return_counts=True
    )
    step = np.arange(len(key)) - start[nest]

    place, groups, end = np.empty(len(key), dtype=np.intp), [], 0
    size_class = _bit_length(depth)
    for size in np.unique(size_class):
        members = size_class == size
        count, deepest = int(members.sum()), int(depth[members].max())
        own = members[nest]
        place[own] = end + step[own] * count + (np.cumsum(members) - 1)[nest[own]]
        groups.append((slice(end, end + deepest * count), deepest))
        end += deepest * count
    entries = (ranges.weight[owner], (place[cell], ranges.row[owner]))
    gather = sparse.csr_matrix(entries, shape=(end, rows))

    # An accumulated cell is the sum for the times that it reaches and the next cell does not.
    shorter = np.where(step == depth[nest] - 1, 0, np.roll(length, -1))
    source = np.repeat(np.arange(len(key)), length - shorter)
    distance = shorter[source] + positions_within(length - shorter)
    time = point[source] + direction[source] * distance
    scatter = sparse.csr_matrix((np.ones(len(time)), (time, place[source])), shape=(times, end))
    return gather, scatter, groups


def positions_within(sizes: Array) -> Array:
    """0, 1, ... within each of some consecutive groups: for sizes 2 and 3, it is 0, 1, 0, 1, 2."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


def _bit_length(whole: Array) -> Array:
    return np.frexp(whole)[1].astype(np.int64)
