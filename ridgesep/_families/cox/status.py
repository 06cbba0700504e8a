"""Reads the status, and decides which of its values is the event.

R takes a status of 1 and 2 to mean censored and dead. Many registers code it the other way round,
and a wrong guess would swap deaths and survivors. So only codings that leave no doubt are read
without ``event=``. With it, every other value is censored, as a competing event must be.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..._common.messages import counted, listing
from ..._design.frames.outcome import Outcome, level_labels, match_label, says_yes
from ..._numerics.arrays import Array

# A column with more values than this is no status.
_MOST_VALUES = 9


def read_status(column: pd.Series, name: str, event: Any) -> tuple[Outcome, Array]:
    """The outcome, and 1 for each row that ends in the event. ``event`` may list several values."""
    codes, labels = level_labels(column)
    shown = pd.factorize(column, sort=column.dtype != object)[1].tolist()
    if column.dtype.kind == "f":
        shown = [int(value) if value.is_integer() else value for value in shown]
    if event is None:
        meanings = [says_yes(label) for label in labels]
        if None in meanings or len(set(meanings)) < len(labels):
            raise ValueError(_unclear(name, shown, np.bincount(codes)))
        happened = np.array(meanings)
        if not happened.any():
            raise ValueError(
                f"The status {name!r} is {listing(shown)} in every row used, so there is no event. "
                "Check subset= and the rows with missing values."
            )
    else:
        happened = np.zeros(len(labels), dtype=bool)
        for value in event if isinstance(event, list | tuple | set) and event else [event]:
            position = match_label(value, labels)
            if position is None:
                raise ValueError(
                    f"event={event!r} names {value!r}, but in the rows used the status {name!r} "
                    f"has only {listing(shown, _MOST_VALUES)}. Choose from those."
                )
            happened[position] = True
        _refuse_other_spellings(name, labels, happened)
    words = np.array(labels, dtype=object)
    outcome = Outcome(name, " or ".join(words[happened]), " or ".join(words[~happened]))
    return outcome, happened[codes].astype(float)


def _refuse_other_spellings(name: str, labels: list[str], happened: Array) -> None:
    """With event="dead", those who are "Dead" must not be censored unnoticed."""
    events = [label for label, is_event in zip(labels, happened, strict=True) if is_event]
    meanings = {_meaning(label) for label in events}
    others = [label for label in labels if label not in events and _meaning(label) in meanings]
    if others:
        raise ValueError(
            f"The status {name!r} holds {listing(others)} beside the event {listing(events)}, and "
            f"those rows would be censored. If they mean the same, give event={events + others!r}. "
            "Otherwise rename them."
        )


def _meaning(label: str) -> str | bool:
    """The label without its capitals, or True or False for any way to write yes or no."""
    answer = says_yes(label)
    return label.casefold() if answer is None else answer


def _unclear(name: str, values: list[Any], rows: Array) -> str:
    if len(values) > _MOST_VALUES:
        return (
            f"The status {name!r} has {len(values):,} values, such as {listing(values, 3)}. Give "
            "the time first and then the status, which says whether a row ends in the event."
        )
    counts = ", ".join(f"{v!r} in {counted(n, 'row')}" for v, n in zip(values, rows, strict=True))
    choices = " or ".join(f"event={v!r}" for v in values if says_yes(v) is not False)
    rest = " Every other value is then censored." if len(values) > 2 else ""
    return (
        f"The status {name!r} does not show which value is the event: it is {counts}. Look up the "
        f"coding, and give {choices or 'event='}.{rest}"
    )
