"""What a manuscript table calls the variables, their levels and the outcome."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._common.messages import is_number
from ..._design.frames.outcome import Outcome, is_yes_and_no
from ..._design.problems.design import Design
from ..._design.variables.catalog import Variables, flat_labels
from ..._design.variables.description import Part
from ..._inference.effects.populations import Shift
from ..._inference.manuscript.tabulation import Condition, Row
from ..formats.characters import printable
from . import numbers


def check_labels(labels: Any, designs: Sequence[Design], others: Sequence[object] = ()) -> None:
    """Refuse ``labels=`` if none of its keys names anything in the models, or is among ``others``.

    Keys that match nothing are allowed beside one that does, so that one dict can serve a whole
    file.
    """
    labels = flat_labels(labels)
    if not labels or any(key in others for key in labels):
        return
    for design in designs[1:]:
        with suppress(ValueError):
            design.variables.labels(labels)
            return
    designs[0].variables.labels(labels)


def labels_for(variables: Variables, labels: Mapping[Any, Any] | None) -> dict[str, str]:
    """The labels of one model's coefficients, from a dict that may be meant for other models."""
    with suppress(ValueError):
        return variables.labels(labels)
    return variables.labels()


def outcome_name(outcome: Outcome, name: str, event: str | None) -> str:
    """The outcome as a table names it, such as "grade = high".

    An event such as yes or 1 goes without saying.
    """
    if outcome.grouped or (event is None and is_yes_and_no(outcome.event, outcome.other)):
        return name
    return printable(f"{name} = {event or outcome.event}")


class Names:
    """The user's ``labels`` and ``units``, applied to variables, levels, rows and outcomes."""

    def __init__(
        self, designs: Sequence[Design], labels: Mapping[Any, Any] | None, units: Mapping[str, str]
    ) -> None:
        self._units = units
        self._variables: dict[str, str] = {}
        self._levels: dict[tuple[str, Any], str] = {}
        given = flat_labels(labels)
        self._given = {str(key): str(label) for key, label in given.items()}
        matched: list[object] = [design.data.outcome.name for design in designs]
        matched += filter(None, (d.data.family.time_column(d.data) for d in designs))
        for design in reversed(designs):
            matched += self._read(design, given)
        check_labels(labels, designs, matched)

    def _read(self, design: Design, given: Mapping[Any, Any]) -> list[object]:
        """Take in the labels that concern one model.

        Returns the keys that name its outcome's event.
        """
        variables, matched = design.variables, list[object]()
        for variable in variables:
            name = variable.name
            spellings = [name]
            if variable.plain or variable.kind == "factor":
                spellings += variable.codes
            chosen = next((self._given[key] for key in spellings if key in self._given), name)
            # True and False mean nothing under 'age', but they do under 'age > 50'.
            coded = variable.is_cut and all(isinstance(v, Real | np.bool_) for v in variable.levels)
            if coded or name not in variable.inputs:
                chosen = variables.label_of((Part(variable.codes[0]),), self._given)
            self._variables[name] = chosen
        self._levels |= variables.level_labels(given)
        outcome = design.data.outcome
        for key, label in given.items():
            if isinstance(key, tuple):
                if tuple(map(str, key)) == (outcome.name, outcome.event):
                    self._levels[outcome.name, outcome.event] = label
                    matched.append(key)
            elif len(columns := variables.lookup(key) or []) == 1 and not variables.get(key):
                part, *more = variables.parts[columns[0]]
                for owner in variables if part.level is not None and not more else ():
                    if part.code in owner.codes:
                        self._levels[owner.name, part.level] = str(label)
        return matched

    def variable(self, name: str) -> str:
        return printable(self._variables.get(name, self._given.get(name, name)))

    def level(self, name: str, level: Any) -> str:
        if isinstance(level, Shift):
            unit = self._units.get(name, "")
            amount = "" if level.amount == 1 else numbers.plain(level.amount)
            return printable(
                f"per {amount} {unit}" if amount and unit else f"per {amount or unit or 'unit'}"
            )
        if (name, level) in self._levels:
            return printable(self._levels[name, level])
        unit = f" {self._units[name]}" if self._units.get(name) else ""
        return printable(level_text(level) + unit)

    def outcome(self, outcome: Outcome) -> str:
        name = self.variable(outcome.event if outcome.grouped else outcome.name)
        return outcome_name(outcome, name, self._levels.get((outcome.name, outcome.event)))

    def row(self, row: Row) -> str:
        """A row of the table, named in a sentence."""
        name, level, within = row.variable, row.level, self.subgroup(row.subgroup)
        if isinstance(level, Shift):
            return self.per_unit(name, level) + (f" ({within})" if within else "")
        return f"{self.variable(name)} = {self.level(name, level)}" + (
            f" ({within})" if within else ""
        )

    def per_unit(self, name: str, shift: Shift) -> str:
        """'Age, per 10 years'. A label that already gives this very unit is left as it is."""
        label = self.variable(name)
        stated = re.search(r"\bper[ -]+(\d[\d,]*\.?\d*)", label, re.IGNORECASE)
        if stated and float(stated[1].replace(",", "")) == shift.amount:
            return label
        return f"{label}, {self.level(name, shift)}"

    def subgroup(self, conditions: Sequence[Condition]) -> str:
        return "; ".join(
            f"{self.variable(name)}{' =' if fixed else ':'} {self.level(name, value)}"
            for name, value, fixed in conditions
        )

    def columns(self, design: Design, chosen: Iterable[int], by_level: bool) -> list[str]:
        """Names for some columns of the design. Unless ``by_level``, whole terms get one each."""
        variables, chosen, found = design.variables, set(chosen), []
        for own in variables.terms.values():
            whole = not by_level and chosen.issuperset(own)
            for parts in (variables.parts[j] for j in own if j in chosen):
                pieces = [self._part(design, part, not whole, len(parts) == 1) for part in parts]
                found.append(" × ".join(pieces))
        return list(dict.fromkeys(found))

    def _part(self, design: Design, part: Part, by_level: bool, single: bool) -> str:
        owners = [variable for variable in design.variables if part.code in variable.codes]
        if len(owners) != 1 or not (part.basis or owners[0].plain or owners[0].kind == "factor"):
            return design.variables.label_of((part._replace(level=None),), self._given)
        name, reference = owners[0].name, owners[0].reference
        if part.level is None or not by_level:
            return self.variable(name)
        versus = single and part.code in design.data.references
        against = f" (vs {self.level(name, reference)})" if versus else ""
        return f"{self.variable(name)}: {self.level(name, part.level)}{against}"


def level_text(level: Any) -> str:
    if isinstance(level, float | np.floating) and is_number(level):
        return numbers.plain(float(level))
    if isinstance(level, pd.Interval):
        low, high = level_text(level.left), level_text(level.right)
        above = f"{'≥' if level.closed_left else '>'}{low}"
        below = f"{'≤' if level.closed_right else '<'}{high}"
        if "inf" in (low.lstrip("-"), high):
            return above if high == "inf" else below
        return f"{above.removeprefix('≥')} to {below.removeprefix('≤')}"
    if isinstance(level, pd.Timestamp) and level == level.normalize():
        return str(level.date())
    return str(level)
