"""Matched sets as a ``Sample``, whose rows are the members, centred within their sets.

Equal sets are stored once, with a count, and the sets are sorted. So a resample is only another
vector of counts, as it is for independent subjects. Sets with the same numbers of cases and
controls lie together, so that they can be computed together.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.rows.arrow import Levels, find_levels
from ..._numerics.rows.chunks import Columns
from ..._numerics.rows.sample import Counts, Sample


class Shape(NamedTuple):
    """A run of ``rows`` that holds sets of ``size`` members, each with its ``cases`` first."""

    rows: slice
    size: int
    cases: int

    def by_set(self, values: Array) -> Array:
        """The values of these rows, reshaped to (sets, members, ...)."""
        return values[self.rows].reshape(-1, self.size, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Sets(Sample):
    """A sample of matched sets. Each member's ``trials`` are the number of copies of its set.

    Centring within the sets hides a factor of many levels. So ``members`` describes that factor in
    the rows as they were before centring.
    """

    shapes: tuple[Shape, ...] = ()
    members: Levels | None = None

    @cached_property
    def levels(self) -> None:
        return None

    @cached_property
    def _sizes(self) -> Array:
        return np.concatenate([np.full(len(s.by_set(self.x)), s.size) for s in self.shapes])

    @cached_property
    def cells(self) -> tuple[Array, Array, Array]:
        """The units that a bootstrap draws.

        These are whole sets, each represented by its first case.
        """
        first = np.cumsum(self._sizes) - self._sizes
        return first, np.ones_like(first), self.counts.trials[first]

    def whitened(self, whitening: Array) -> "Sets":
        members = self.members and replace(self.members, into=self.members.into @ whitening)
        return replace(super().whitened(whitening), members=members)

    def recount(self, cell_counts: Array) -> Counts:
        trials = 1.0 * cell_counts.repeat(self._sizes, axis=1)
        return Counts(trials * (self.counts.events > 0), trials)

    def pairs(self, most: float = np.inf) -> tuple[Array, Array]:
        """The rows of the case and of the control, for each such pair within a set.

        In a large set, each member of the larger side gets only ``most`` partners.
        """
        found = []
        for shape in self.shapes:
            cases, controls = shape.cases, shape.size - shape.cases
            many, few = max(cases, controls), min(cases, controls)
            one, shift = np.divmod(np.arange(many * int(min(few, most))), int(min(few, most)))
            case, control = (one, (one + shift) % few)[:: 1 if cases > controls else -1]
            rows = shape.by_set(np.arange(shape.rows.stop))
            found.append([rows[:, case].ravel(), rows[:, cases + control].ravel()])
        case, control = np.hstack(found)
        return case, control


def make_sets(
    x: Array, offset: Array | None, row: Array, sets: Array, case: Array
) -> tuple[Sets, Array]:
    """Arrange subjects in sets.

    Each is given by its ``row`` of ``x``, its set, and whether it is a case.

    Also returns each subject's row in the new sample.
    """
    sets = np.unique(sets, return_inverse=True)[1]
    size, cases = np.bincount(sets), np.bincount(sets, case).astype(int)
    order, first = np.lexsort([row, -case, sets]), np.cumsum(size) - size
    columns = x if offset is None else np.column_stack([x, offset])
    place, shapes, members, copies, end = np.empty(len(row), np.intp), [], [], [], 0
    for n, m in np.unique(np.column_stack([size, cases]), axis=0).tolist():
        subjects = order[first[(size == n) & (cases == m), None] + np.arange(n)]
        table, which, count = np.unique(
            row[subjects], axis=0, return_inverse=True, return_counts=True
        )
        place[subjects] = end + n * which.reshape(-1, 1) + np.arange(n)
        # Taking the first member away first leaves exact zeros where a set is concordant.
        values = columns[table] - columns[table[:, :1]]
        members.append((values - values.mean(axis=1, keepdims=True)).reshape(table.size, -1))
        copies.append([np.outer(count, np.arange(n) < m).ravel(), 1.0 * count.repeat(n)])
        shapes.append(Shape(slice(end, end := end + table.size), n, m))
    rows, p = np.vstack(members), x.shape[1]
    shift = None if offset is None else rows[:, p]
    source = np.empty(len(rows), np.intp)
    source[place] = row
    counts, levels = Counts(*np.hstack(copies)), _levels_of(x, source)
    return Sets(rows[:, :p], counts, shift, None, tuple(shapes), levels), place


def _levels_of(x: Array, rows: Array) -> Levels | None:
    """The factor of many levels in some rows of ``x``, if there is one.

    The columns are centred, so the indicators can be recovered only with the help of a constant
    column.
    """
    if (found := find_levels(np.column_stack([x, np.ones(len(x))]))) is None:
        return None
    return Levels(found.level[rows], found.count, Columns(found.z[rows]), found.into[:, :-1])
