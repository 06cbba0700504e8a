"""Base classes that give an object all six formats, once it can say which sheets it consists of."""

from collections.abc import Mapping, Sequence

import pandas as pd

from .csv import as_csv
from .excel import as_excel
from .files import File, write_whole
from .html import as_html
from .latex import as_latex
from .sheet import Sheet
from .text import as_text
from .word import as_word


class Exported:
    """Something that can be written to Word and Excel."""

    def _sheets(self) -> Sequence[Sheet]:
        raise NotImplementedError

    def _frames(self) -> Mapping[str, pd.DataFrame]:
        """The unrounded numbers, by the name of their worksheet."""
        return {}

    def to_docx(self, path: File) -> None:
        """Write a Word document. Needs the extra ``office``."""
        write_whole(path, as_word(self._sheets()))

    def to_excel(self, path: File) -> None:
        """Write a workbook of the table and its unrounded numbers. Needs the extra ``office``."""
        write_whole(path, as_excel(self._sheets(), self._frames()))


class Printed(Exported):
    """Something that also prints as text, HTML, LaTeX and CSV."""

    def as_text(self) -> str:
        """The table as plain text."""
        return as_text(self._sheets())

    def as_html(self) -> str:
        """The table as an HTML fragment."""
        return as_html(self._sheets())

    def as_latex(self) -> str:
        """The table as a LaTeX fragment that needs no package."""
        return as_latex(self._sheets())

    def as_csv(self) -> str:
        """The table as CSV, rounded as it prints."""
        return as_csv(self._sheets())

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
