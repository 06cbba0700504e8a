"""Follow-up as a ``Sample``: who is at risk at each event time.

Only the order of the times matters to Cox's likelihood, and splitting a subject's follow-up into
two rows leaves it unchanged. The same should hold of everything else that looks at the sample, such
as the scale of a prior, the check for outlying values and the starts of a search. So times are
replaced by the numbers of the event times, and a row of the sample is one pattern of covariates in
one stratum, however many rows of the data share it. When it is at risk is recorded separately.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._numerics.arrays import Array, dot
from ..._numerics.rows.sample import Counts, Sample
from .risk_sums import ColumnSums, Ranges, RiskSums, positions_within


class Timeline(NamedTuple):
    """The distinct event times, sorted by ``stratum`` and then by ``time``.

    Each row of the data is at risk from its ``first`` of them to its ``last``. If it is at risk at
    none, its last comes before its first.
    """

    stratum: Array
    time: Array
    first: Array
    last: Array

    @property
    def at_risk(self) -> Array:
        return self.first <= self.last

    @property
    def opening(self) -> Array:
        """For each event time, the number of the first in its stratum."""
        return np.searchsorted(self.stratum, self.stratum)

    def totals(self, weights: Array) -> Array:
        """At each event time, the sum of some whole-number ``weights`` of the rows at risk."""
        size = len(self.time) + 1
        change = np.bincount(self.first, weights, size) - np.bincount(self.last + 1, weights, size)
        return np.cumsum(change)[:-1]

    def deaths(self, events: Array) -> Array:
        """The sum of the rows' ``events`` at each event time."""
        return np.bincount(self.last[events > 0], events[events > 0], len(self.time))


def make_timeline(entry: Array, exit_: Array, died: Array, stratum: Array) -> Timeline:
    """A row is at risk at the event times t of its stratum for which entry < t ≤ exit."""
    times = np.unique(exit_[died])
    base = stratum.astype(np.int64) * (len(times) + 1)
    begins, ends = (base + np.searchsorted(times, t, side="right") for t in (entry, exit_))
    keys = np.unique(ends[died])
    first, beyond = (np.searchsorted(keys, own, side="right") for own in (begins, ends))
    return Timeline(keys // (len(times) + 1), times[keys % (len(times) + 1) - 1], first, beyond - 1)


class Terms(NamedTuple):
    """The terms of the log-likelihood, each of which is ``deaths`` times the log of a risk sum.

    Breslow's likelihood has one for each event time, and Efron's one for each event. ``time`` is
    the number of a term's event time. ``events`` is a matrix of event times by rows.
    """

    sums: RiskSums
    time: Array
    deaths: Array
    events: sparse.csr_matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskSets(Sample):
    """The rows are centred on a typical event; see ``_centre``.

    ``spells`` are the periods at risk, and ``died`` marks those that end in an event. The spells
    count the subjects, so a row's ``trials`` are only a weight, of 1. The last row is all zeros,
    with no spell and no weight. It stands for all the follow-up during which no event occurred.
    """

    spells: Ranges
    died: Array
    terms: Terms
    episodes: float

    @cached_property
    def levels(self) -> None:
        """Every risk set mixes the levels of a factor, so the information is no arrow matrix."""
        return None

    @cached_property
    def subjects(self) -> float:
        """Rows that continue one another count once, with or without ``id=``."""
        return self.episodes

    @cached_property
    def column_sums(self) -> ColumnSums:
        return ColumnSums(self.terms.sums, self.x)

    @cached_property
    def against_events(self) -> Sample:
        """Each row minus the last event of another row for which it was at risk.

        A row that outlived no event stays as it is, which compares it with a typical event. If the
        first subject to die is miscoded, a restart can then give that row its weight back.
        """
        events, spells = self.terms.events, self.spells
        leader = np.minimum.reduceat(events.indices, events.indptr[:-1])
        changes = np.flatnonzero(np.append(True, leader[1:] != leader[:-1]))
        before_change = changes[np.searchsorted(changes, spells.last, side="right") - 1] - 1
        time = np.where(leader[spells.last] == spells.row, before_change, spells.last)
        latest, met = np.full(len(self.x), -1), time >= spells.first
        np.maximum.at(latest, spells.row[met], time[met])
        other = np.where(latest >= 0, leader[latest], len(self.x) - 1)
        offset = None if self.offset is None else self.offset - self.offset[other]
        return Sample(self.x - self.x[other], self.counts, offset)


def make_risk_sets(
    merged: Sample, pattern: Array, line: Timeline, died: Array, weights: Array, efron: bool
) -> tuple[RiskSets, Array]:
    """The sample, and the place in it of each row of the data.

    ``pattern`` gives each row of the data its row of ``merged``.
    """
    used = np.flatnonzero(line.at_risk)
    source, row = _numbered(pattern[used], line.stratum[line.last[used]], line.last[used])
    rows = len(source) + 1
    place = np.full(len(pattern), rows - 1)
    place[used] = row
    spells = Ranges(row, line.first[used], line.last[used], weights[used])
    terms = _terms(spells, died[used], line.opening, rows, efron)
    counts = Counts(np.bincount(place, died * weights, rows), np.append(np.ones(rows - 1), 0.0))

    columns = np.zeros((rows, merged.x.shape[1] + 1), order="F")
    for j, values in enumerate(merged.x.T):
        columns[:-1, j] = values[source]
    if merged.offset is not None:
        columns[:-1, -1] = merged.offset[source]
    _centre(columns[:-1], linked_rows(spells, len(line.time)), counts.events[:-1])
    sample = RiskSets(
        columns[:, :-1],
        counts,
        None if merged.offset is None else columns[:, -1],
        spells=spells,
        died=died[used],
        terms=terms,
        episodes=merged.subjects,
    )
    return sample, place


def _numbered(pattern: Array, stratum: Array, last: Array) -> tuple[Array, Array]:
    """Number the pairs of a pattern and a stratum. Returns their patterns, and each spell's number.

    They are in the order in which they leave the risk sets, so that sums read the memory in order.
    """
    patterns = pattern.max() + 1
    keys, pair = np.unique(stratum * patterns + pattern, return_inverse=True)
    leaves = np.zeros(len(keys), dtype=np.intp)
    np.maximum.at(leaves, pair, last)
    order = np.argsort(leaves, kind="stable")
    number = np.empty_like(order)
    number[order] = np.arange(len(order))
    return keys[order] % patterns, number[pair]


def _terms(spells: Ranges, died: Array, opening: Array, rows: int, efron: bool) -> Terms:
    shape = len(opening), rows

    def by_time(chosen: Array) -> sparse.csr_matrix:
        own = spells.take(chosen)
        return sparse.csr_matrix((own.weight, (own.last, own.row)), shape=shape)

    deaths = np.bincount(spells.last[died], spells.weight[died])
    each = deaths.round().astype(np.intp) if efron else np.ones(len(deaths), dtype=np.intp)
    time = np.repeat(np.arange(len(deaths)), each)
    # Efron leaves 1 − k/d of each of d tied events in the risk set of the k-th. So these rows stay
    # in full only until the event time before their own.
    tied = died & (each[spells.last] > 1)
    in_full = spells._replace(last=spells.last - tied)
    remaining = 1 - positions_within(each) / each[time]
    ranges = in_full.take(in_full.first <= in_full.last)
    sums = RiskSums(ranges, opening, by_time(tied), time, remaining)
    return Terms(sums, time, (deaths / each)[time], by_time(died))


def linked_rows(spells: Ranges, times: int) -> Array:
    """Number the groups of rows that meet in risk sets, directly or through other rows.

    As a rule these are the strata. The likelihood says nothing of a column that is constant within
    every group.
    """
    going_on = np.bincount(spells.first, minlength=times) - np.bincount(
        spells.last, minlength=times
    )
    # A period is a run of event times that single spells hold together.
    period = np.append(0, np.cumsum(np.cumsum(going_on)[:-1] == 0))
    rows = spells.row.max() + 1
    size = rows + period[-1] + 1
    links = (np.ones(len(spells.row)), (spells.row, rows + period[spells.first]))
    graph = sparse.csr_matrix(links, shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1][:rows])


def _centre(columns: Array, group: Array, events: Array) -> None:
    """Subtract from each group, in place, its row with an event that lies nearest their mean.

    The information is a difference of sums of squares, which is most accurate if the risk sets'
    means are near 0, and those are near the events. The mean itself would follow a miscoded value.
    An actual row also leaves exact zeros in a column that is constant.
    """
    rows = np.flatnonzero(events)
    own, weight, x = group[rows], events[rows], columns[rows, :-1]
    for column in x.T:
        column -= (np.bincount(own, weight * column) / np.bincount(own, weight))[own]
    order = np.lexsort([dot(x, x).round(9), own])
    typical = rows[order[np.unique(own[order], return_index=True)[1]]][group]
    for column in columns.T:
        column -= column[typical]
