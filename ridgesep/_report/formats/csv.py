"""Writes sheets as CSV. A spreadsheet will read no cell as a formula or as a date."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from itertools import compress

from .characters import printable
from .sheet import Cell, Column, Sheet

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)")
_GROUPED = re.compile(r"^\d{1,3}(,\d{3})+$")


def as_csv(sheets: Sequence[Sheet]) -> str:
    return csv_text(row for sheet in sheets for row in _rows(sheet))


def _rows(sheet: Sheet) -> list[Sequence[str]]:
    """Events and n get a column each, since a spreadsheet would read 3/12 as a date."""

    def extras(j: int) -> list[bool]:
        """Whether counts have percentages, and marks."""
        return [any("%" in cell.text for cell in sheet.cells(j)), sheet.is_marked(j)]

    def headings(j: int, column: Column) -> list[str]:
        owner, own = column.group, [column.heading]
        if column.single:
            own += compress(["Note"], [sheet.is_marked(j)])
        elif column.kind == "counts":
            members = column.detail.startswith("n/N")
            if column.series != "Mean" or not owner:
                owner = f"{owner} {column.series}".strip()
            own = [*(["n", "N"] if members else ["Events", "n"]), *compress(["%", "Note"], more[j])]
        return [(f"{owner}: " if owner else "") + heading for heading in own]

    def texts(j: int, cell: Cell) -> list[str]:
        if sheet.columns[j].single:
            return [cell.text.replace(",", ""), *compress([cell.mark], [sheet.is_marked(j)])]
        if sheet.columns[j].kind != "counts":
            # Other software would read a thousands separator as text, or as a decimal comma.
            return [_GROUPED.sub(lambda found: found[0].replace(",", ""), str(cell))]
        fraction, _, share = cell.text.replace(",", "").partition(" ")
        events, _, n = fraction.partition("/")
        return [events, n, *compress([share.strip("(%)"), cell.mark], more[j])]

    more = list(map(extras, range(len(sheet.columns))))
    head = [sheet.stub, *(h for j, column in enumerate(sheet.columns) for h in headings(j, column))]
    body = [
        [
            "  " * line.depth + line.label,
            *(t for j, c in enumerate(line.cells) for t in texts(j, c)),
        ]
        for line in sheet.lines
    ]
    alerts, notes = ([[text] for text in part] for part in (sheet.alerts, sheet.notes))
    facts: list[Sequence[str]] = [[], *sheet.facts, []] if sheet.facts else []
    title = [[sheet.title]] if sheet.title else []
    return [*title, *facts, *alerts, head, *body, [], *notes]


def csv_text(rows: Iterable[Sequence[str]]) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""

    def guarded(cell: str) -> str:
        cell = re.sub(r"[^\t\r\n]+", lambda found: printable(found[0]), cell)
        runs = cell.lstrip(" ").startswith(tuple("=+-@\t\r\n")) and not _NUMBER.fullmatch(cell)
        return "'" + cell if runs else cell

    def line(row: Sequence[str]) -> str:
        # The writer quotes a cell for a carriage return only if its own lines end with one.
        out = io.StringIO()
        csv.writer(out, lineterminator="\r\n").writerow(map(guarded, row))
        return out.getvalue().removesuffix("\r\n") + "\n"

    return "".join(map(line, rows))
