"""Finds the numbers in a manuscript table's rows: the effects, the counts, and what the data leave
open.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._common.notes import Note
from ..._common.warning_classes import DataWarning, warn
from ..._design.problems.design import Design
from ..._design.variables.description import Variable
from ..._design.variables.subjects import Subjects
from ..._numerics.arrays import Array
from ..._numerics.solver.separation import Undecided
from ..effects import comparisons
from ..effects.firth_pull import pull_notes
from ..effects.populations import Shift
from ..intervals.profiler import Profiler
from .tabulation import Condition, Count, Effect, Request, Row, View


def find_effects(
    profiler: Profiler, request: Request, variable: Variable, view: View, alpha: float
) -> tuple[dict[Row, Effect], list[tuple[Row, Note]]]:
    """The variable's rows in one model, as ``effects`` gives them, and the notes on any pull."""
    design = profiler.estimates[0].design
    by = request.by(variable, design)
    per = view.levels[0].amount if isinstance(view.levels[0], Shift) else None
    at = view.levels if per is None else None
    # The models of one table may each average the same measure in their own way.
    measure = design.data.family.measure(request.measure.key, per_time=request.measure.per_time)
    asked = variable.name, measure, at, view.reference, per, by, None
    frame = comparisons.effects(profiler, *asked, alpha)
    if per and request.measure.conditional and frame["estimate"].isin([0, np.inf]).any():
        warn(
            f"The {request.measure.name} of {variable.name!r} per {per:g} is too far from 1 to "
            f"compute. Give a smaller unit with per={{{variable.name!r}: ...}}.",
            DataWarning,
        )
    keys = [frame.iloc[:, k].tolist() for k in range(len(by))]
    found = {}
    for k, (estimate, lower, upper, pvalue) in enumerate(frame.iloc[:, -4:].to_numpy().tolist()):
        subgroup = tuple(
            Condition(name, key[k], values is not None)
            for (name, values), key in zip(by.items(), keys, strict=True)
        )
        level = view.levels[k % len(view.levels)]
        is_reference = per is None and level == view.reference
        found[Row(variable.name, subgroup, level)] = Effect(
            estimate, lower, upper, pvalue, is_reference, bool(frame.attrs["lone"][k])
        )
    order = sorted(found, key=lambda row: [request.rank(part, design) for part in row.subgroup])
    places = {(tuple(part.value for part in row.subgroup), row.level): row for row in order}
    pulls = [
        (places[note.values["subgroup"], note.values["level"]], note)
        for note in pull_notes(profiler.estimates, *asked)
    ]
    designs = [estimate.design for estimate in profiler.estimates]
    return with_open_ends(designs, {row: found[row] for row in order}, view), pulls


def with_open_ends(
    designs: Sequence[Design], rows: dict[Row, Effect], view: View
) -> dict[Row, Effect]:
    """Mark the sides on which, in some data set, the unpenalized likelihood puts no bound on a
    row's effect.
    """
    ends = np.zeros((2, len(rows)), dtype=bool)
    for design in designs if rows else ():
        variable = design.variables.require(next(iter(rows)).variable, "variables=")
        with suppress(Undecided):
            cone, basis = design.problem.cone, design.problem.basis
            if cone.open(basis[list(variable.columns)]).any():
                members = _Members(design)
                changes = np.array([members.change(row, view.reference) for row in rows]) @ basis
                ends |= [cone.unbounded(-changes), cone.unbounded(changes)]
    return {
        row: effect._replace(open_below=below, open_above=above)
        for (row, effect), below, above in zip(rows.items(), *ends.tolist(), strict=True)
    }


def find_counts(designs: Sequence[Design], rows: Iterable[Row]) -> dict[Row, Count]:
    """The counts of each row that has subjects of its own, without sampling weights.

    If a level is shown at several fixed values of a modifier, all those rows have the same
    subjects. These are then counted once, in a row without the fixed values.
    """
    members = [_Members(design) for design in designs]
    found = {}
    for row in rows:
        subgroup = tuple(part for part in row.subgroup if not part.fixed)
        conditions = [(part.variable, part.value) for part in subgroup]
        if designs[0].variables.require(row.variable, "variables=").find(row.level) is not None:
            conditions.append((row.variable, row.level))
        elif not (isinstance(row.level, Shift) and subgroup):
            continue
        events, n = np.array([each.count(conditions) for each in members]).T
        times = [time for each in members if (time := each.person_time(conditions)) is not None]
        found[row._replace(subgroup=subgroup)] = Count(
            float(events.mean()),
            float(n.mean()),
            bool(events.min() == 0),
            designs[0].data.family.events_have_a_ceiling and bool((events == n).any()),
            float(np.mean(times)) if times else None,
        )
    return found


class _Members:
    """Finds the subjects of one data set who have given levels."""

    def __init__(self, design: Design) -> None:
        self._design, self._subjects = design, Subjects.fitted(design.data)
        self._codes: dict[str, tuple[Array, list[Any]]] = {}

    def count(self, conditions: Iterable[tuple[str, Any]]) -> tuple[float, float]:
        data, chosen = self._design.data, self._chosen(conditions)
        events = float(data.events[chosen] @ data.weights[chosen])
        return events, data.family.subjects_in(data, chosen)

    def person_time(self, conditions: Iterable[tuple[str, Any]]) -> float | None:
        data = self._design.data
        time = data.family.person_time(data)
        if time is None:
            return None
        # An exact sum does not depend on the rows' order, so equal data give equal counts.
        return math.fsum((time * data.weights)[self._chosen(conditions)])

    def change(self, row: Row, reference: Any) -> Array:
        """The mean change in the design of a subgroup's members, from the reference to the row."""
        variables, low = self._design.variables, self._subjects
        for name, value, _ in (part for part in row.subgroup if part.fixed):
            low = low.setting(variables.require(name, "by="), value)
        variable = variables.require(row.variable, "variables=")
        if variable.alone and not isinstance(row.level, Shift):  # It is the same for everyone.
            one = low.take(np.zeros(1, dtype=int))
            return (one.setting(variable, row.level).exog - one.setting(variable, reference).exog)[
                0
            ]
        if isinstance(row.level, Shift):
            high = low.setting(variable, low.values(variable).to_numpy(float) + row.level.amount)
        else:
            high, low = low.setting(variable, row.level), low.setting(variable, reference)
        chosen = self._chosen(part[:2] for part in row.subgroup if not part.fixed)
        return (high.exog - low.exog)[chosen].mean(axis=0)

    def _chosen(self, conditions: Iterable[tuple[str, Any]]) -> Array:
        chosen = np.ones(len(self._subjects.index), dtype=bool)
        for name, level in conditions:
            if name not in self._codes:
                variable = self._design.variables.require(name, "variables=")
                codes, seen = pd.factorize(self._subjects.values(variable))
                self._codes[name] = codes, list(seen)
            codes, seen = self._codes[name]
            chosen &= codes == (seen.index(level) if level in seen else -2)
        return chosen
