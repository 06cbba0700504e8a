"""The table that goes to the journal. It holds text and numbers only, and none of the data."""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..formats.characters import printable
from ..formats.printed import Printed
from ..formats.sheet import Sheet
from ..plots import forest
from .cells import Style, check_flag

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Captions:
    """The options ``title=`` and ``notes=``.

    ``ours`` keeps our own footnotes, which the ``added`` ones follow.
    """

    title: str
    ours: bool
    added: tuple[str, ...]

    @classmethod
    def of(cls, title: object, notes: Any) -> "Captions":
        if not isinstance(title, str | None):
            raise ValueError(f"title={title!r} is no text. Give one such as 'Table 2. Risks'.")
        flag = isinstance(notes, bool | np.bool_ | None)
        several = isinstance(notes, Iterable) and not isinstance(notes, str | Mapping | Set)
        added: list[Any] = [] if flag else list(notes) if several else [notes]
        if not all(isinstance(note, str) for note in added):
            raise ValueError(
                f"notes={notes!r} is not allowed. Give False for no footnotes, or a list of "
                "sentences to add."
            )
        kept = tuple(note for note in added if note.strip())
        return cls((title or "").strip(), not flag or notes is None or bool(notes), kept)

    def on(self, sheet: Sheet) -> Sheet:
        notes = (*sheet.notes * self.ours, *self.added)
        return replace(sheet, title=printable(self.title), notes=tuple(map(printable, notes)))


class ManuscriptTable(Printed):
    """Estimates by variable and level, with counts and footnotes. It prints as text."""

    # A table that release 0.2.0 pickled has no label for its axis.
    _axis = ""

    def __init__(
        self, sheet: Sheet, style: Style, frame: pd.DataFrame, tests: pd.DataFrame
    ) -> None:
        self._sheet, self._measure, self._frame, self._tests = (
            sheet,
            style.measure.key,
            frame,
            tests,
        )
        self._axis = style.axis

    @property
    def notes(self) -> list[str]:
        """The footnotes, as they are printed."""
        return list(self._sheet.notes)

    @property
    def frame(self) -> pd.DataFrame:
        """The unrounded numbers, in one row per model, variable and level; crude rows come first.

        The columns are ``model, variable, level, events, n, estimate, lower, upper, pvalue``, and
        ``subgroup`` if there is an interaction. ``pvalue`` is the row's own, as in ``effects``.
        A model of follow-up time adds ``person_time``, which for rates takes the place of ``n``.
        """
        return self._frame.copy()

    @property
    def tests(self) -> pd.DataFrame:
        """The tests behind the printed p: ``model, variable, test, statistic, df, pvalue``."""
        return self._tests.copy()

    def plot(self, *, notes: bool = True, xlim: Sequence[float] | None = None) -> "Figure":
        """A forest plot with the table's title, rows and columns, sized for a journal's page.

        Parameters
        ----------
        notes : bool
            Give ``False`` if the journal wants the footnotes in the figure's legend instead.
        xlim : (float, float), optional
            The ends of the axis, in the table's units. What lies beyond them gets an arrow.
        """
        check_flag("notes", notes)
        sheet = self._sheet if notes else replace(self._sheet, notes=())
        figure: Figure = forest.draw(
            sheet, self._measure != "rd", self._axis or self._measure.upper(), xlim
        )
        return figure

    def _sheets(self) -> Sequence[Sheet]:
        return [self._sheet]

    def _frames(self) -> Mapping[str, pd.DataFrame]:
        return {"Numbers": self._frame, "Tests": self._tests}
