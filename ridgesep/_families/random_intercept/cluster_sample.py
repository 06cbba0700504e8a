"""The rows of a design, cluster by cluster.

Equal rows within a cluster are one row with counts, and equal clusters are one cluster with a
number of copies. So 1,000 pairs with one binary exposure need at most ten integrals.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Array, blocks
from ..._numerics.rows.sample import Counts, Sample

# The most rows in a panel of several clusters, and the most entries in their p × p matrices.
_PANEL_ROWS, _PANEL_ENTRIES = 2**14, 2**20
# A panel may be padded by this share of its rows, and by this many rows in any case.
_PADDING_SHARE, _FREE_PADDING = 0.2, 128


class Panel(NamedTuple):
    """Some ``clusters`` of about the same length, as arrays of shape (clusters, rows).

    ``rows`` are positions in the sample. A shorter cluster is padded with places that are not
    ``real``.
    """

    clusters: slice
    rows: Array
    real: Array


@dataclass(frozen=True, eq=False)
class Clusters(Sample):
    """A sample whose rows are in the order of their clusters, with the shortest cluster first.

    ``lengths`` has each distinct cluster's number of rows. ``counts`` add up all its copies, and
    ``trials_of_one`` are the trials in a single copy.
    """

    lengths: Array = field(kw_only=True)
    trials_of_one: Array = field(kw_only=True)

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def cluster_of_row(self) -> Array:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def widened(self) -> Sample:
        """The same rows with a column of zeros for σ, as the solver expects them."""
        return Sample(np.column_stack([self.x, np.zeros(len(self.x))]), self.counts, self.offset)

    @cached_property
    def panels(self) -> list[Panel]:
        found = []
        for first, last in _similar_lengths(self.lengths):
            place = np.arange(self.lengths[last - 1])
            width = max(len(place), self.x.shape[1] ** 2 * _PANEL_ROWS // _PANEL_ENTRIES)
            for run in blocks(last - first, width, _PANEL_ROWS):
                own = slice(first + run.start, first + run.stop)
                real = place < self.lengths[own, None]
                found.append(Panel(own, self.starts[own, None] + np.where(real, place, 0), real))
        return found


def _similar_lengths(lengths: Array) -> list[tuple[int, int]]:
    """Split sorted ``lengths`` into ranges that need little padding."""
    ends = np.append(np.flatnonzero(np.diff(lengths)) + 1, len(lengths)).tolist()
    ranges, first, last = [], 0, ends[0]
    for end in ends[1:]:
        rows = lengths[first:end].sum()
        if (end - first) * lengths[end - 1] - rows > _FREE_PADDING + _PADDING_SHARE * rows:
            ranges.append((first, last))
            first = last
        last = end
    return [*ranges, (first, last)]


def make_clusters(
    merged: Sample, pattern: Array, cluster: Array, counts: Counts
) -> tuple[Clusters, Array]:
    """The sample, and the place in it of each row of the data.

    A row of the data is row ``pattern`` of ``merged``, in its ``cluster`` and with its ``counts``.
    The order of the result depends neither on that of the rows nor on the clusters' numbers.
    """
    patterns = len(merged.x)
    keys, cell_of_row = np.unique(cluster * patterns + pattern, return_inverse=True)
    events, trials = (np.bincount(cell_of_row, own) for own in (counts.events, counts.trials))
    cells = np.column_stack([keys % patterns, events, trials])
    _, starts, lengths = np.unique(keys // patterns, return_index=True, return_counts=True)

    place, examples, kept_lengths, used = np.empty(len(keys), dtype=np.intp), [], [], 0
    for length in np.unique(lengths).tolist():
        own = starts[lengths == length, None] + np.arange(length)
        contents = np.ascontiguousarray(cells[own]).reshape(len(own), -1)
        as_bytes = contents.view(f"V{contents.shape[1] * contents.itemsize}").ravel()
        _, first, kind = np.unique(as_bytes, return_index=True, return_inverse=True)
        place[own] = used + kind[:, None] * length + np.arange(length)
        examples.append(own[first].ravel())
        kept_lengths.append(np.full(len(first), length))
        used += len(first) * length

    example = np.concatenate(examples)
    rows = keys[example] % patterns
    sample = Clusters(
        merged.x[rows],
        Counts(np.bincount(place, events), np.bincount(place, trials)),
        None if merged.offset is None else merged.offset[rows],
        lengths=np.concatenate(kept_lengths),
        trials_of_one=trials[example],
    )
    return sample, place[cell_of_row]
