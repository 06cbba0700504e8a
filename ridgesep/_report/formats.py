"""A table of text cells in each output format. A cell's text always stays text."""

import csv
import html
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

WIDTH = 100
# What a page of LaTeX's article class holds in small type.
_LATEX_LINES, _LATEX_WIDTH, _LEAST_STUB = 40, 77, 24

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
_LATEX |= {"†": r"\dag{}", "‡": r"\ddag{}", "§": r"\S{}", "¶": r"\P{}"}
_SYMBOLS = {"×": "times", "∞": "infty", "±": "pm", "≠": "neq", "≈": "approx", "→": "rightarrow"}
_LATEX |= {char: f"$\\{name}$" for char, name in _SYMBOLS.items()}
_GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma
    tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"""
_LETTERS = {
    unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.upper()}".replace("MB", "M")
    ): f"$\\{name}$"
    for name in _GREEK.split()
}
_GREEK_WORD = re.compile(r"[\u0370-\u03ff]+")
_RAISED, _LOWERED = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "₋₀₁₂₃₄₅₆₇₈₉"
_ON_THE_LINE = str.maketrans(_RAISED + _LOWERED, "-0123456789" * 2)
_BREAKS = re.compile(r"\r\n|[\t-\r\x85\u2028\u2029]")
# Control characters, those that turn the direction of all that follows, and those that XML forbids.
_UNSEEN = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)")


@dataclass(frozen=True)
class Table:
    """The first column labels the rows.

    ``groups`` gives a second heading above each column; an empty one begins a new group.
    A ``long`` table is cut into parts that fit a page, and indents labels that begin with a space.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    groups: Sequence[str] = ()
    long: bool = False

    @property
    def headings(self) -> list[Sequence[str]]:
        return [row for row in (self.groups, self.header) if row]


def printable(text: str) -> str:
    """On one line, and with other control characters spelled out as Python spells them."""
    return _UNSEEN.sub(lambda found: ascii(found[0])[1:-1], _BREAKS.sub(" ", text))


def page_runs(leads: Sequence[bool], heights: Sequence[int]) -> list[slice]:
    """The rows for each page of LaTeX. Where it can, a page begins with one that ``leads``."""
    tops, cuts = [0, *accumulate(heights)], [0]
    while (last := cuts[-1]) < len(leads):
        ends = [k for k in range(last + 1, len(tops)) if tops[k] - tops[last] <= _LATEX_LINES]
        clean = [k for k in ends if k == len(leads) or leads[k]]
        cuts.append(max(clean or ends or [last + 1]))
    return [slice(a, b) for a, b in pairwise(cuts)]


def _sizes(table: Table) -> list[int]:
    return [max(map(width, column)) + 2 for column in zip(table.header, *table.rows, strict=True)]


def _column_parts(table: Table, room: int) -> list[Table]:
    """As few parts as fit ``room``, of equal size, each with the labels."""
    stub, *sizes = _sizes(table)
    count = math.ceil(len(sizes) / max((room - min(stub, _LEAST_STUB)) // max(sizes), 1))
    step, parts = math.ceil(len(sizes) / count), []
    for j in range(1, len(sizes) + 1, step):
        header, *rows = ([row[0], *row[j : j + step]] for row in (table.header, *table.rows))
        parts.append(replace(table, header=header, rows=rows))
    return parts


def _latex_stub(table: Table) -> int:
    return max(_LATEX_WIDTH - sum(_sizes(table)[1:]), _LEAST_STUB)


def page_parts(table: Table) -> list[Table]:
    """A long table in parts that each fit a page of LaTeX."""
    if not table.long:
        return [table]
    parts = []
    for part in _column_parts(table, _LATEX_WIDTH):
        room = _latex_stub(part)
        leads = [not row[0].startswith(" ") for row in part.rows]
        runs = page_runs(leads, [1 + width(row[0]) // room for row in part.rows])
        parts += [replace(part, rows=part.rows[run]) for run in runs]
    return parts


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
    if table.long:
        parts = [replace(part, long=False) for part in _column_parts(table, WIDTH)]
        return [line for part in parts for line in ("", *text_lines(part, stretch))][1:]
    every = [list(map(printable, row)) for row in (*table.headings, *table.rows)]
    sizes = [max(map(width, column)) for column in zip(*every, strict=True)]
    stub = min(sizes[0], max(_LEAST_STUB, WIDTH - sum(sizes[1:]) - 2 * len(sizes[1:])))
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
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def html_table(table: Table) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        side = "right" if table.header else "left"
        indent = ";padding-left:1.5em;font-weight:normal" * (table.long and row[0][:1] == " ")
        cells = [f'<th style="text-align:left{indent}">{escape_html(row[0])}</th>']
        cells += [f'<{tag} style="text-align:{side}">{escape_html(c)}</{tag}>' for c in row[1:]]
        return f"<tr>{''.join(cells)}</tr>"

    parts = [f"<caption>{escape_html(table.caption)}</caption>"] if table.caption else []
    if table.header:
        parts += ["<thead>", *(line(row, "th") for row in table.headings), "</thead>"]
    parts += ["<tbody>", *(line(row, "td") for row in table.rows), "</tbody>"]
    return "\n".join(['<table class="simpletable">', *parts, "</table>"])


def escape_latex(text: str) -> str:
    """Other scripts stay as they are, for XeLaTeX. A Greek letter on its own is a symbol."""
    text = "".join(_LATEX.get(char, char) for char in " ".join(printable(text).split()))
    text = _GREEK_WORD.sub(lambda found: _LETTERS.get(found[0], found[0]), text)
    for digits, sign in ((_RAISED, "^"), (_LOWERED, "_")):
        for run in sorted(set(re.findall(f"[{digits}]+", text)), key=len, reverse=True):
            text = text.replace(run, f"${sign}{{{run.translate(_ON_THE_LINE)}}}$")
    # Some pairs of signs would merge into another.
    return re.sub(r"-(?=[-–])|–(?=-)|[!?`](?=`)|'(?=')", r"\g<0>{}", text).replace("–", "--")


def latex_table(table: Table) -> str:
    """A tabular that needs no package."""
    room = _latex_stub(table) if table.long else None

    def line(row: Sequence[str]) -> str:
        cells = [escape_latex(cell) for cell in row]
        if table.long and row[0][:1] == " ":
            cells[0] = r"\quad " + cells[0]
        if room and width(row[0]) > room:
            wrapped = rf"\raggedright\hangindent=2em {cells[0]}\strut"
            cells[0] = rf"\parbox[t]{{{0.48 * room - 2:.0f}em}}{{{wrapped}}}"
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
        cell = _UNSEEN.sub(lambda c: c[0] if c[0] in "\t\r\n" else printable(c[0]), cell)
        runs = cell.lstrip(" ").startswith(tuple("=+-@\t\r\n")) and not _NUMBER.fullmatch(cell)
        return "'" + cell if runs else cell

    def line(row: Sequence[str]) -> str:
        # The writer quotes a cell for a carriage return only if its own lines end with one.
        out = io.StringIO()
        csv.writer(out, lineterminator="\r\n").writerow(map(guarded, row))
        return out.getvalue().removesuffix("\r\n") + "\n"

    return "".join(map(line, rows))
