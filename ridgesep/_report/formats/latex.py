"""Writes sheets as a LaTeX fragment that needs no package.

Without packages, LaTeX neither wraps nor splits a table. So the width of each text is estimated
here, and a table that is too wide or too long for a page is cut into parts.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise, starmap

from .characters import printable, width
from .sheet import Cell, Line, Sheet

# Widths are measured in digits. This many fit on a line of LaTeX's article class, by size of type.
_LATEX_ROOM = {"small": 74, "footnotesize": 81}
# The lines on a page of that class, and the least width that the labels get before a table is
# split.
_LATEX_LINES, _LEAST_STUB = {"small": 37, "footnotesize": 43}, 18
# The widths of Computer Modern's characters, in digits.
_WIDTHS = {
    char: size
    for chars, size in {
        "il.,:;[]'": 0.56,
        " fj": 0.67,
        "()trs": 0.79,
        "cez": 0.89,
        "0123456789ago/–*": 1.0,
        "w": 1.45,
        "-−+<>=×~^": 1.56,
        "m%": 1.67,
        "MW∞": 2.0,
    }.items()
    for char in chars
}
_BOLD = r"\bfseries "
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
# LaTeX's usual encoding lacks these, but one that it always knows has them.
_IN_T1 = r"{{\fontencoding{{T1}}\selectfont\{}}}"
_T1_NAMES = """DH dh DJ dj TH th NG ng guillemotleft guillemotright guilsinglleft guilsinglright
    quotedblbase quotesinglbase"""
_LATEX |= dict(zip("ÐðĐđÞþŊŋ«»‹›„‚", map(_IN_T1.format, _T1_NAMES.split()), strict=True))  # noqa: RUF001
_LATEX |= {"ħ": r"$\hbar$", "Ħ": r"\mbox{\rlap{\rule[1.15ex]{0.75em}{0.04em}}H}"}
_LATEX |= {"ŀ": "l·", "Ŀ": "L·", "′": "$'$", "″": "$^{\\prime\\prime}$", "ʼ": "’", "ʻ": "‘"}  # noqa: RUF001
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030c\u0323\u0327\u0331",
        "`'^~=u.\"rvdcb",
        strict=True,
    )
)
# What is left that pdflatex cannot set.
_FOREIGN = re.compile(r"[^\x00-\u017f\u0218-\u021b\u2010-\u2016\u2018-\u2026‰€™№]|[ĸŉſŦŧ]")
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


def _character(char: str) -> str:
    if char in _LATEX:
        return _LATEX[char]
    base, *marks = list(unicodedata.normalize("NFD", char))
    if base.isascii() and marks == ["\u0328"]:
        return _IN_T1.format(f"k{{{base}}}")
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS and _FOREIGN.match(char):
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return char


def escape_latex(text: str) -> str:
    """Other scripts stay as they are, for XeLaTeX. A Greek letter on its own is a symbol."""
    text = unicodedata.normalize("NFC", " ".join(printable(text).split()))
    text = "".join(map(_character, text))
    text = _GREEK_WORD.sub(lambda found: _LETTERS.get(found[0], found[0]), text)
    for digits, sign in ((_RAISED, "^"), (_LOWERED, "_")):
        for run in sorted(set(re.findall(f"[{digits}]+", text)), key=len, reverse=True):
            text = text.replace(run, f"${sign}{{{run.translate(_ON_THE_LINE)}}}$")
    # Some pairs of signs would merge into another.
    return re.sub(r"-(?=[-–])|–(?=-)|[!?`](?=`)|'(?=')", r"\g<0>{}", text).replace("–", "--")


def _paragraph_above(text: str, bold: bool) -> str:
    style = _BOLD if bold else ""
    return rf"{{{style}{escape_latex(text)}}}\par\nopagebreak"


def _fragment(sheet: Sheet) -> str:
    """One sheet as LaTeX. A table that is too wide or too long for a page comes in parts."""
    sizes = [size + 2 for size in sheet.sizes(_latex_width)]
    needed = _latex_stub(sheet) + sum(sizes)
    font = "small" if needed <= _LATEX_ROOM["small"] else "footnotesize"
    room = _LATEX_ROOM[font]
    panels = sheet.panels(sizes, room - min(_latex_stub(sheet), _LEAST_STUB))
    tables = [
        _tabular(page, room)
        for panel in panels
        for page in _pages(panel, _spare(panel, room), _LATEX_LINES[font])
    ]
    again = rf"{{{_BOLD}{escape_latex(sheet.title)}}} (continued)\par\nopagebreak\smallskip" + "\n"
    between = "\\par\\bigskip\n"
    if sheet.title and not sheet.facts:
        between += again
    parts = [
        rf"\begin{{flushleft}}\{font}\setlength{{\tabcolsep}}{{4pt}}",
        r"\renewcommand{\arraystretch}{1.15}\interlinepenalty=10000",
        *starmap(_paragraph_above, sheet.above),
        r"\smallskip",
        between.join(tables) + r"\par\nopagebreak\smallskip\footnotesize",
        *(escape_latex(note) + r"\par" for note in sheet.notes),
        "\\end{flushleft}\n",
    ]
    return "\n".join(parts)


def as_latex(sheets: Sequence[Sheet]) -> str:
    text = "".join(map(_fragment, sheets))
    if _FOREIGN.search(text):
        return f"% Some labels need XeLaTeX or LuaLaTeX, and a font that has their script.\n{text}"
    return text


def _latex_width(text: str) -> float:
    """The width of a text, in digits."""
    return sum(_WIDTHS.get(c) or width(c) * (1.5 if c.isupper() else 1.1) for c in text)


def _breakable(text: str, room: float) -> str:
    """Escape a text, and let any word that is wider than ``room`` break, if possible after
    punctuation.
    """

    def pieces(word: str) -> list[str]:
        if _latex_width(word) <= room:
            return [word]
        parts = re.split(r"(?<=[(\[:._/])", word)
        return [p for part in parts for p in ([part] if _latex_width(part) <= room else part)]

    words = (r"\allowbreak{}".join(map(escape_latex, pieces(word))) for word in text.split())
    return " ".join(words)


def _latex_stub(sheet: Sheet) -> float:
    """The width that the column of labels needs, allowing for bold type."""
    return max(
        _latex_width(s.label) * (1.15 if sheet.is_bold(s) else 1) + 2 * s.depth for s in sheet.lines
    )


def _spare(sheet: Sheet, room: float) -> float:
    """The width that is left for the labels beside the other columns."""
    return max(room - sum(size + 2 for size in sheet.sizes(_latex_width)), 0.125 * room)


def _tabular(sheet: Sheet, room: float) -> str:
    sizes = sheet.sizes(_latex_width)
    spare = _spare(sheet, room)
    wrapped = _latex_stub(sheet) > spare
    stub = rf"p{{{spare / room - 0.005:.2f}\linewidth}}" if wrapped else "l"
    kinds = "".join("l" if column.kind == "estimate" else "r" for column in sheet.columns)

    def row(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    def label(line: Line, size: float) -> str:
        free = (size - line.depth * 2 - 2) / (1.15 if sheet.is_bold(line) else 1)
        text = _breakable(line.label, free) if wrapped else escape_latex(line.label)
        text = rf"\textbf{{{text}}}" if sheet.is_bold(line) else text
        text = (rf"\hspace*{{{line.depth}em}}" if line.depth else "") + text
        hanging = rf"\raggedright\hangindent={line.depth + 1}em "
        box = r"\hsize" if size == spare else rf"{size / room - 0.02:.2f}\linewidth"
        return rf"\parbox[t]{{{box}}}{{{hanging}{text}\strut}}" if wrapped else text

    def body_row(line: Line) -> str:
        """A label that would be wrapped runs on over the empty cells beside it."""
        cells, long = (
            list(starmap(content, enumerate(line.cells))),
            wrapped and _latex_stub(replace(sheet, lines=(line,))) > spare,
        )
        empty = next((j for j, cell in enumerate(line.cells) if cell.text), len(cells)) * long
        text = label(line, spare + sum(sizes[:empty]))
        return row(
            [rf"\multicolumn{{{empty + 1}}}{{@{{}}l}}{{{text}}}" if empty else text, *cells[empty:]]
        )

    def content(j: int, cell: Cell) -> str:
        mark = rf"\,\makebox[0.5em][l]{{{escape_latex(cell.mark)}}}"
        hanging = sheet.columns[j].kind == "counts" and sheet.is_marked(j)
        text = re.sub(r"(^|[ (])-(?=\d|inf)", r"\1$-$", escape_latex(cell.text))
        if cell.mark:
            return text + mark
        return text + r"\hspace{0.67em}" if hanging else text

    head = []
    if sheet.spans:
        cells, done = [""], 0
        for group, first, count in sheet.spans:
            own, name = sum(sizes[first : first + count]), escape_latex(group)
            if _latex_width(group) > own:
                name = rf"\parbox[b]{{{own / room:.2f}\linewidth}}{{\centering {name}}}"
            cells += [""] * (first - done) + [rf"\multicolumn{{{count}}}{{c}}{{{name}}}"]
            done = first + count
        rules = "".join(rf"\cline{{{j + 2}-{j + 1 + count}}}" for _, j, count in sheet.spans)
        head.append(row(cells) + rules)
    titles = [(escape_latex(c.title), escape_latex(c.detail)) for c in sheet.columns]
    one_line = sum(sheet.sizes(_latex_width, True)) + 2 * len(sizes) + _latex_stub(sheet)
    if one_line <= room:
        head.append(row([escape_latex(sheet.stub), *(" ".join(title).strip() for title in titles)]))
    else:
        head.append(row(["", *(title if detail else "" for title, detail in titles)]))
        head.append(row([escape_latex(sheet.stub), *(detail or title for title, detail in titles)]))
    body = list(map(body_row, sheet.lines))
    begin = rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{stub}{kinds}@{{}}}}"
    rule = r"\noalign{\vskip2pt}\hline\noalign{\vskip2pt}"
    return "\n".join([begin, rule, *head, rule, *body, rule, r"\end{tabular*}"])


def _pages(sheet: Sheet, stub: float, most: int) -> list[Sheet]:
    """Cut a sheet into pages of at ``most`` so many lines, if possible between variables.

    A label that is wider than ``stub`` takes several lines.
    """

    def height(line: Line) -> int:
        count, used = 1, 2.0 * line.depth
        for word in line.label.split():
            size = _latex_width(word) * (1.15 if sheet.is_bold(line) else 1)
            if used + size > stub:
                count, used = count + math.ceil(size / stub), 2.0 * line.depth + 2
            used += size + _WIDTHS[" "]
        return count

    lines, cuts = sheet.lines, [0]
    tops = [0, *accumulate(map(height, lines))]
    while (last := cuts[-1]) < len(lines):
        ends = [k for k in range(last + 1, len(tops)) if tops[k] - tops[last] <= most]
        clean = [k for k in ends if k == len(lines) or not lines[k].depth]
        cuts.append(max(clean or ends or [last + 1]))
    return [replace(sheet, lines=lines[a:b]) for a, b in pairwise(cuts)]
