"""Knol and VanderWeele's table of an interaction, and its plot.

They set the joint categories in a grid, with each exposure's effects in its margins. Here the same
numbers stand in sections, one beneath the other. That stays narrow with any number of levels, and
leaves room for each family's counts.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from ..._inference.effects.interactions import Entry
from ..._inference.manuscript.interaction_findings import InteractionFindings, joint_row
from ..._inference.manuscript.tabulation import Effect, Row
from ..formats.characters import printable
from ..formats.printed import Printed
from ..formats.sheet import Cell, Column, Line, Sheet
from ..plots import forest
from ..words import numbers
from . import interaction_notes
from .cells import Style, check_flag
from .interaction_notes import InteractionNames
from .marks import NO_INTERVAL, has_no_interval, is_fixed
from .outline import Layout, Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WITHIN = ("first", "second")


class InteractionTable(Printed):
    """The joint and separate effects of two exposures, and their interaction. It prints as text."""

    def __init__(self, found: InteractionFindings, names: InteractionNames, style: Style) -> None:
        layout = _Sections(found, names, style)
        notes = interaction_notes.notes(found, names, style)
        self._sheet = replace(layout.table(), notes=tuple(map(printable, notes)))
        notes.insert(1, interaction_notes.on_additivity(found))
        self._drawn = replace(layout.plot(), notes=tuple(map(printable, notes)))
        self._frame, self._ratio, self._axis = _frame(found), style.measure.is_ratio, style.axis

    @property
    def notes(self) -> list[str]:
        """The footnotes, as they are printed."""
        return list(self._sheet.notes)

    @property
    def frame(self) -> pd.DataFrame:
        """The unrounded numbers: ``quantity, first, second, estimate, lower, upper, pvalue``.

        ``first`` and ``second`` are the levels of the two exposures. ``quantity`` is ``"joint"``
        against the common reference; ``"first"`` or ``"second"`` for that exposure's effect within
        the other's level; and ``"ratio"``, ``"reri"`` and ``"ap"``, or else ``"difference"``.
        """
        return self._frame.copy()

    def plot(self, *, notes: bool = True, xlim: Sequence[float] | None = None) -> "Figure":
        """A forest plot of the joint categories, with the value that additivity would predict.

        Parameters
        ----------
        notes : bool
            Give ``False`` if the journal wants the footnotes in the figure's legend instead.
        xlim : (float, float), optional
            The ends of the axis, in the table's units. What lies beyond them gets an arrow.
        """
        check_flag("notes", notes)
        sheet = self._drawn if notes else replace(self._drawn, notes=())
        figure: Figure = forest.draw(sheet, self._ratio, self._axis, xlim)
        return figure

    def _sheets(self) -> Sequence[Sheet]:
        return [self._sheet]

    def _frames(self) -> Mapping[str, pd.DataFrame]:
        return {"Numbers": self._frame}


class _Tallies(Layout):
    """The family's columns of counts, with one line for each joint category."""

    def _outline(self, name: str) -> Iterator[tuple[str, int, Row | None, None]]:
        for row in self._findings[0].effects:
            yield "", 1, row, None


class _Sections:
    def __init__(self, found: InteractionFindings, names: InteractionNames, style: Style) -> None:
        self._found, self._names, self._style = found, names, style
        model = Model("", found.joint, None)
        columns, lines = _Tallies([model], [found.categories.first.name], names, style).draw(True)
        tallies = Sheet(columns, lines).only(
            [j for j, column in enumerate(columns) if column.kind == "counts"]
        )
        self._count_columns = tallies.columns
        self._counts = {
            row: line.cells for row, line in zip(found.joint.effects, tallies.lines, strict=True)
        }
        credible = found.joint.fits[0].method.is_credible
        column = style.estimate_column("", "", "Estimate", credible)
        self._estimates = column._replace(title="Estimate")

    def table(self) -> Sheet:
        def cells(entry: Entry) -> list[Cell]:
            return [self._estimate(entry), self._pvalue(entry)]

        rows = {entry: cells(entry) for entry in self._found.effects}
        return self._sheet([self._estimates, Column("p", "p")], rows)

    def plot(self) -> Sheet:
        """The measures of interaction are not on the axis's scale, so they stand as text only."""
        rows = {}
        for entry in self._found.effects:
            estimate, expected = self._estimate(entry), Cell()
            if entry.quantity != "joint":
                estimate = estimate._replace(numbers=None)
            elif all(entry.category):
                expected = self._if_additive(entry)
            if entry.quantity not in _WITHIN:
                rows[entry] = [estimate, self._pvalue(entry), expected]
        additive = Column("estimate", "Additivity", "predicts", series="Additivity")
        return self._sheet([self._estimates, Column("p", "p"), additive], rows)

    def _sheet(self, columns: list[Column], rows: dict[Entry, list[Cell]]) -> Sheet:
        lines, last = [], None
        no_counts = tuple(Cell() for _ in self._count_columns)
        for entry, cells in rows.items():
            if (section := self._names.section(entry)) != last:
                lines.append(Line(section, 0, (*no_counts, *(Cell() for _ in columns))))
                last = section
            counts = no_counts
            if entry.quantity == "joint":
                counts = self._counts[joint_row(self._found.categories, entry.category)]
            lines.append(Line(self._names.entry(entry), 1, (*counts, *cells)))
        return Sheet((*self._count_columns, *columns), tuple(lines), "Comparison", outline=True)

    def _estimate(self, entry: Entry) -> Cell:
        effect = self._found.effects[entry]
        if entry.quantity in ("reri", "ap"):
            return _signed_cell(effect, self._style.digits)
        return self._style.estimate_cell(effect)

    def _pvalue(self, entry: Entry) -> Cell:
        effect = self._found.effects[entry]
        if effect.is_reference or is_fixed(effect):
            return Cell()
        return Cell(numbers.journal_pvalue(effect.pvalue, self._style.alpha))

    def _if_additive(self, entry: Entry) -> Cell:
        """Two protective effects can add up to a ratio below 0, which has no place on the axis."""
        value, style = self._found.if_additive(entry.category), self._style
        drawable = value > 0 or not style.measure.is_ratio
        ratio = style.measure.is_ratio and drawable
        text = numbers.journal_interval(value, math.nan, math.nan, ratio, style.digits)[0]
        return Cell(text, numbers=(value, math.nan, math.nan) if drawable else None)


def _signed_cell(effect: Effect, digits: int) -> Cell:
    """RERI or AP. They may be negative, as a difference is, and as large as a ratio."""
    values = effect.estimate, effect.lower, effect.upper
    full = numbers.journal_interval(*values, False, digits)
    short = list(full)
    for k, value in enumerate(values):
        if 10 <= abs(value) < math.inf:
            size = numbers.journal_interval(abs(value), math.nan, math.nan, True, digits)[0]
            short[k] = f"−{size}" if value < 0 else size
    estimate, lower, upper = short if len(set(short)) == len(set(full)) else full
    mark = NO_INTERVAL if has_no_interval(effect) else ""
    if math.isnan(effect.lower) and math.isnan(effect.upper):
        return Cell(estimate, mark)
    return Cell(f"{estimate} ({lower} to {upper})", mark)


def _frame(found: InteractionFindings) -> pd.DataFrame:
    levels = [found.categories.values(entry.category) for entry in found.effects]
    frame = pd.DataFrame([e[:4] for e in found.effects.values()], columns=Effect._fields[:4])
    frame.insert(0, "quantity", [entry.quantity for entry in found.effects])
    for side, column in enumerate(_WITHIN):
        # Levels keep their own types: True is not 1, and 1 is not 1.0.
        frame.insert(1 + side, column, pd.Series([own[side] for own in levels], dtype=object))
    return frame
