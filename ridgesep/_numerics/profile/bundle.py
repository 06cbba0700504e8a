"""Firth's fits of many models that differ in one column, which is 0 in most rows.

A screen of rare exposures has these.

Fitting each by itself would spend most of the time on the rows that they share. So they are bundled
as problems of one sample. That has the shared rows, with the column at 0, followed by a copy of
each model's few exposed rows. A model's counts are 0 in the copies that are not its own. The one
solver and the one search then serve all the models at once.

No other starts are tried here. A model that would need them is marked, to be fitted by itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array, times
from ..rows.inestimable import find_lost
from ..rows.sample import Counts
from ..solver.far_rows import FAR
from ..solver.newton import maximize
from ..solver.problem import Problem
from .batch import Marked, MarkingTrack


class Column(NamedTuple):
    """One model of a bundle. ``counts`` are those of its unexposed subjects in the shared rows.

    Its exposed subjects have the ``own`` counts in copies of the shared ``rows``, where the column
    has ``values``.
    """

    counts: Counts
    rows: Array
    values: Array
    own: Counts


@dataclass(frozen=True, eq=False)
class Bundle(Marked):
    """The fits of a bundle, one for each model.

    Each column was divided by its ``unit``, so the last coefficient of model k is ``unit[k]`` times
    the true one.
    """

    unit: Array = field(kw_only=True)

    def contrasts(self, rows: Array, sign: float = 1.0) -> Array:
        """For the profile search: pairs of a model and the multiplier of its last coefficient."""
        return np.column_stack([rows, sign / self.unit[rows]])


def fit_bundle(shared: Problem, columns: Sequence[Column]) -> Bundle:
    """Fit the models. ``shared`` has none of the columns, and must have full rank."""
    m, k = len(shared.sample.x), len(columns)
    ends = m + np.cumsum([len(column.rows) for column in columns])
    events, trials = np.zeros((2, k, ends[-1]))
    for j, (counts, rows, _, own) in enumerate(columns):
        events[j, :m], trials[j, :m] = counts.events, counts.trials
        copies = slice(ends[j] - len(rows), ends[j])
        events[j, copies], trials[j, copies] = own.events, own.trials
    # Each column is then near unit size, as the others are.
    unit = np.array([np.abs(c.values).max() for c in columns]) * np.sqrt((ends[-1] - m) / k / m)
    sample = shared.white.extended(
        np.concatenate([np.arange(m), *(column.rows for column in columns)]),
        np.concatenate([np.zeros(m), *(c.values / u for c, u in zip(columns, unit, strict=True))]),
        Counts(events.sum(axis=0), trials.sum(axis=0)),
    )
    lost = find_lost(sample, trials)
    objective = shared.family.firth(sample, Counts(events, trials), lost.padding if lost else None)
    found = maximize(objective, np.tile(np.append(shared.firth.maximum.beta, 0.0), (k, 1)))
    doubtful = np.isnan(found.value) | [_may_be_far(column.values) for column in columns]
    doubtful[lost.rows if lost else []] = True
    rows = np.flatnonzero(~doubtful)
    with np.errstate(all="ignore"):
        doubtful[rows] = objective.in_doubt(found.beta[rows], None, rows)
    return Bundle(objective, found, np.ones(1), unit=unit, doubtful=doubtful)


def _may_be_far(values: Array) -> bool:
    """Whether a column's values other than 0 might include an outlier. If unsure, yes."""
    return bool(np.abs(values).max() > FAR / 2 * np.median(np.abs(values)))


class BundleTrack(MarkingTrack):
    """Each contrast belongs to one fit of a bundle; see ``Bundle.contrasts``."""

    fits: Bundle

    def __init__(self, fits: Bundle, pairs: Array) -> None:
        self._owner = pairs[:, 0].astype(np.intp)
        super().__init__(fits, pairs[:, 1:] * np.eye(fits.maximum.beta.shape[1])[-1])

    def _problems(self, rows: Array) -> Array:
        return self._owner[rows]

    def _values(self, beta: Array) -> tuple[Array, Array]:
        return self.contrasts[:, -1:] * beta[self._owner, -1:], self.contrasts[:, None, :]

    def _across(self) -> Array:
        return times(self.fits.covariance[self._owner], self.contrasts)[:, None, :]
