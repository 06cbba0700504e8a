"""Which value of the outcome is the event."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from .._numerics.arrays import Array
from .columns import check_not_negative, is_numeric, to_numbers

_PAIRS = (("0", "1"), ("false", "true"), ("no", "yes"), ("control", "case"))


@dataclass(frozen=True)
class Outcome:
    """The labels of the two levels; with grouped counts, the names of the two columns."""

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
        codes, labels = _labels(columns[0])
        value = [_match(label, [self.other, self.event]) for label in labels]
        if unknown := [label for label, v in zip(labels, value, strict=True) if v is None]:
            raise ValueError(
                f"The outcome {self.name!r} holds {listing(unknown)}, but the model's levels are "
                f"{listing([self.event, self.other])}. Recode it to those."
            )
        return np.array(value, dtype=float)[codes], np.ones(len(codes))


def read_outcome(columns: list[pd.Series], names: list[str], event: Any) -> Outcome:
    if len(columns) == 2:
        if event is not None:
            raise ValueError(
                f"event={event!r} has no use with grouped counts, where the first column, "
                f"{names[0]!r}, counts the events. Remove it."
            )
        return Outcome(" + ".join(names), names[0], names[1], grouped=True)
    name, labels = names[0], _labels(columns[0])[1]
    folded = {label.casefold(): label for label in labels}
    pair = next((p for p in _PAIRS if folded.keys() == set(p)), None)
    if pair:
        labels = [folded[key] for key in pair]
    if len(labels) != 2:
        raise ValueError(_not_binary(columns[0], name, labels))
    if event is None and not pair:
        raise ValueError(
            f"The outcome {name!r} has the levels {listing(_shown(columns[0], labels))}. Say which "
            f"is the event, for example event={listing(_shown(columns[0], labels)[1:])}."
        )
    index = 1 if event is None else _match(_label(event), labels)
    if index is None:
        raise ValueError(
            f"event={event!r} is not a level of the outcome {name!r}. Choose from "
            f"{listing(_shown(columns[0], labels))}."
        )
    return Outcome(name, labels[index], labels[1 - index])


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


def _labels(column: pd.Series) -> tuple[Array, list[str]]:
    codes, levels = pd.factorize(column, sort=column.dtype != object)
    return codes, [_label(level) for level in levels]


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
