"""A subgroup analysis with one line for each subgroup, as trials report their centres.

The usual layout gives a subgroup three lines: its name, the reference and the other level. With
many subgroups that outgrows a page. If the variable has two levels, the three lines are folded into
one, and each level gets its own columns of counts. No cell is computed anew.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

from ..._inference.manuscript.tabulation import Findings, Row
from ..formats.sheet import Cell, Column, Line
from .outline import Layout, Model

# Up to this many subgroups keep the usual layout.
_FEW_SUBGROUPS = 6


class _Arm(NamedTuple):
    """One of the two levels of a variable whose lines are folded."""

    variable: str
    level: Any


class _Place(NamedTuple):
    """A new column: the one that it is taken from, and the arm that it counts, if any."""

    source: int
    arm: _Arm | None = None


def _rows_of(models: Sequence[Model], name: str) -> list[tuple[Row, bool]]:
    """A variable's rows in all the models, and whether each is a reference."""
    return [
        (row, effect.is_reference)
        for model in models
        for own in model.findings
        for row, effect in own.effects.items()
        if row.variable == name
    ]


def _arms(models: Sequence[Model], name: str) -> tuple[_Arm, _Arm] | None:
    """The compared level and the reference, if the variable's lines are to be folded."""
    rows = _rows_of(models, name)
    subgroups = {row.subgroup for row, _ in rows if row.subgroup}
    if len(subgroups) <= _FEW_SUBGROUPS or any(part.fixed for own in subgroups for part in own):
        return None
    compared = {row.level for row, is_reference in rows if not is_reference}
    references = {row.level for row, is_reference in rows if is_reference}
    if len(compared) != 1 or len(references) != 1:
        return None
    return _Arm(name, compared.pop()), _Arm(name, references.pop())


def mere_subgroups(models: Sequence[Model], variables: Sequence[str]) -> list[str]:
    """The variables whose many levels are the subgroups of a folded variable.

    Their own rows would compare each centre with the first, once in each arm. That takes twice the
    room of the subgroup analysis, and answers no question of it.
    """
    levels: dict[str, set[Any]] = {}
    for name in variables:
        if _arms(models, name):
            for row, _ in _rows_of(models, name):
                for part in row.subgroup:
                    levels.setdefault(part.variable, set()).add(part.value)
    return [name for name in variables if len(levels.get(name, ())) > _FEW_SUBGROUPS]


def without(models: Sequence[Model], hidden: Sequence[str]) -> list[Model]:
    """The models without the findings on some variables. Crude findings stay shared."""

    def rest(own: Findings) -> Findings:
        return replace(
            own,
            effects={row: e for row, e in own.effects.items() if row.variable not in hidden},
            counts={row: c for row, c in own.counts.items() if row.variable not in hidden},
            tests={key: test for key, test in own.tests.items() if key[0] not in hidden},
            pulls=[pull for pull in own.pulls if pull[0].variable not in hidden],
        )

    crude = {id(model.crude): rest(model.crude) for model in models if model.crude}
    return [Model(own.name, rest(own.adjusted), crude.get(id(own.crude))) for own in models]


class FoldingLayout(Layout):
    """The usual layout, with the lines of each long subgroup analysis folded."""

    def draw(self, same_rows: bool) -> tuple[tuple[Column, ...], tuple[Line, ...]]:
        columns, lines = super().draw(same_rows)
        folded = {name: arms for name in self._variables if (arms := _arms(self._models, name))}
        if not folded:
            return columns, lines
        places = list(_places(columns, [arm for pair in folded.values() for arm in pair]))
        remaining, new = iter(lines), list[Line]()
        for name in self._variables:
            own = [(next(remaining), row, test) for _, _, row, test in self._outline(name)]
            if name in folded:
                new += self._folded(own, folded[name], columns, places)
            else:
                new += [_widened(line, places) for line, _, _ in own]
        filled = [j for j in range(len(places)) if any(line.cells[j].text for line in new)]
        return (
            tuple(self._column(columns, places[j], len(folded) > 1) for j in filled),
            tuple(line._replace(cells=tuple(line.cells[j] for j in filled)) for line in new),
        )

    def _folded(
        self,
        lines: Sequence[tuple[Line, Row | None, object]],
        arms: tuple[_Arm, _Arm],
        columns: Sequence[Column],
        places: Sequence[_Place],
    ) -> Iterator[Line]:
        """``lines`` are a variable's usual ones, each with the row or the test that it shows."""
        (heading, _, _), *others = lines
        compared, reference = (self._names.level(*arm) for arm in arms)
        label = f"{heading.label}: {compared} vs {reference}"
        yield _widened(heading._replace(label=label), places)
        by_row = {row: line for line, row, _ in others if row}
        for subgroup in dict.fromkeys(row.subgroup for row in by_row):
            own = {arm: by_row[Row(arm.variable, subgroup, arm.level)] for arm in arms}
            cells = []
            for source, arm in places:
                if columns[source].kind != "counts":
                    cells.append(own[arms[0]].cells[source])
                else:
                    cells.append(own[arm].cells[source] if arm in own else Cell())
            yield Line(self._names.subgroup(subgroup) or "All subjects", 1, tuple(cells))
        yield from (_widened(line, places) for line, _, test in others if test)

    def _column(self, columns: Sequence[Column], place: _Place, several: bool) -> Column:
        column = columns[place.source]
        if place.arm is None:
            return column
        level = self._names.level(*place.arm)
        # 1 or True means nothing without the variable's name.
        if several or level in ("True", "False") or not any(map(str.isalpha, level)):
            level = f"{self._names.variable(place.arm.variable)} = {level}"
        what = column.title[0].lower() + column.title[1:]
        if column.detail.startswith("n/N"):
            title = f"{level}, {what}"
            return column._replace(title=title, series=title)
        series = f"{level}, mean" if column.series == "Mean" else level
        detail = f"{what} {column.detail}".strip()
        return column._replace(title=f"{level},", detail=detail, series=series)


def _places(columns: Sequence[Column], arms: Sequence[_Arm]) -> Iterator[_Place]:
    """Each run of columns of counts is followed by a copy of itself for each arm."""
    for counts, run in groupby(range(len(columns)), lambda j: columns[j].kind == "counts"):
        sources = list(run)
        yield from map(_Place, sources)
        if counts:
            yield from (_Place(source, arm) for arm in arms for source in sources)


def _widened(line: Line, places: Sequence[_Place]) -> Line:
    """A line that is not folded, with blanks in the arms' columns."""
    return line._replace(cells=tuple(Cell() if arm else line.cells[j] for j, arm in places))
