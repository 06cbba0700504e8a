"""Reads and checks each row's entry, exit, status, stratum and subject.

What is read is kept in ``Data.extra``. ``"exit"`` is always there, and ``"entry"`` if there is late
entry. ``"stratum"`` has the strata's labels as text, so that new rows can be matched with them.
``"days"`` marks times that were given as timedeltas.
"""

import datetime
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ..._common.messages import counted, listing
from ..._design.frames.columns import to_numbers
from ..._design.frames.study import Study
from ..._design.inputs.data import Data
from ..._design.inputs.family import Given, Observations
from ..._numerics.arrays import Array
from .risk_sets import Timeline, make_timeline
from .status import read_status
from .surv_formula import ENTRY, ID, STATUS, strata_keys

# Times that differ by less than this share are tied. Subtracting two dates in decimal years that
# are a day apart leaves an error of about a tenth of that.
_ROUNDING = 1e-9
# Beside 0 no share is small enough, so the margin there is this share of the median time.
_ROUNDING_AT_ZERO = 1e-14
_IF_DATES = "; if they are dates, use pandas.to_datetime, and subtract the date of entry"

_timelines: WeakKeyDictionary[Data, Timeline] = WeakKeyDictionary()


def read_follow_up(given: Given) -> Observations:
    columns = list(zip(given.sides, given.labels, strict=True))
    for option, position in ((ENTRY, 0), (STATUS, 2)):
        if option in given.columns:
            name = given.sources.get(option) or option.removesuffix("=")
            columns.insert(position, (given.columns[option], name))
    *times, (status, status_name) = columns
    extra = _read_times(times)
    outcome, events = read_status(status, status_name, given.event)
    _check_order(extra, events, times)
    if keys := strata_keys(given.columns):
        extra["stratum"] = stratum_labels([given.columns[key] for key in keys])
    study = Study()
    if ID in given.columns:
        codes, labels = pd.factorize(given.columns[ID])
        study = Study(blocks=codes.astype(np.int64), labels=pd.Index(labels))
        _refuse_overlaps(extra, given.columns[ID], codes)
    return Observations(outcome, events, np.ones(len(events)), study, extra)


def _read_times(times: Sequence[tuple[pd.Series, str]]) -> dict[str, Array]:
    """The exit, or the entry and the exit, as numbers in which near ties are exact."""
    names = [name for _, name in times]
    for column, name in times:
        if _holds(column, "M", (datetime.date, pd.Period)):
            raise ValueError(_dates_message(name, names))
    spans = [_holds(column, "m", (datetime.timedelta,)) for column, _ in times]
    if any(spans) and not all(spans):
        raise ValueError(
            f"{names[spans.index(True)]!r} holds timedeltas and {names[spans.index(False)]!r} does "
            "not, so they may differ in their unit. Give both in the same way."
        )
    values = [
        in_days(column) if all(spans) else to_numbers(column, f"The time {name!r}", _IF_DATES)
        for column, name in times
    ]
    if times[-1][0].dtype == bool:
        raise ValueError(
            f"The time {names[-1]!r} holds True and False. Give the time before the status."
        )
    tied = np.split(_tied(np.concatenate(values)), len(values))
    extra = dict(zip(("entry", "exit")[-len(tied) :], tied, strict=True))
    if all(spans):
        extra["days"] = np.ones(len(values[0]), dtype=bool)
    return extra


def in_days(spans: pd.Series) -> Array:
    return np.asarray(pd.to_timedelta(spans) / pd.Timedelta(days=1), dtype=float)


def _holds(column: pd.Series, kind: str, types: tuple[type, ...]) -> bool:
    return column.dtype.kind == kind or isinstance(column.iloc[0], types)


def _dates_message(name: str, names: list[str]) -> str:
    if len(names) == 1:
        return (
            f"The time {name!r} holds dates, but must be the time since follow-up began. Subtract "
            f"that date: data['time'] = data[{name!r}] - data['start_date']."
        )
    return (
        f"The time {name!r} holds dates, but must be the time since some origin. For the time "
        f"since entry, write data['time'] = data[{names[1]!r}] - data[{names[0]!r}], and "
        "Surv(time, status). For age, subtract the date of birth from both."
    )


def _tied(times: Array) -> Array:
    """Make times equal that differ only by rounding, as 0.1 + 0.2 and 0.3 do."""
    distinct, which = np.unique(times, return_inverse=True)
    if not (distinct % 1).any():
        return times
    if (distinct == 0).any():
        distinct[np.abs(distinct) < _ROUNDING_AT_ZERO * np.median(np.abs(distinct))] = 0.0
    new = np.append(True, np.diff(distinct) > _ROUNDING * np.abs(distinct[1:]))
    return distinct[new][np.cumsum(new) - 1][which]


def same_or_before(times: Array, limit: Array | float) -> Array:
    """Whether each time is at or before the limit, but for rounding."""
    return np.asarray(times <= limit + _ROUNDING * np.abs(limit))


def _check_order(
    extra: dict[str, Array], events: Array, times: Sequence[tuple[pd.Series, str]]
) -> None:
    column, name = times[-1]
    exit_, entry = extra["exit"], extra.get("entry")

    def rows(bad: Array) -> str:
        return f"{counted(bad.sum(), 'row')} (index {listing(column.index[bad], 5)})"

    if entry is None:
        if (bad := exit_ < 0).any():
            raise ValueError(
                f"The time {name!r} is negative in {rows(bad)}, such as {exit_[bad][0]:g}, which "
                "puts the exit before the entry. Correct it, or set it to NaN if it is unknown."
            )
        return
    if (bad := exit_ < entry).any():
        raise ValueError(
            f"The exit {name!r} is before the entry {times[0][1]!r} in {rows(bad)}, such as "
            f"{exit_[bad][0]:g} and {entry[bad][0]:g}. Correct those times. Both must be counted "
            "from the same origin."
        )
    bad = (exit_ == entry) & (events > 0)
    if entry.min() == 0:
        bad &= exit_ > 0
    if bad.any():
        raise ValueError(
            f"The event is at the moment of entry in {rows(bad)}: {name!r} equals {times[0][1]!r}. "
            "A row is at risk only after its entry, so those events would be lost. Move their "
            "entry a little earlier, such as by half a day, or remove the rows."
        )


def _refuse_overlaps(extra: dict[str, Array], ids: pd.Series, codes: Array) -> None:
    exit_ = extra["exit"]
    entry = extra.get("entry", np.full(len(exit_), -np.inf))
    order = np.lexsort([exit_, entry, codes])
    earlier, later = order[:-1], order[1:]
    bad = np.flatnonzero((codes[earlier] == codes[later]) & (entry[later] < exit_[earlier]))
    if len(bad):
        pair = [earlier[bad[0]], later[bad[0]]]
        subjects = counted(len(np.unique(codes[later[bad]])), "subject")
        raise ValueError(
            f"The rows of {subjects} in id= overlap in time, such as the rows with index "
            f"{listing(ids.index[pair])}, of the subject {listing(ids.iloc[pair[:1]])}. That would "
            "put a subject at risk twice. Write Surv(start, stop, status), and let each row start "
            "no earlier than the one before it stops."
        )


def stratum_labels(columns: Sequence[pd.Series]) -> Array:
    """Each row's stratum as text, which is the same for 1 and for 1.0."""
    parts = []
    for column in columns:
        codes, levels = pd.factorize(column)
        text = pd.Index(np.asarray(levels, dtype=object)).astype(str)
        if np.asarray(levels).dtype.kind == "f":
            text = text.str.removesuffix(".0")
        if len(columns) > 1:
            # With their own commas marked, no two combinations can read the same.
            text = text.str.replace(",", "\\,", regex=False)
        parts.append(text.to_numpy(dtype=object)[codes])
    labels = parts[0]
    for part in parts[1:]:
        labels = labels + ", " + part
    return labels


def strata_of(data: Data) -> tuple[Array, Array]:
    """Each row's stratum as a number, and the label of each number."""
    if "stratum" not in data.extra:
        return np.zeros(len(data.index), dtype=np.intp), np.array([""], dtype=object)
    return pd.factorize(data.extra["stratum"], sort=True)


def entries(data: Data) -> Array:
    """The time after which each row is at risk.

    Follow-up that begins at time 0 includes that moment, so that an event at time 0 counts.
    """
    entry = data.extra.get("entry", np.zeros(len(data.index)))
    if entry.min() < 0:
        return entry
    return np.where(entry == 0, -np.inf, entry)


def timeline_of(data: Data) -> Timeline:
    if data not in _timelines:
        strata = strata_of(data)[0]
        _timelines[data] = make_timeline(entries(data), data.extra["exit"], data.events > 0, strata)
    return _timelines[data]


def episodes(data: Data, pattern: Array) -> Array:
    """For each ``pattern`` of covariates, the number of unbroken periods of follow-up that have it.

    These weight a column's standard deviation, and so set the scale of a prior. Ordinarily they are
    the subjects. But a row that begins just where a censored row with the same covariates ends only
    continues it, so that splitting a row changes nothing. Person-time would have that property too,
    but would depend on more than the order of the times.

    With ``id=``, a row can continue only a row of the same subject. Without it, one subject who
    enters just as another leaves cannot be told from a split row.
    """
    exit_, censored = data.extra["exit"], data.events == 0
    if "entry" not in data.extra:
        return np.bincount(pattern, np.where(censored & (exit_ == 0), 0.0, data.weights))
    # List each row's entry with its weight, and each censored exit with the negative of its weight.
    row = np.append(np.arange(len(pattern)), np.flatnonzero(censored))
    change = np.append(data.weights, -data.weights[censored])
    time = np.append(data.extra["entry"], exit_[censored])
    keys = [time, strata_of(data)[0][row], pattern[row]]
    if data.study.blocks is not None:
        keys.append(data.study.blocks[row])
    # Among those that agree in all the keys, the entries that no exit cancels begin new periods.
    order = np.lexsort(keys)
    differs = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    first = np.flatnonzero(np.append(True, differs))
    begun = np.maximum(np.add.reduceat(change[order], first), 0.0)
    return np.bincount(pattern[row[order[first]]], begun)
