"""The table that goes to the journal. It holds text and numbers only, and none of the data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from ..formats.printed import Printed
from ..formats.sheet import Sheet
from ..plots import forest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ManuscriptTable(Printed):
    """Estimates by variable and level, with counts and footnotes. It prints as text."""

    def __init__(
        self, sheet: Sheet, measure: str, frame: pd.DataFrame, tests: pd.DataFrame
    ) -> None:
        self._sheet, self._measure, self._frame, self._tests = sheet, measure, frame, tests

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

    def plot(self, *, notes: bool = True) -> "Figure":
        """A forest plot with the table's rows and columns, sized for a journal's page.

        Give ``notes=False`` if the journal wants the footnotes in the figure's legend instead.
        """
        sheet = self._sheet if notes else replace(self._sheet, notes=())
        figure: Figure = forest.draw(sheet, self._measure)
        return figure

    def _sheets(self) -> Sequence[Sheet]:
        return [self._sheet]

    def _frames(self) -> Mapping[str, pd.DataFrame]:
        return {"Numbers": self._frame, "Tests": self._tests}
