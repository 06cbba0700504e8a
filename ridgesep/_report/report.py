"""A statsmodels ``Summary`` that escapes users' labels and keeps its notes in every format."""

import re
import textwrap
from collections.abc import Sequence
from functools import cached_property
from itertools import zip_longest
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from . import formats
from .formats import WIDTH, Table, pad, printable, width

_GROUPED = re.compile(r"^\d{1,3}(,\d{3})+$")


class _SafeTable(SimpleTable):
    def __init__(self, table: Table) -> None:
        super().__init__([list(row) for row in table.rows], headers=list(table.header) or None)
        self._table = table

    def as_html(self, **_: Any) -> str:
        return formats.html_table(self._table)

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return formats.latex_table(self._table)

    def as_csv(self, **_: Any) -> str:
        return formats.csv_text([*self._table.headings, *self._table.rows])


class Report(Summary):
    """A title, labelled facts, tables and notes."""

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        tables: Sequence[Table],
        notes: Sequence[str],
    ) -> None:
        self._title, self._facts, self._body = title, facts, tables
        # A line break in one of the user's labels must not begin a note of its own.
        self.extra_txt = "\n".join(map(printable, notes))

    @cached_property
    def tables(self) -> list[SimpleTable]:
        return [_SafeTable(table) for table in self._all_tables]

    @property
    def _all_tables(self) -> list[Table]:
        head = [Table((), self._facts)] if self._facts else []
        return [*head, *self._body]

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add notes below the tables."""
        self.extra_txt = "\n".join([self.extra_txt, *etext])

    def as_text(self) -> str:
        """The summary as plain text, at most 100 columns wide unless a single label is wider."""
        widest = [len(line) for table in self._body for line in formats.text_lines(table)]
        size = min(WIDTH, max([92 if self._facts else 80, *widest]))
        lines = [self._title.center(size).rstrip(), "=" * size]
        if self._facts:
            lines += [*self._fact_lines(size), "=" * size]
        for table in self._body:
            lines += [table.caption] if table.caption else []
            lines += [*formats.text_lines(table, size), "=" * size]
        for note in self.extra_txt.splitlines():
            lines += wrap(note, size, "  ")
        return "\n".join(lines)

    def _fact_lines(self, size: int) -> list[str]:
        """Two facts to a line; one that is too long for that comes first, on its own."""
        label = max(width(name) for name, _ in self._facts) + 2
        half = size // 2 + 4
        cells = [pad(name + ":", label) + printable(value) for name, value in self._facts]
        lines = wrap(cells.pop(0), size, " " * label)
        middle = (len(cells) + 1) // 2
        for left, right in zip_longest(cells[:middle], cells[middle:], fillvalue=""):
            both = pad(left + "  ", half) + right
            if width(both) <= WIDTH:
                lines.append(both.rstrip())
            else:
                lines += wrap(left, size, " " * label) + wrap(right, size, " " * label)
        return lines

    def as_html(self) -> str:
        """The summary as HTML."""
        parts = [f"<p><strong>{formats.escape_html(self._title)}</strong></p>"]
        parts += map(formats.html_table, self._all_tables)
        notes = "<br>\n".join(map(formats.escape_html, self.extra_txt.splitlines()))
        return "\n".join(["<div>", *parts, f"<p><small>{notes}</small></p>", "</div>"])

    def as_latex(self) -> str:
        """The summary as a LaTeX fragment that needs no package."""
        title = rf"\textbf{{{formats.escape_latex(self._title)}}}"
        parts = [part for table in self._all_tables for part in formats.page_parts(table)]
        body = "\n\n\\medskip\n".join([title, *map(formats.latex_table, parts)])
        notes = "\n\n".join(map(formats.escape_latex, self.extra_txt.splitlines()))
        return (
            f"\\begin{{center}}\\small\n{body}\n\\end{{center}}\n"
            f"\\begin{{flushleft}}\\footnotesize\n{notes}\n\\end{{flushleft}}\n"
        )

    def as_csv(self) -> str:
        """The summary as CSV."""
        rows: list[Sequence[str]] = [[self._title]]
        for table in self._all_tables:
            rows += [
                [],
                *([[table.caption]] if table.caption else []),
                *table.headings,
                *table.rows,
            ]
        # Other software would read a thousands separator as text, or as a decimal comma.
        rows = [
            [*row[:1], *(_GROUPED.sub(lambda m: m[0].replace(",", ""), c) for c in row[1:])]
            for row in rows
        ]
        return formats.csv_text([*rows, [], *([note] for note in self.extra_txt.splitlines())])

    def __repr__(self) -> str:
        return self.as_text()


def wrap(text: str, size: int, indent: str) -> list[str]:
    return textwrap.wrap(
        text, size, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
