"""The rows of a data set, and the sums over them that every likelihood needs.

Rows with the same covariates are one row with counts, so a resample, a fold or a left-out subject
is only another pair of count vectors. With the products of all column pairs in hand, the
information matrices of many such problems are one matrix product. Long data are cut into chunks
that fit the cache, which keeps time and memory linear in the rows.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from .arrays import Array, blocks, dot

_CHUNK_ROWS = 2048
_STORED_PRODUCTS = 2**22


@cache
def _packing(p: int) -> tuple[Array, Array, Array]:
    """Where a packed upper triangle lies in a flat matrix, the reverse, and multiplicities."""
    i, j = np.triu_indices(p)
    where = np.empty((p, p), dtype=np.intp)
    where[i, j] = where[j, i] = np.arange(len(i))
    return i * p + j, where, np.where(i == j, 1.0, 2.0)


class Chunk:
    """A run of rows, stored by column."""

    def __init__(self, xt: Array, rows: slice, store: bool) -> None:
        self.xt = xt
        self.rows = rows
        self._stored = self._products() if store else None

    def _products(self) -> Array:
        p, m = self.xt.shape
        products = np.empty((p * (p + 1) // 2, m))
        first = 0
        for j in range(p):
            np.multiply(self.xt[j], self.xt[j:], out=products[first : first + p - j])
            first += p - j
        return products

    def _products_for(self, problems: int) -> Array | None:
        """The pair products, if they are stored or worth computing for so many problems."""
        p = len(self.xt)
        if self._stored is None and problems >= p / 2 and self.xt.size * p <= _STORED_PRODUCTS:
            return self._products()
        return self._stored if problems > 1 or p < 12 else None

    def gram(self, weights: Array) -> Array:
        """X' diag(w) X for each row w of ``weights``."""
        products = self._products_for(len(weights))
        if products is None:
            return np.stack([(self.xt * w) @ self.xt.T for w in weights])
        return (weights @ products.T).take(_packing(len(self.xt))[1], axis=1)

    def quadratic(self, matrices: Array) -> Array:
        """x' A x for each symmetric matrix A and each row x."""
        products = self._products_for(len(matrices))
        if products is None:
            return np.stack([np.einsum("ij,ij->j", a @ self.xt, self.xt) for a in matrices])
        upper, _, multiplicity = _packing(len(self.xt))
        return (matrices.reshape(len(matrices), -1).take(upper, axis=1) * multiplicity) @ products


@dataclass(frozen=True, eq=False)
class Counts:
    """Events and subjects per row: vectors, or one row of each per problem."""

    events: Array
    trials: Array

    def pick(self, which: Array, rows: slice) -> tuple[Array, Array]:
        """The counts of some problems, in some rows."""
        index = rows if self.trials.ndim == 1 else (which, rows)
        return self.events[index], self.trials[index]


@dataclass(frozen=True, eq=False)
class Sample:
    """Distinct covariate rows with their counts and offsets."""

    x: Array
    counts: Counts
    offset: Array | None

    @cached_property
    def subjects(self) -> float:
        return float(self.counts.trials.sum())

    @cached_property
    def longest_row(self) -> float:
        """The greatest x'x."""
        return float(dot(self.x, self.x).max())

    @cached_property
    def chunks(self) -> list[Chunk]:
        m, p = self.x.shape
        store = m * p * (p + 1) // 2 <= _STORED_PRODUCTS
        runs = blocks(m, 1, _CHUNK_ROWS)
        return [Chunk(np.ascontiguousarray(self.x[rows].T), rows, store) for rows in runs]

    @cached_property
    def cells(self) -> tuple[Array, Array, Array]:
        """Row, outcome and count of each group of identical subjects."""
        events, trials = self.counts.events, self.counts.trials
        table = np.column_stack([trials - events, events])
        row, outcome = np.nonzero(table > 0)
        return row, outcome, table[row, outcome]

    def recount(self, cell_counts: Array) -> Counts:
        """The counts of problems that hold the given numbers of subjects from each cell."""
        row, outcome, _ = self.cells
        events = np.zeros((len(cell_counts), len(self.x)))
        trials = np.zeros_like(events)
        events[:, row[outcome == 1]] = cell_counts[:, outcome == 1]
        trials[:, row[outcome == 0]] = cell_counts[:, outcome == 0]
        trials += events
        return Counts(events, trials)

    def predictor(self, beta: Array, chunk: Chunk | None = None) -> Array:
        """The linear predictors, one row per problem."""
        eta = beta @ (self.x.T if chunk is None else chunk.xt)
        if self.offset is not None:
            eta += self.offset if chunk is None else self.offset[chunk.rows]
        return eta

    def gram(self, weights: Array) -> Array:
        """X' diag(w) X for each row w of ``weights``."""
        first, *rest = self.chunks
        total = first.gram(weights[:, first.rows])
        for chunk in rest:
            total += chunk.gram(weights[:, chunk.rows])
        return total

    def quadratic(self, matrices: Array) -> Array:
        """x' A x for each symmetric matrix A and each row x."""
        return np.concatenate([chunk.quadratic(matrices) for chunk in self.chunks], axis=1)
