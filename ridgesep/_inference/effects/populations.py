"""The populations that ``risks`` and ``effects`` average over, and the values that they compare.

This reads ``at=``, ``ref=``, ``per=``, ``by=`` and ``data=``. Subjects who would have equal rows
are merged as early as possible, since a curve needs the population again at each of its points.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._common.memory import require_room
from ..._common.messages import counted, is_number, listing
from ..._common.warning_classes import DataWarning, warn
from ..._design.formulas import transfer
from ..._design.frames.headers import matches
from ..._design.frames.measures import Measure
from ..._design.problems.design import Design
from ..._design.variables.description import Variable
from ..._design.variables.subjects import Subjects, quantiles
from ..._numerics import progress
from ..._numerics.arrays import Array, distinct_rows
from .subgroups import By, Subgroup, find_members, listed_values, read_by

MOST_SUBGROUP_VALUES = 20
# A cap on the size of an answer, which is its rows × (coefficients × data sets + _LABELS).
_MOST_ENTRIES, _LABELS = 30_000_000, 30
QUARTILES = np.array([0.25, 0.5, 0.75])


@dataclass(frozen=True)
class Shift:
    """Stands in place of a value, and means every subject's own value plus ``amount``."""

    amount: float

    def __str__(self) -> str:
        return f"{self.amount:+.12g}" if self.amount else "as observed"


class Populations:
    """The subjects of each imputed data set, with one variable set to any value.

    A single fit has one set.
    """

    def __init__(
        self, designs: Sequence[Design], name: object, by: By, data: Any, moved: bool = False
    ) -> None:
        """``moved`` says that the variable will be shifted and not replaced, so ``data`` must have
        its values.
        """
        self.designs = designs
        self.variable = designs[0].variables.require(name, "variable=")
        self.by = read_by(designs[0], self.variable, by, data is not None)
        self._members: dict[bool, tuple[Any, list[Subjects]]] = {}
        self._own: dict[tuple[type, Any], list[Array]] = {}
        self._observed = True
        if data is None:
            self.subjects = [Subjects.fitted(design.data) for design in designs]
            return
        frames = (
            data
            if isinstance(data, list | tuple) and all(hasattr(f, "columns") for f in data)
            else [data] * len(designs)
        )
        if len(frames) != len(designs):
            raise ValueError(
                f"data= lists {counted(len(frames), 'frame')} for {counted(len(designs), 'fit')}. "
                f"Give one frame for all, or one for each."
            )
        self.subjects = [self._given(*pair, moved) for pair in zip(designs, frames, strict=True)]

    def _given(self, design: Design, data: Any, moved: bool) -> Subjects:
        variable, variables = self.variable, design.variables
        replaced = [name for name, values in self.by.items() if values is not None]
        if variable.kind == "number" and hasattr(data, "columns"):
            self._observed &= all(matches(n, pd.Index(data.columns)) for n in variable.inputs)
        needed = moved or variable.name in self.by or (variable.kind == "number" and self._observed)
        if not needed:
            replaced.append(variable.name)
        others = [name for name in self.by if variables.get(name) is None]
        return Subjects.given(
            design.data, data, [variables.require(n, "by=") for n in replaced], others
        )

    def quantiles(self, shares: Array) -> list[float]:
        """The distinct quantiles of a numeric variable, over all the data sets."""
        subjects = (
            self.subjects if self._observed else [Subjects.fitted(d.data) for d in self.designs]
        )
        values = np.concatenate([s.values(self.variable).to_numpy(float) for s in subjects])
        weight = np.concatenate([s.weight for s in subjects])
        found = quantiles(values, weight, shares, self.designs[0].data.family.counts_subjects)
        return list(dict.fromkeys(found.tolist()))

    def values(self, at: Any) -> list[Any]:
        """The values that ``at=`` lists.

        By default they are a factor's levels, or a number's quartiles.
        """
        if at is None:
            return list(self.variable.levels) or self.quantiles(QUARTILES)
        return listed_values(self.variable, at, "at=")

    def subgroups(self, each: int) -> list[Subgroup]:
        """The subgroups that have subjects. A warning names the empty ones.

        ``each`` is the number of rows that the answer will have for each subgroup, for the check on
        its size.
        """
        choices, labels = {}, {}
        for name, values in self.by.items():
            if values is None:
                labels[name] = [self._labels(k, name) for k in range(len(self.designs))]
            choices[name] = self._levels(name, labels[name]) if values is None else values
        self._check_size(math.prod(map(len, choices.values())), each)
        members = [
            find_members(subjects.weight > 0, [(labels[name][k], choices[name]) for name in labels])
            for k, subjects in enumerate(self.subjects)
        ]
        found, empty = [], []
        for places in itertools.product(*(range(len(values)) for values in choices.values())):
            progress.advance()
            pairs = [(name, choices[name][k]) for name, k in zip(choices, places, strict=True)]
            cell = tuple(k for name, k in zip(choices, places, strict=True) if name in labels)
            if all(cell in own for own in members):
                key, fixed = (
                    tuple(v for _, v in pairs),
                    tuple(p for p in pairs if p[0] not in labels),
                )
                found.append(Subgroup(key, fixed, [own[cell] for own in members]))
            else:
                empty.append(", ".join(f"{n}={value}" for n, value in pairs if n in labels))
        if empty:
            where = " in every imputed data set" if len(self.designs) > 1 else ""
            warn(
                f"There are no subjects with {listing(dict.fromkeys(empty))}{where}, so there is "
                "no row for that. In effects() or risks(), a dict in by= sets values for everyone.",
                DataWarning,
            )
        return found

    def _check_size(self, subgroups: int, each: int) -> None:
        width = len(self.designs) * len(self.designs[0].data.names) + _LABELS
        if subgroups * each > (most := _MOST_ENTRIES // width):
            raise ValueError(
                f"This asks for {subgroups * each:,} rows, {counted(each, 'value')} of "
                f"{self.variable.name!r} in {counted(subgroups, 'subgroup')}, and the limit for "
                f"this model is {most:,}. Give fewer values in at= or by=."
            )

    def label(self, subgroup: Subgroup, value: Any) -> str:
        where = "".join(f", {n}={v}" for n, v in zip(self.by, subgroup.key, strict=True))
        return f"{self.variable.name}={value}{where}"

    def own_columns(self, value: Any) -> list[Array] | None:
        """The variable's columns of the design at a value, if they are the same for every subject;
        else None.

        There is one row for each data set, with 0 in all the other columns.
        """
        if isinstance(value, Shift) or not self.variable.alone or self.variable.in_offset:
            return None
        if (key := (type(value), value)) not in self._own:
            found = []
            for design, subjects in zip(self.designs, self.subjects, strict=True):
                variable = design.variables.require(self.variable.name, "variable=")
                row = subjects.take(np.zeros(1, dtype=int)).setting(variable, value).exog[0]
                found.append(np.where(np.isin(np.arange(len(row)), variable.columns), row, 0.0))
            self._own[key] = found
        return self._own[key]

    def under(self, subgroup: Subgroup, value: Any, whole: bool) -> list[Subjects]:
        """A subgroup's members in each data set, with the variable set to ``value``.

        Members whose rows would be equal are merged. A conditional ratio needs only the change in a
        row, and not the ``whole`` row. Then members whose rows would change alike are merged too,
        which often leaves just one.
        """
        moved, found = isinstance(value, Shift), []
        if self._members.get(whole, (None,))[0] != (subgroup, moved):
            each = zip(self.designs, self.subjects, subgroup.rows, strict=True)
            self._members[whole] = (
                (subgroup, moved),
                [self._few(*one, subgroup, moved, whole) for one in each],
            )
        for design, subjects, members in zip(
            self.designs, self._members[whole][1], subgroup.rows, strict=True
        ):
            variable = design.variables.require(self.variable.name, "variable=")
            if not moved:
                subjects = subjects.setting(variable, value)
            elif value.amount:
                subjects = _shifted(subjects, variable, value.amount)
            found.append(subjects.take(members) if self._entangled else subjects)
        return found

    @cached_property
    def _entangled(self) -> bool:
        """Whether a variable that is set interacts with a term that needs all the rows, such as
        ``pd.qcut(x, 3)``.

        If so, no rows can be merged or taken out before the formula is evaluated.
        """
        data, variables = self.designs[0].data, self.designs[0].variables
        if data.coder is None:
            return False
        named = [v for name in self.by if (v := variables.get(name)) and self.by[name]]
        met = {name for v in (self.variable, *named) for name in v.modifiers}
        some = {name: column.iloc[1:8] for name, column in data.coder.columns.items()}
        try:
            codes = [code for name in met for code in variables.require(name, "by=").codes]
            transfer.require_rowwise(data.coder, some, codes)
        except ValueError:
            return True
        return False

    def _few(
        self,
        design: Design,
        subjects: Subjects,
        members: Array,
        subgroup: Subgroup,
        moved: bool,
        whole: bool,
    ) -> Subjects:
        """As few rows as can stand for a subgroup's members, with the values that ``by=`` sets."""
        variables, fixed = design.variables, dict(subgroup.fixed)
        variable = variables.require(self.variable.name, "variable=")
        settings = {variables.require(name, "by="): level for name, level in fixed.items()}
        bent = moved and (whole or not variable.linear)
        if self._entangled or bent or any(v.in_offset for v in (variable, *settings)):
            room_to_average(2, len(members), subjects.exog.shape[1])
            everyone = self._entangled or len(members) == len(subjects.index)
            subjects = subjects if everyone else subjects.take(members)
        else:
            # Members can be merged if they agree in every variable that interacts with those that
            # are set.
            meeting = {name for v in (variable, *settings) for name in v.modifiers} - {
                variable.name,
                *fixed,
            }
            inputs = [n for name in meeting for n in variables.require(name, "by=").inputs]
            keys = [pd.factorize(subjects.columns[name])[0][members] for name in inputs]
            if whole:
                own = [j for v in (variable, *settings) for j in v.columns]
                others = np.delete(np.arange(subjects.exog.shape[1]), own)
                room_to_average(2, len(members), len(others))
                keys += [subjects.exog[np.ix_(members, others)], subjects.offset[members]]
            first, group = distinct_rows(np.zeros(len(members)), *keys)
            weight = np.bincount(group, subjects.weight[members])
            del keys
            if moved:
                # Keep the subjects with the least and the greatest value, at weight 0. A term
                # that is straight in the fitted range may bend where the shift takes them out.
                values = subjects.values(variable).to_numpy()[members]
                first, weight = (
                    np.append(first, [values.argmin(), values.argmax()]),
                    np.append(weight, [0, 0]),
                )
            # Memory is needed for the members, for a copy with the value set, and for its varying
            # columns.
            width = subjects.exog.shape[1]
            room_to_average(2 + whole * (1 - len(variable.columns) / width), len(first), width)
            subjects = replace(subjects.take(members[first]), weight=weight)
        for modifier, level in settings.items():
            subjects = subjects.setting(modifier, level)
        return subjects

    def _labels(self, k: int, name: str) -> pd.Series:
        variable, subjects = self.designs[k].variables.get(name), self.subjects[k]
        return subjects.columns[name] if variable is None else subjects.values(variable)

    def _levels(self, name: str, labels: list[pd.Series]) -> list[Any]:
        variable = self.designs[0].variables.get(name)
        if variable is not None and variable.kind == "factor":
            return list(variable.levels)
        levels = list(pd.Categorical(pd.concat(labels)).categories)
        if len(levels) > MOST_SUBGROUP_VALUES and labels[0].dtype.kind in "if":
            example = [float(f"{levels[len(levels) * k // 4]:.3g}") for k in (1, 3)]
            raise ValueError(
                f"by= names {name!r}, which has {len(levels):,} different values, too many for "
                f"subgroups. Set it for everyone instead: by={{{name!r}: {example}}}."
            )
        return levels


def room_to_average(copies: float, rows: int, columns: int) -> None:
    less = "Give a sample of the subjects as data= to risks() or effects()."
    require_room(copies, (rows, columns), "Setting a variable for everyone", less)


def _shifted(subjects: Subjects, variable: Variable, amount: float) -> Subjects:
    try:
        return subjects.setting(variable, subjects.values(variable).to_numpy(float) + amount)
    except ValueError as error:
        raise ValueError(
            f"{variable.name!r} cannot be moved by {amount:g} for every subject, so compare chosen "
            f"values with at= and ref=. {error}"
        ) from None


def _comparisons(populations: Populations, at: Any, ref: Any, per: Any) -> tuple[list[Any], Any]:
    """The values whose effects are wanted, and the one with which they are compared."""
    variable = populations.variable
    if per is not None:
        if variable.kind == "factor" or at is not None or ref is not None:
            raise ValueError(
                f"per= moves each subject's value of a number, so it cannot serve a factor, or be "
                f"combined with at= or ref=. Remove it for {variable.name!r}."
            )
        if not is_number(per) or per == 0:
            raise ValueError(f"per={per!r} is not allowed. Give a finite number other than 0.")
        return [Shift(float(per))], Shift(0.0)
    if variable.kind == "number" and at is None and ref is None:
        return [Shift(1.0)], Shift(0.0)
    if ref is not None:
        return populations.values(at), variable.checked(ref, "ref=")
    median = variable.kind == "number"
    return populations.values(at), (
        populations.quantiles(np.array([0.5]))[0] if median else variable.reference
    )


def read_request(
    designs: Sequence[Design],
    name: object,
    measure: Measure,
    at: Any,
    ref: Any,
    per: Any,
    by: By,
    data: Any,
) -> tuple[Populations, list[Any], Any]:
    """Returns the populations, the values to evaluate, and the reference (None for a mean)."""
    if not measure.conditional:
        what = f"{measure.name}s()" if measure.kind == "mean" else f"measure={measure.key!r}"
        designs[0].data.require(what, "population means")
    if (variable := designs[0].variables.require(name, "variable=")).stratifier:
        raise ValueError(
            f"{variable.name!r} is constant within every {designs[0].data.family.stratum}, so it "
            "has no effect of its own. Give it as by= to see how it modifies another variable's."
        )
    if measure.kind == "mean":
        populations = Populations(designs, name, by, data)
        return populations, populations.values(at), None
    number = variable.kind == "number"
    moved = per is not None or (number and at is None and ref is None)
    populations = Populations(designs, name, by, data, moved)
    return populations, *_comparisons(populations, at, ref, per)
