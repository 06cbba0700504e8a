"""A table of text cells in each output format. A cell's text always stays text."""

import csv
import html
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

WIDTH = 100

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    '"': r'\texttt{"}',
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "−": "$-$",
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi"
_LATEX |= {chr(ord("α") + k): f"$\\{name}$" for k, name in enumerate(_GREEK.split())}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)")


@dataclass(frozen=True)
class Table:
    """The first column labels the rows.

    ``groups`` gives a second heading above each column; an empty one begins a new group.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    groups: Sequence[str] = ()

    @property
    def headings(self) -> list[Sequence[str]]:
        return [row for row in (self.groups, self.header) if row]


def width(text: str) -> int:
    """Columns on a terminal."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def pad(text: str, size: int, left: bool = True) -> str:
    gap = " " * (size - width(text))
    return text + gap if left else gap + text


def text_lines(table: Table, stretch: int = 0) -> list[str]:
    """Within ``WIDTH``: a long label gets a line of its own, and many columns several panels."""
    every = [*table.headings, *table.rows]
    sizes = [max(map(width, column)) for column in zip(*every, strict=True)]
    stub = min(sizes[0], max(24, WIDTH - sum(sizes[1:]) - 2 * len(sizes[1:])))
    panels: list[list[int]] = [[]]
    split = stub + sum(sizes[1:]) + 2 * len(sizes[1:]) > WIDTH
    for j in range(1, len(sizes)):
        full = stub + sum(sizes[k] + 2 for k in (*panels[-1], j)) > WIDTH
        if panels[-1] and (full or (split and table.groups and not table.groups[j])):
            panels.append([])
        panels[-1].append(j)
    lines: list[str] = []
    for panel in panels:
        spare = max(0, stretch - stub - sum(sizes[j] + 2 for j in panel))
        gap, label = 2 + spare // len(panel), stub + spare % len(panel)
        rule = "-" * (label + sum(sizes[j] + gap for j in panel))
        lines += [""] if lines else []
        for k, row in enumerate(every):
            lines += [rule] if k == len(table.headings) else []
            lines += [row[0]] if width(row[0]) > label else []
            cells = "".join(pad(row[j], sizes[j] + gap, left=False) for j in panel)
            lines.append((pad(row[0] if width(row[0]) <= label else "", label) + cells).rstrip())
    return lines


def escape_html(text: str) -> str:
    # A notebook reads $...$ as mathematics, unless the signs lie in different elements.
    return html.escape(text).replace("$", "<span>$</span>")


def html_table(table: Table) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        side = "right" if table.header else "left"
        cells = [f'<th style="text-align:left">{escape_html(row[0])}</th>']
        cells += [f'<{tag} style="text-align:{side}">{escape_html(c)}</{tag}>' for c in row[1:]]
        return f"<tr>{''.join(cells)}</tr>"

    parts = [f"<caption>{escape_html(table.caption)}</caption>"] if table.caption else []
    if table.header:
        parts += ["<thead>", *(line(row, "th") for row in table.headings), "</thead>"]
    parts += ["<tbody>", *(line(row, "td") for row in table.rows), "</tbody>"]
    return "\n".join(['<table class="simpletable">', *parts, "</table>"])


def escape_latex(text: str) -> str:
    escaped = "".join(_LATEX.get(char, char) for char in " ".join(text.split()))
    return re.sub(r"-(?=-)", "-{}", escaped)


def latex_table(table: Table) -> str:
    """A tabular that needs no package."""

    def line(row: Sequence[str]) -> str:
        cells = [escape_latex(cell) for cell in row]
        if table.header:
            cells[1:] = [re.sub(r"(^|[ (])-(?=\d|inf)", r"\1$-$", cell) for cell in cells[1:]]
        return " & ".join(cells) + r" \\"

    columns = "l" + "r" * (len(table.header) - 1) if table.header else r"lp{0.6\linewidth}"
    head = [*map(line, table.headings), r"\hline"] if table.header else []
    caption = [escape_latex(table.caption) + r"\\[2pt]"] if table.caption else []
    begin, end = rf"\begin{{tabular}}{{{columns}}}", r"\end{tabular}"
    return "\n".join([*caption, begin, r"\hline", *head, *map(line, table.rows), r"\hline", end])


def csv_text(rows: Iterable[Sequence[str]]) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""

    def guarded(cell: str) -> str:
        runs = cell.lstrip(" ").startswith(tuple("=+-@\t\r")) and not _NUMBER.fullmatch(cell)
        return "'" + cell if runs else cell

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(guarded, row) for row in rows)
    return out.getvalue()
