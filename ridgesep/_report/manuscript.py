"""The table that goes to the journal. It holds text and numbers only, and none of the data."""

from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from . import forest, markup, office
from .office import File
from .sheet import Sheet

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ManuscriptTable:
    """Estimates by variable and level, with counts and footnotes. It prints as text."""

    def __init__(self, sheet: Sheet, frame: pd.DataFrame, tests: pd.DataFrame) -> None:
        self._sheet, self._frame, self._tests = sheet, frame, tests

    @property
    def frame(self) -> pd.DataFrame:
        """The unrounded numbers, in one row per model, variable and level; crude rows come first.

        The columns are ``model, variable, level, events, n, estimate, lower, upper, pvalue``, and
        ``subgroup`` if there is an interaction. ``pvalue`` is the row's own, as in ``effects``.
        """
        return self._frame.copy()

    @property
    def tests(self) -> pd.DataFrame:
        """The tests behind the printed p: ``model, variable, test, statistic, df, pvalue``."""
        return self._tests.copy()

    def as_text(self) -> str:
        """The table as plain text."""
        return markup.as_text(self._sheet)

    def as_html(self) -> str:
        """The table as an HTML fragment."""
        return markup.as_html(self._sheet)

    def as_latex(self) -> str:
        """The table as a LaTeX fragment that needs no package."""
        return markup.as_latex(self._sheet)

    def as_csv(self) -> str:
        """The table as CSV, rounded as it prints, with events and n in a column each."""
        return markup.as_csv(self._sheet)

    def to_docx(self, path: File) -> None:
        """Write a Word document. Needs the extra ``office``."""
        office.write_whole(path, office.word(self._sheet))

    def to_excel(self, path: File) -> None:
        """Write a workbook of the table, ``frame`` and ``tests``. Needs the extra ``office``."""
        frames = {"Numbers": self._frame, "Tests": self._tests}
        office.write_whole(path, office.excel(self._sheet, frames))

    def plot(self, *, notes: bool = True) -> "Figure":
        """A forest plot with the table's rows and columns, sized for a journal's page.

        Give ``notes=False`` if the journal wants the footnotes in the figure's legend instead.
        """
        figure: Figure = forest.draw(self._sheet if notes else replace(self._sheet, notes=()))
        return figure

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
