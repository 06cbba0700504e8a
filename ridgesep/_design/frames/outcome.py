"""Reads a yes-or-no outcome, and decides which of its two values is the event.

Only codings that leave no doubt, such as 0/1 and yes/no, are read without ``event=``, since a wrong
guess would flip every sign.
"""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._common.messages import counted, listing
from ..._numerics.arrays import Array
from .columns import check_not_negative, is_numeric, to_numbers

_PAIRS = (("0", "1"), ("false", "true"), ("no", "yes"), ("n", "y"), ("control", "case"))


@dataclass(frozen=True)
class Outcome:
    """The outcome's ``name``, and the labels of the ``event`` and of the ``other`` level.

    If it is ``grouped``, those two are the names of the columns that count events and non-events.
    """

    name: str
    event: str
    other: str
    grouped: bool = False

    def counts(self, columns: list[pd.Series]) -> tuple[Array, Array]:
        """Events and trials in each row."""
        if self.grouped:
            pair = []
            for column, name in zip(columns, (self.event, self.other), strict=True):
                pair.append(to_numbers(column, f"The count {name!r}"))
                check_not_negative(pair[-1], f"The count {name!r}")
            return pair[0], pair[0] + pair[1]
        codes, labels = level_labels(columns[0])
        value = [_match(label, [self.other, self.event]) for label in labels]
        if unknown := [label for label, v in zip(labels, value, strict=True) if v is None]:
            raise ValueError(
                f"The outcome {self.name!r} holds {listing(unknown)}, but the model's levels are "
                f"{listing([self.event, self.other])}. Recode it to those."
            )
        return np.array(value, dtype=float)[codes], np.ones(len(codes))


def says_yes(level: Any) -> bool | None:
    """Whether a level is a word for yes or for no; ``None`` if it is neither."""
    word = _label(level).casefold()
    return next((word == yes for no, yes in _PAIRS if word in (no, yes)), None)


def is_yes_and_no(level: Any, other: Any) -> bool:
    """Whether two levels say no more than that something is present or absent."""
    return (_label(other).casefold(), _label(level).casefold()) in _PAIRS[:-1]


def read_any_outcome(column: pd.Series, name: str, event: Any) -> Outcome:
    """As ``read_outcome``, but the column may lack one of its levels, which then has no label."""
    labels = level_labels(column)[1]
    if len(labels) != 1:
        return read_outcome([column], [name], event)
    happened = says_yes(labels[0])
    if event is not None:
        named = _match(_label(event), labels) is not None
        # With event="yes", a column of ones is coded in another way, and not free of events.
        happened = named if named or happened is None or happened != says_yes(event) else None
    if happened is None:
        raise ValueError(
            f"The outcome {name!r} is always {listing(_shown(column, labels))}, which may mean no "
            "events or only events. Code the outcomes alike, and name the event with event=."
        )
    return Outcome(name, labels[0], "") if happened else Outcome(name, "", labels[0])


def read_outcome(columns: list[pd.Series], names: list[str], event: Any) -> Outcome:
    if len(columns) == 2:
        if event is not None:
            raise ValueError(
                f"event={event!r} has no use with grouped counts, where the first column, "
                f"{names[0]!r}, counts the events. Remove it."
            )
        return Outcome(" + ".join(names), names[0], names[1], grouped=True)
    name, labels = names[0], level_labels(columns[0])[1]
    folded = {label.casefold(): label for label in labels}
    pair = next((p for p in _PAIRS if folded.keys() == set(p)), None)
    if pair:
        labels = [folded[key] for key in pair]
    if len(labels) != 2:
        raise ValueError(_not_binary(columns[0], name, labels))
    if event is None and not pair:
        first, second = _shown(columns[0], labels)
        rows = np.bincount(level_labels(columns[0])[0])
        raise ValueError(
            f"The outcome {name!r} has the levels {first!r}, {second!r}, and either could be the "
            f"event: {first!r} is in {counted(rows[0], 'row')} and {second!r} in "
            f"{counted(rows[1], 'row')}. Look up the coding, and name the event with event=."
        )
    index = 1 if event is None else _match(_label(event), labels)
    if index is None and np.ndim(event) == 0 and not pd.isna(event):
        # The same value may print otherwise, as Decimal("2.0") does, or a date among timestamps.
        event_as = pd.Timestamp(event) if isinstance(event, datetime.date) else event
        equal = [level for level in columns[0].unique() if level in (event, event_as)]
        index = _match(_label(equal[0]), labels) if equal else None
    if index is None:
        raise ValueError(
            f"event={event!r} is not a level of the outcome {name!r}. Choose from "
            f"{listing(_shown(columns[0], labels))}."
        )
    return Outcome(name, labels[index], labels[1 - index])


def from_indicators(table: pd.DataFrame) -> pd.Series | None:
    """The outcome, if these two columns are not counts but patsy's indicators of its levels.

    Indicators and cross-tables put "no" first, so that as counts they would flip every sign.
    """
    names = [str(name) for name in table.columns]
    parts = [re.fullmatch(r"(.+?)\[(?:T\.)?(.*)\]", name) for name in names]
    values = (
        table.to_numpy(dtype=float, na_value=np.nan) if _all_numbers(table) else np.ones((1, 2))
    )
    complete = values[~np.isnan(values).any(axis=1)]
    one_hot = np.isin(complete, (0, 1)).all() and (complete.sum(axis=1) == 1).all()
    if one_hot and parts[0] and parts[1] and parts[0][1] == parts[1][1]:
        codes = np.where(np.isnan(values).any(axis=1), -1, values[:, 1]).astype(int)
        levels = [part[2].removesuffix(".0") for part in parts if part]
        return pd.Series(pd.Categorical.from_codes(codes, levels), table.index, name=parts[0][1])
    ends = tuple(re.split(r"[_\[]", name)[-1].rstrip("]").casefold() for name in names)
    ends = tuple(end.removesuffix(".0") for end in ends)
    # pandas numbers the columns of a plain array 0 and 1, which says nothing of what they hold.
    unnamed = (
        names == ["0", "1"] and table.columns.name is None and table.dtypes.iloc[0].kind != "b"
    )
    # Columns called n and y are more likely the subjects and their events than no and yes.
    if ends in _PAIRS and ends != ("n", "y") and not unnamed:
        raise ValueError(
            f"endog has the columns {listing(names)}. Two columns are read as events and then "
            f"non-events, which would make {names[0]!r} the event. Put {names[1]!r} first, or "
            "give the outcome as one column."
        )
    return None


def _all_numbers(table: pd.DataFrame) -> bool:
    return all(dtype.kind in "biuf" for dtype in table.dtypes)


def _not_binary(column: pd.Series, name: str, labels: list[str]) -> str:
    shown = listing(_shown(column, labels))
    if len(labels) == 1:
        return (
            f"The outcome {name!r} has the single value {shown} in the rows used. The data need "
            "both events and non-events; check subset= and the rows with missing values."
        )
    remedy = "Recode it to two levels, and set values that mean missing to NaN"
    if is_numeric(column):
        remedy += "; for proportions or counts write 'events + nonevents ~ ...'"
    return f"The outcome {name!r} must have two levels, but has {len(labels):,}: {shown}. {remedy}."


def level_labels(column: pd.Series) -> tuple[Array, list[str]]:
    """Each row's level as a number, and the levels as text."""
    codes, levels = pd.factorize(column, sort=column.dtype != object)
    return codes, [_label(level) for level in levels]


def match_label(value: Any, labels: list[str]) -> int | None:
    """The position among some ``level_labels`` of a value that the user typed, if it is there."""
    return _match(_label(value), labels)


def _label(level: Any) -> str:
    whole = isinstance(level, float | np.floating) and float(level).is_integer()
    return str(int(level) if whole else level).strip()


def _shown(column: pd.Series, labels: list[str]) -> list[Any]:
    """Labels as the user would type them."""
    if column.dtype.kind not in "if":
        return labels
    return [int(label) if label.lstrip("-").isdigit() else float(label) for label in labels]


def _match(label: str, levels: list[str]) -> int | None:
    """The position of a label: the same text, or else the same but for case or spelling of 0/1."""
    truth = {"true": "1", "false": "0"}
    for key in (str, str.casefold, lambda text: truth.get(text.casefold(), text)):
        keys = [key(level) for level in levels]
        if keys.count(key(label)) == 1:
            return keys.index(key(label))
    return None
