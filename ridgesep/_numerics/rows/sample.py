"""The rows of a data set, and the sums over them that every likelihood needs.

Rows with the same covariates are one row with counts, so a resample, a fold or a left-out subject
is only another pair of count vectors.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array, dot, product, triangle
from .arrow import Levels, find_levels
from .chunks import Chunk, Columns


@dataclass(frozen=True, eq=False)
class Counts:
    """Each row's events, and the ``trials`` in which they occurred.

    Both are vectors, or both have one row for each problem. The family decides what a trial is: for
    a yes-or-no outcome it is a subject.
    """

    events: Array
    trials: Array

    def pick(self, which: Array, rows: slice) -> tuple[Array, Array]:
        """The events and trials of the problems ``which``, in the given rows."""
        index = rows if self.trials.ndim == 1 else (which, rows)
        return self.events[index], self.trials[index]


@dataclass(frozen=True, eq=False)
class Sample:
    """The distinct rows ``x`` of a design, with their counts and offsets.

    A factor of many levels is found by looking at the columns. If they have been mixed so that it
    no longer shows, it is given as ``known_levels``.
    """

    x: Array
    counts: Counts
    offset: Array | None
    known_levels: Levels | None = None

    @cached_property
    def subjects(self) -> float:
        return float(self.counts.trials.sum())

    @cached_property
    def longest_row(self) -> float:
        """The greatest squared length x'x of a row."""
        return float(dot(self.x, self.x).max())

    @cached_property
    def levels(self) -> Levels | None:
        return self.known_levels or find_levels(self.x)

    @cached_property
    def _columns(self) -> Columns:
        return Columns(self.x)

    @property
    def chunks(self) -> list[Chunk]:
        return self._columns.chunks

    @cached_property
    def cells(self) -> tuple[Array, Array, Array]:
        """For a yes-or-no outcome: the row, the outcome and the size of each group of identical
        subjects.
        """
        events, trials = self.counts.events, self.counts.trials
        table = np.column_stack([trials - events, events])
        row, outcome = np.nonzero(table > 0)
        return row, outcome, table[row, outcome]

    def recount(self, cell_counts: Array) -> Counts:
        """The counts by row, from each problem's number of subjects in each of ``cells``."""
        row, outcome, _ = self.cells
        events = np.zeros((len(cell_counts), len(self.x)))
        trials = np.zeros_like(events)
        events[:, row[outcome == 1]] = cell_counts[:, outcome == 1]
        trials[:, row[outcome == 0]] = cell_counts[:, outcome == 0]
        trials += events
        return Counts(events, trials)

    def triangle(self, rows: Array | slice = slice(None)) -> Array:
        """The R of a QR decomposition of some rows, or of all."""
        return self.levels.triangle(rows) if self.levels else triangle(self.x[rows])

    def whitened(self, whitening: Array) -> Self:
        """The same rows in the columns X @ ``whitening``, which must have full rank."""
        levels = self.levels and self.levels.whitened(whitening)
        xt = self.levels.predictor(whitening.T) if self.levels else whitening.T @ self.x.T
        return replace(self, x=xt.T, known_levels=levels)

    def extended(self, rows: Array, column: Array, counts: Counts) -> "Sample":
        """These rows, which may repeat, with one more column at the end and with other counts."""
        x = np.empty((len(rows), self.x.shape[1] + 1), order="F")
        for j, values in enumerate(self.x.T):
            x[:, j] = values[rows]
        x[:, -1] = column
        offset = None if self.offset is None else self.offset[rows]
        return Sample(x, counts, offset, self.levels and self.levels.extended(rows, column))

    def linear(self, beta: Array) -> Array:
        """X β, one row per problem."""
        return self.levels.predictor(beta) if self.levels else product(beta, self.x.T)

    def predictor(self, beta: Array, chunk: Chunk | None = None) -> Array:
        """The linear predictor X β + offset, of all the rows or of one chunk."""
        eta = self.linear(beta) if chunk is None else product(beta, chunk.xt)
        if self.offset is not None:
            eta += self.offset if chunk is None else self.offset[chunk.rows]
        return eta

    def gram(self, weights: Array) -> Array:
        """X' diag(w) X for each row w of ``weights``."""
        return self.levels.gram(weights).dense() if self.levels else self._columns.gram(weights)

    def quadratic(self, matrices: Array) -> Array:
        """x' A x for each symmetric matrix A and each row x."""
        return (self.levels or self._columns).quadratic(matrices)
