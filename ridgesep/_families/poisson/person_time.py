"""Reads the events and the person-time of a model of rates.

The time may come as ``exposure=``, or as its logarithm in an offset. Both must give the same
results, but an offset would stay in every rate and count for nothing in an average. So an offset
that stands for the time is turned into it.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._common.messages import counted, listing
from ..._common.warning_classes import DataWarning, warn
from ..._design.formulas.parsing import Formula, bare_name, logged_column
from ..._design.frames.columns import is_numeric, to_numbers
from ..._design.frames.headers import matches
from ..._design.frames.outcome import Outcome, read_outcome
from ..._design.inputs.data import OFFSET, Data
from ..._design.inputs.family import Given
from ..._numerics.arrays import Array

EXPOSURE = "exposure="
# The key of the person-time in ``Data.extra``.
TIME = "time"
# An offset beyond this is no logarithm of a time in any unit.
_LARGEST_OFFSET = 100.0
# From so many rows on, counts that are all 1, 2 or 3 are more likely to be codes.
_MANY_ROWS = 10
# Names such as "pyears" and "fu_time", and those such as "log_time", "time_ln" and "lpyears".
_NAMES_A_TIME = re.compile(r"time|year|yrs|month|week|day|follow|^(py|pyr|fu|t)$", re.IGNORECASE)
_NAMES_A_LOGARITHM = re.compile(r"^l|log|ln|offset", re.IGNORECASE)


def offset_as_exposure(
    formula: Formula, columns: pd.Index, options: Mapping[str, Any]
) -> tuple[Formula, Mapping[str, Any]]:
    """Turn ``offset(log(t))`` into ``exposure="t"``, if it is the only offset of that form."""
    logged = {code: name for code in formula.offsets if (name := logged_column(code))}
    exposure = options.get(EXPOSURE)
    if isinstance(exposure, str) and exposure in logged.values():
        raise ValueError(
            f"{exposure!r} is the exposure=, and its logarithm is also an offset, so the time "
            "would count twice. Give only one of the two."
        )
    if exposure is not None or len(logged) != 1:
        return formula, options
    ((code, name),) = logged.items()
    if not matches(name, columns):
        return formula, options
    others = tuple(other for other in formula.offsets if other != code)
    return replace(formula, offsets=others), {**options, EXPOSURE: name}


def offset_as_time(data: Data) -> Data:
    """Without ``exposure=``, take any other offset for the logarithm of the person-time."""
    if EXPOSURE in data.sources or data.offset is None:
        return data
    extreme = np.abs(data.offset) > _LARGEST_OFFSET
    if extreme.any():
        raise ValueError(
            f"The offset is {data.offset[extreme][0]:g} {_in_rows(data.index, extreme)}, but "
            "without exposure= it is read as the logarithm of the person-time. Give the time "
            "itself as exposure=."
        )
    _warn_of_unlogged_time(data, data.offset)
    coder = data.coder
    if coder is not None and coder.formula.offsets:
        formula = replace(coder.formula, offsets=())
        kept = {*formula.outcome, *formula.factors}
        witnessed = {code: values for code, values in coder.witnessed.items() if code in kept}
        coder = replace(coder, formula=formula, witnessed=witnessed)
    sources = {key: source for key, source in data.sources.items() if key != OFFSET}
    return replace(
        data,
        offset=None,
        coder=coder,
        sources={**sources, EXPOSURE: None},
        extra={TIME: np.exp(data.offset)},
    )


def _warn_of_unlogged_time(data: Data, offset: Array) -> None:
    """The values of a short time could be logarithms, so only the column's name can tell."""
    names = [data.sources.get(OFFSET)]
    if data.coder is not None:
        names.extend(bare_name(code) for code in data.coder.formula.offsets)
    for name in names:
        if not name or not _NAMES_A_TIME.search(name) or _NAMES_A_LOGARITHM.search(name):
            continue
        if offset.min() >= 0:
            warn(
                f"The offset {name!r} is read as the logarithm of the person-time. If it is the "
                f"time itself, the rates and their ratios are wrong: give exposure={name!r} "
                "instead.",
                DataWarning,
            )


def read_events(given: Given) -> tuple[Outcome, Array]:
    """Each row's number of events. A column of labels, such as yes and no, counts 1 or 0."""
    if len(given.sides) != 1:
        raise ValueError(
            f"A model of rates has one count of events on the left, and not "
            f"{listing(given.labels)}. Give the person-time as exposure=."
        )
    column, name = given.sides[0], given.labels[0]
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    if given.event is not None or not is_numeric(pd.Series(values)):
        if given.event is None and column.nunique() > 2:
            to_numbers(column, f"The count {name!r}")  # This raises, and shows the odd values.
        if is_numeric(column) and column.nunique() > 2:
            raise ValueError(
                f"event= chooses between two values, but {name!r} has {column.nunique():,}. If it "
                f"is a status, write 'I({name} == {given.event!r}) ~ ...' instead. If it counts "
                "the events, leave event= out."
            )
        outcome = read_outcome([column], [name], given.event)
        return outcome, outcome.counts([column])[0]
    events = to_numbers(column, f"The count {name!r}")
    whole = np.round(events)
    # Counts that were computed, say from rates, may be off by rounding error.
    fractional = np.abs(events - whole) > 1e-9 * np.maximum(whole, 1)
    for kind, wrong in (("negative", events < 0), ("not whole", fractional)):
        if wrong.any():
            raise ValueError(
                f"The count {name!r} is {kind} {_in_rows(column.index, wrong)}, such as "
                f"{events[wrong][0]:.10g}. Give each row's number of events, and its person-time "
                "as exposure=."
            )
    return Outcome(name, "1", "0"), whole


def warn_of_codes(outcome: Outcome, events: Array) -> None:
    """A status that is coded 1 and 2, or that has a third code, would pass for counts."""
    if not 2 <= events.max() <= 3:
        return
    never_zero = len(events) >= _MANY_ROWS and events.min() == 1
    if never_zero or "status" in outcome.name.lower():
        *lower, highest = (f"{value:g}" for value in np.unique(events))
        values = f"{', '.join(lower)} or {highest}" if lower else highest
        # event= chooses between two values only.
        remedy = f"event={highest}" if len(lower) == 1 else f"'I({outcome.name} == {highest}) ~ x'"
        warn(
            f"{outcome.name!r} is always {values}, and is read as the number of events. If those "
            f"are codes, look up which is the event, and name it, as in {remedy}.",
            DataWarning,
        )


def read_time(given: Given, events: Array) -> Array:
    """Each row's person-time, which is 1 if none was given."""
    if EXPOSURE not in given.columns:
        return np.ones(len(events))
    column, source = given.columns[EXPOSURE], given.sources.get(EXPOSURE)
    what = f"The person-time {source!r}" if source else "The person-time in exposure="
    if column.dtype.kind == "m":
        raise ValueError(
            f"{what} holds durations. Give numbers in the unit that you want, for example years "
            "with .dt.days / 365.25."
        )
    time = to_numbers(column, what)
    if (negative := time < 0).any():
        raise ValueError(
            f"{what} is negative {_in_rows(column.index, negative)}, such as "
            f"{time[negative][0]:g}. Correct those rows. Give the time itself, not its logarithm."
        )
    if (impossible := (time == 0) & (events > 0)).any():
        raise ValueError(
            f"{what} is 0 {_in_rows(column.index, impossible)} where {given.labels[0]!r} has "
            "events. Give those rows the time that they were at risk, such as half a day, or "
            "remove them."
        )
    return time


def _in_rows(index: pd.Index, marked: Array) -> str:
    return f"in {counted(int(marked.sum()), 'row')} (index {listing(index[marked], 5)})"
