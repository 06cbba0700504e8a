"""A statsmodels ``Summary`` that escapes users' labels and keeps its notes in every format."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from ..formats.characters import printable
from ..formats.csv import csv_text
from ..formats.html import as_html
from ..formats.latex import as_latex
from ..formats.printed import Printed
from ..formats.sheet import Sheet


class _SafeTable(SimpleTable):
    """One table of a statsmodels ``Summary``, written by our own formats, which escape the user's
    text.
    """

    def __init__(
        self, rows: Iterable[Sequence[str]], header: list[str] | None, sheet: Sheet
    ) -> None:
        super().__init__([list(row) for row in rows], headers=header)
        self._sheet = sheet

    def as_html(self, **_: Any) -> str:
        return as_html([self._sheet])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return as_latex([self._sheet])

    def as_csv(self, **_: Any) -> str:
        return csv_text([cell.data for cell in row] for row in self)


class Report(Printed, Summary):
    """A title, labelled facts, tables and notes. ``frame`` has the first table's numbers."""

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        body: Sequence[Sheet],
        notes: Iterable[str],
        frame: pd.DataFrame,
    ) -> None:
        self._title, self._facts, self._body, self._frame = title, tuple(facts), body, frame
        # A line break in one of the user's labels must not begin a note of its own.
        self.extra_txt = "\n".join(map(printable, dict.fromkeys(notes)))

    @cached_property
    def tables(self) -> list[SimpleTable]:
        tables: list[SimpleTable] = [_SafeTable(self._facts, None, Sheet.of(["", ""], self._facts))]
        for sheet in self._body:
            rows = [[line.label, *map(str, line.cells)] for line in sheet.lines]
            tables.append(
                _SafeTable(rows, [sheet.stub, *(c.heading for c in sheet.columns)], sheet)
            )
        return tables

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add notes below the tables."""
        self.extra_txt = "\n".join([self.extra_txt, *etext])

    def _sheets(self) -> Sequence[Sheet]:
        sheets = [replace(self._body[0], title=self._title, facts=self._facts), *self._body[1:]]
        return [*sheets[:-1], replace(sheets[-1], notes=tuple(self.extra_txt.splitlines()))]

    def _frames(self) -> Mapping[str, pd.DataFrame]:
        return {"Numbers": self._frame.reset_index(names="term")}
