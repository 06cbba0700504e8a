"""The rows of a manuscript table: which comparisons stand for a variable.

A factor is shown by its levels, a straight line per unit, and a curve at a few values. A variable
that others modify is shown within each of their levels, or at a few of their values. The choice is
made for all the models of a table at once, so that their rows line up.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._common.messages import is_number, listing
from ..._common.notes import Note
from ..._design.frames.measures import Measure
from ..._design.problems.design import Design
from ..._design.variables.description import Variable
from ..._design.variables.subjects import Subjects, quantiles
from ..._numerics.arrays import Array
from ..effects.populations import QUARTILES, Shift
from ..fit.estimate import Estimate

# The quantiles at which a curve is shown. The first is the reference.
_ALONG_A_CURVE = np.array([0.5, 0.1, 0.25, 0.75, 0.9])


class Condition(NamedTuple):
    """One modifier's part in a subgroup: a level that picks out subjects, or a value ``fixed`` for
    everyone.
    """

    variable: str
    value: Any
    fixed: bool


class Row(NamedTuple):
    """One row of a table: a variable's level within a subgroup.

    For an effect per unit, the level is a ``Shift``.
    """

    variable: str
    subgroup: tuple[Condition, ...]
    level: Any


class Effect(NamedTuple):
    """The numbers of one row.

    It is ``lone`` if one cluster alone identifies it. It is open below or above if, without a
    penalty, the data would put no bound on it on that side.
    """

    estimate: float
    lower: float
    upper: float
    pvalue: float
    is_reference: bool = False
    lone: bool = False
    open_below: bool = False
    open_above: bool = False


class Count(NamedTuple):
    """A row's events, subjects and any person-time, averaged over any imputed data sets.

    The flags say whether in some data set the row has no events, or nothing but events.
    """

    events: float
    n: float
    lacks_events: bool
    lacks_others: bool
    time: float | None = None


class View(NamedTuple):
    """How a variable is shown: at some ``levels`` or values against a reference, or as one
    ``Shift``.
    """

    levels: list[Any]
    reference: Any = None


@dataclass
class Findings:
    """One column of estimates. ``fits`` are by imputed data set and, if crude, by variable.

    ``tests`` has the statistic, df and p-value by variable and part, as ``anova`` has them.
    ``pulls`` are the notes on risks that Firth's penalty has moved far, with their rows.
    ``further`` has the sentences on any parameters beyond the coefficients.
    """

    name: str
    fits: list[Estimate] = field(default_factory=list)
    effects: dict[Row, Effect] = field(default_factory=dict)
    counts: dict[Row, Count] = field(default_factory=dict)
    tests: dict[tuple[str, str], tuple[float, int, float]] = field(default_factory=dict)
    pulls: list[tuple[Row, Note]] = field(default_factory=list)
    further: list[str] = field(default_factory=list)

    def add(self, effects: dict[Row, Effect], pulls: list[tuple[Row, Note]]) -> None:
        self.effects |= effects
        self.pulls += pulls


class Request:
    """The checked options ``variables=``, ``per=``, ``at=`` and ``ref=`` of a table.

    Each of the ``models`` is given by its designs, one for each imputed data set.
    """

    def __init__(
        self,
        models: Sequence[Sequence[Design]],
        measure: Measure,
        variables: Any,
        per: Any,
        at: Any,
        ref: Any,
    ) -> None:
        self._models, self.measure = models, measure
        if variables is None:
            variables = [
                v.name for designs in models for v in designs[0].variables if not v.stratifier
            ]
            if not variables:
                raise ValueError("The model has no variable, so there is nothing to tabulate.")
        listed = _listed(variables)
        self.names = list(dict.fromkeys(self._name(name, "variables=") for name in listed))
        if not self.names:
            raise ValueError("variables= is empty. Name at least one variable, or leave it out.")
        self._at = {n: _listed(v) for n, v in self._by_name(at, "at=", "[40, 30, 60]").items()}
        self._ref = self._by_name(ref, "ref=", "40")
        self._per: dict[str, float] = {}
        self.units: dict[str, str] = {}
        for name, given in self._by_name(per, "per=", "10").items():
            self._read_per(name, given)
        for name, values in self._at.items():
            if not values:
                raise ValueError(f"at= lists no value of {name!r}. Give at least one.")

    def _name(self, name: object, option: str) -> str:
        for designs in self._models:
            if (variable := designs[0].variables.get(name)) is not None:
                return variable.name
        return self._models[-1][0].variables.require(name, option).name

    def _by_name(self, given: Any, option: str, example: str) -> dict[str, Any]:
        if given is not None and not isinstance(given, Mapping):
            raise ValueError(
                f"{option}{given!r} does not say for which variable. Give a dict, such as "
                f"{option}{{'age': {example}}}."
            )
        return {self._name(name, option): value for name, value in (given or {}).items()}

    def _versions(self, name: str) -> list[Variable]:
        """The variable in each model that has it."""
        return [v for designs in self._models for v in designs[0].variables if v.name == name]

    def _read_per(self, name: str, given: Any) -> None:
        named = isinstance(given, tuple | list) and len(given) == 2 and isinstance(given[1], str)
        amount, self.units[name] = given if named else (given, "")
        versions = self._versions(name)
        if not is_number(amount) or amount == 0:
            raise ValueError(
                f"per= gives {name!r} the unit {given!r}. Give a finite number other than 0, or "
                "one with its name, such as (10, 'years')."
            )
        if all(variable.kind == "factor" for variable in versions):
            raise ValueError(f"per= names {name!r}, which is a factor and has no unit. Remove it.")
        if self.measure.conditional and all(map(_is_curve, versions)):
            raise ValueError(
                f"per= names {name!r}, whose effect is a curve and so has no single "
                f"{self.measure.name} per unit. Choose values with at={{{name!r}: [...]}}; the "
                "first is the reference."
            )
        if name in self._ref:
            raise ValueError(f"per= and ref= both name {name!r}. Remove it from one of them.")
        if name in self._at and not any(variable.modifiers for variable in versions):
            raise ValueError(f"per= and at= both name {name!r}. Remove it from one of them.")
        self._per[name] = float(amount)

    def view(self, variable: Variable) -> View:
        name, factor = variable.name, variable.kind == "factor"
        if (
            name in self._per
            and not factor
            and (not self.measure.conditional or not _is_curve(variable))
        ):
            return View([Shift(self._per[name])])
        if name in self._at:
            values = self._chosen(variable)
            if len(values) == 1 or name in self._ref:
                values = self._default(variable, values)
        elif variable.kind != "number":
            values = self._default(variable, list(variable.levels))
            if self._is_ranked(variable):
                return View(
                    [*variable.levels, *values[: values[0] not in variable.levels]], values[0]
                )
        elif name in self._ref:
            values = self._default(variable, self._typical(name, _ALONG_A_CURVE))
        elif any(map(_is_curve, self._versions(name))):
            values = self._typical(name, _ALONG_A_CURVE)
        else:
            return View([Shift(1.0)])
        return View(values if factor else sorted(values), values[0])

    def by(self, variable: Variable, design: Design) -> dict[str, list[Any] | None]:
        """The variable's modifiers, in the form of ``by=``: a factor by its levels, a number at a
        few values.
        """
        found: dict[str, list[Any] | None] = {}
        for name in variable.modifiers:
            modifier = design.variables.require(name, "by=")
            if modifier.kind != "number":
                found[name] = None
            elif name in self._at:
                found[name] = sorted(self._chosen(modifier))
            else:
                found[name] = sorted(self._typical(name, QUARTILES))
        return found

    def rank(self, condition: Condition, design: Design) -> int:
        """A subgroup's place in the table. They come in the order of the modifier's own rows."""
        if condition.fixed:
            return 0
        levels = self.view(design.variables.require(condition.variable, "by=")).levels
        return levels.index(condition.value) if condition.value in levels else len(levels)

    def _chosen(self, variable: Variable) -> list[Any]:
        return list(dict.fromkeys(variable.checked(v, "at=") for v in self._at[variable.name]))

    def _default(self, variable: Variable, values: list[Any]) -> list[Any]:
        """The values, with the reference put first.

        That is the one of ``ref=``, or else the usual one.
        """
        if variable.name in self._ref:
            return list(
                dict.fromkeys([variable.checked(self._ref[variable.name], "ref="), *values])
            )
        number = variable.kind == "number"
        reference = self._typical(variable.name, _ALONG_A_CURVE)[0] if number else None
        return list(dict.fromkeys([reference if number else variable.reference, *values]))

    def _is_ranked(self, variable: Variable) -> bool:
        """Whether the levels have a natural order.

        If so, the reference keeps its place, and is not put first.
        """
        if all(is_number(v) or isinstance(v, pd.Interval) for v in variable.levels):
            return True
        design = next(d[0] for d in self._models if variable in list(d[0].variables))
        return bool(getattr(Subjects.fitted(design.data).values(variable).dtype, "ordered", False))

    def _typical(self, name: str, shares: Array) -> list[float]:
        """Round values near some quantiles, within the range of every data set."""
        sets = [
            (subjects.values(variable).to_numpy(float), subjects.weight)
            for designs in self._models
            for design in designs
            if (variable := design.variables.get(name)) is not None and variable.kind != "factor"
            for subjects in [Subjects.fitted(design.data)]
        ]
        low, high = max(x.min() for x, _ in sets), min(x.max() for x, _ in sets)
        if low > high:
            raise ValueError(
                f"The models share no value of {name!r}. Choose some with at={{{name!r}: [...]}}."
            )
        values, weight = map(np.concatenate, zip(*sets, strict=True))
        counts = self._models[0][0].data.family.counts_subjects
        found = np.clip(quantiles(values, weight, shares, counts), low, high)
        if not np.ptp(found):
            # Nearly everyone has one value, such as a dose of 0.
            others = np.unique(values[values != found[0]])
            found = np.append(found[0], np.quantile(others, shares[1:]) if len(others) else [])
            found = np.clip(found, low, high)
        decimals = -math.floor(math.log10(np.ptp(found) / 5 or 1.0))
        if (values == values.round()).all():
            decimals = min(decimals, 0)
        return list(dict.fromkeys(_rounded(x, decimals, low, high) for x in found.tolist()))


def _rounded(value: float, decimals: int, low: float, high: float) -> float:
    candidates = (round(value, decimals + more) + 0.0 for more in range(12))
    return next((x for x in candidates if low <= x <= high), value)


def _listed(values: Any) -> list[Any]:
    several = isinstance(values, Iterable) and not isinstance(values, str | bytes)
    if isinstance(values, set | frozenset | Mapping):
        raise ValueError(f"The order of {listing(values)} matters here. Give them as a list.")
    return list(values) if several else [values]


def _is_curve(variable: Variable) -> bool:
    return variable.kind == "number" and (not variable.linear or variable.in_offset)
