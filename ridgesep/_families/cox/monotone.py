"""Decides whether Cox's likelihood is monotone, without listing every pair in every risk set.

The likelihood never falls along a direction that ranks each event at or above all others then at
risk. Most of those inequalities follow from a few. Call one event at each time its leader. If a row
ranks no higher than some leader, it also ranks no higher than the earlier leaders for whom that one
was at risk. So a row need be compared only with the leader at its last time, then with the leader
just before that one entered, and so on back to its own entry. Without late entry that is a single
comparison.

With late entry the chain can be long. Its first links usually prove that no direction is left.
Otherwise few directions are, and rows that are equal in those share one chain.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._numerics import progress
from ..._numerics.arrays import Array, distinct_rows
from ..._numerics.solver.separation import Cone, find_cone
from .risk_sets import RiskSets

_FIRST_LINKS = 3
# Rows that differ by less than this, in the directions that are left, have the same rank.
_TIED = 1e-8


@dataclass(frozen=True, eq=False)
class MonotoneCone(Cone):
    """The ``separated`` rows are those that some event outranks while they are at risk.

    It is ``complete`` if every event outranks all others then at risk.
    """

    complete: bool = field(default=False, kw_only=True)

    @cached_property
    def kind(self) -> str:
        if not self.separated.any():
            return "none"
        return "complete" if self.complete else "quasi-complete"


def monotone_directions(sample: RiskSets, columns: Array | None) -> Cone:
    """The directions, among the ``columns`` marked, in which the likelihood never falls."""
    x, spells, leader = sample.x, sample.spells, _leaders(sample)

    def cone_of(above: Array, below: Array) -> Cone:
        differences = x[above] - x[below] if len(above) else np.zeros((1, x.shape[1]))
        count = len(differences)
        return find_cone(differences, np.arange(count), np.ones(count), columns)

    above, below, finished = _comparisons(sample, leader, np.arange(len(x)), _FIRST_LINKS)
    cone = cone_of(above, below)
    if cone.span.size and not finished:
        example, kind = distinct_rows((x @ cone.span).round(11))
        higher, lower, _ = _comparisons(sample, leader, example[kind], len(leader))
        above, below = np.append(above, higher), np.append(below, lower)
        cone = cone_of(above, below)
    separated = np.zeros(len(x), dtype=bool)
    if not len(cone.edges):
        return MonotoneCone(separated, cone.span, cone.edges)

    # Every inequality holds throughout the cone, so it is strict unless it is 0 in all of the span.
    def differ(one: Array, other: Array) -> Array:
        return np.asarray(np.abs(rank[one] - rank[other]).max(axis=1) > _TIED)

    rank, leading = x @ cone.span, spells.row[leader]
    changes = np.append(0, np.cumsum(differ(leading[1:], leading[:-1])))
    outranked = differ(spells.row, leading[spells.last])
    separated[spells.row[outranked | (changes[spells.first] < changes[spells.last])]] = True
    complete = sample.counts.events.sum() == len(leader) and differ(above, below).all()
    return MonotoneCone(separated, cone.span, cone.edges, complete=bool(complete))


def _leaders(sample: RiskSets) -> Array:
    """For each event time, the spell that began first among those that end in an event there."""
    spells, events = sample.spells, np.flatnonzero(sample.died)
    events = events[np.lexsort([spells.first[events], spells.last[events]])]
    return events[np.unique(spells.last[events], return_index=True)[1]]


def _comparisons(
    sample: RiskSets, leader: Array, alike: Array, links: int
) -> tuple[Array, Array, bool]:
    """Pairs of rows of which the first must rank at least as high as the second.

    Each row is replaced by its entry in ``alike``, and each chain is followed for at most so many
    ``links``. The last result says whether all the chains had ended by then.
    """
    spells, rows = sample.spells, len(sample.x)
    row, leading = alike[spells.row], alike[spells.row[leader]]
    is_leader = np.zeros(len(row), dtype=bool)
    is_leader[leader] = True
    # A tied event must also rank as high as its leader.
    tied = sample.died & ~is_leader
    pairs = np.unique(row[tied] * rows + leading[spells.last[tied]])
    time, first, found = spells.last - is_leader, spells.first, [pairs]
    for _ in range(links + 1):
        going = np.flatnonzero(time >= first)
        if not len(going):
            break
        # Of the chains that have met, the one that reaches farthest back serves for all.
        going = going[np.argsort(first[going], kind="stable")]
        going = going[np.unique(time[going] * rows + row[going], return_index=True)[1]]
        row, time, first = row[going], time[going], first[going]
        found.append(leading[time] * rows + row)
        if sum(map(len, found[1:])) > len(found[0]):
            found = [np.unique(np.concatenate(found))]
        time = spells.first[leader[time]] - 1
        progress.advance()
    above, below = np.divmod(np.unique(np.concatenate(found)), rows)
    return above, below, not (time >= first).any()
