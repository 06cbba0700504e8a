"""A manuscript table as text, CSV, HTML and LaTeX."""

import re
from itertools import starmap

from .formats import WIDTH, csv_text, escape_html, escape_latex, pad, width
from .report import wrap
from .sheet import STUB, Cell, Column, Line, Sheet

_GAP = 3
# A label gets at least this many characters, before it is wrapped or the table is split.
_LEAST_STUB = 22
# The digits that fit on a line of LaTeX's article class, by size of type.
_LATEX_ROOM = {"small": 74, "footnotesize": 81}


def as_text(sheet: Sheet) -> str:
    sizes = [size + _GAP for size in sheet.sizes(one_line=True)]
    parts = sheet.panels(sizes, WIDTH - min(sheet.stub_size(), _LEAST_STUB))
    panels = list(map(_text_panel, parts))
    size = max(72, min(WIDTH, max(width(panel[0]) for panel in panels)))
    above = [line for alert in sheet.alerts for line in wrap(alert, size, "")]
    below = [line for note in sheet.notes for line in wrap(note, size, "  ")]
    return "\n".join([*above, "\n\n".join(map("\n".join, panels)), *below])


def _text_panel(sheet: Sheet) -> list[str]:
    sizes = [int(size) for size in sheet.sizes(one_line=True)]
    stub = int(min(sheet.stub_size(), max(_LEAST_STUB, WIDTH - sum(sizes) - _GAP * len(sizes))))

    def row(label: str, cells: list[Cell]) -> list[str]:
        text = ""
        for j, (cell, column) in enumerate(zip(cells, sheet.columns, strict=True)):
            hanging = "  " * (column.kind == "counts" and sheet.is_marked(j) and not cell.mark)
            text += " " * _GAP + pad(f"{cell}{hanging}", sizes[j], column.kind == "estimate")
        indent = " " * (len(label) - len(label.lstrip(" ")) + 2)
        first, *more = wrap(label, stub, indent) if width(label) > stub else [label]
        if width(first) > stub:
            return [first, *more, *filter(None, [(" " * stub + text).rstrip()])]
        return [(pad(first, stub) + text).rstrip(), *more]

    rule, groups = "-" * (stub + sum(sizes) + _GAP * len(sizes)), ""
    for group, first, _ in sheet.spans:
        groups = pad(groups, stub + sum(sizes[:first]) + _GAP * (first + 1)) + group
    head = [groups] * bool(groups) + row(STUB, [Cell(c.heading) for c in sheet.columns])
    body = [text for s in sheet.lines for text in row("  " * s.depth + s.label, list(s.cells))]
    return [rule, *head, rule, *body, rule]


def as_csv(sheet: Sheet) -> str:
    """Events and n get a column each, since a spreadsheet would read 3/12 as a date."""

    def headings(j: int, column: Column) -> list[str]:
        own = ["Events", "n", *["Note"] * sheet.is_marked(j)] if column.kind == "counts" else []
        return [f"{column.group}: " * bool(column.group) + h for h in own or [column.heading]]

    def texts(j: int, cell: Cell) -> list[str]:
        if sheet.columns[j].kind != "counts":
            return [str(cell)]
        events, _, n = cell.text.replace(",", "").partition("/")
        return [events, n, *[cell.mark] * sheet.is_marked(j)]

    head = [STUB, *(h for j, column in enumerate(sheet.columns) for h in headings(j, column))]
    body = [
        [
            "  " * line.depth + line.label,
            *(t for j, c in enumerate(line.cells) for t in texts(j, c)),
        ]
        for line in sheet.lines
    ]
    alerts, notes = ([[text] for text in part] for part in (sheet.alerts, sheet.notes))
    return csv_text([*alerts, head, *body, [], *notes])


def as_html(sheet: Sheet) -> str:
    """Styles are inline, since notebooks, mail and word processors drop style sheets."""
    thick, thin = "border-{}:1.5px solid;", "border-bottom:1px solid;"

    def tag(name: str, content: str, style: str, attributes: str = "") -> str:
        return f'<{name}{attributes} style="padding:0.15em 0.8em;{style}">{content}</{name}>'

    def aligned(column: Column) -> str:
        side = "left;padding-left:1.2em" if column.kind == "estimate" else "right"
        return f"text-align:{side};white-space:nowrap;"

    def body_row(line: Line, style: str) -> str:
        weight = "normal" if line.depth else "bold"
        stub = f"text-align:left;font-weight:{weight};padding-left:{0.3 + 1.2 * line.depth:g}em;"
        label = f"<bdi>{escape_html(line.label)}</bdi>"
        cells = [tag("th", label, stub + style, ' scope="row"')]
        for cell, column in zip(line.cells, sheet.columns, strict=True):
            mark = f'<span style="display:inline-block;width:0">&nbsp;{cell.mark}</span>'
            content = escape_html(cell.text) + mark * bool(cell.mark)
            cells.append(tag("td", content, aligned(column) + style))
        return "".join(cells)

    head, spans = [], {first: (group, count) for group, first, count in sheet.spans}
    if spans:
        cells = ["<td></td>"]
        for j, column in enumerate(sheet.columns):
            if j in spans:
                name = f'<div style="{thin}">{escape_html(spans[j][0])}</div>'
                cells.append(tag("th", name, "text-align:center", f' colspan="{spans[j][1]}"'))
            elif not column.group:
                cells.append("<td></td>")
        head.append("".join(cells))
    cells = [tag("th", STUB, f"text-align:left;padding-left:0.3em;{thin}", ' scope="col"')]
    cells += [
        tag("th", escape_html(c.heading), aligned(c) + thin, ' scope="col"') for c in sheet.columns
    ]
    head.append("".join(cells))
    last = len(sheet.lines) - 1
    body = [body_row(s, thick.format("bottom") * (k == last)) for k, s in enumerate(sheet.lines)]
    notes = "<br>\n".join(map(escape_html, sheet.notes))
    # The notes take the table's width, and do not set it.
    block = "caption-side:top;text-align:left;color:inherit;font-weight:bold;padding:0.3em"
    foot = f'<div style="width:0;min-width:100%;font-size:85%;text-align:left">{notes}</div>'
    alerts = "<br>".join(map(escape_html, sheet.alerts))
    parts = [
        '<table style="border-collapse:collapse;min-width:32em;font-variant-numeric:tabular-nums">',
        *[f'<caption style="{block}">{alerts}</caption>'] * bool(alerts),
        f'<thead style="{thick.format("top")}">',
        *(f"<tr>{row}</tr>" for row in head),
        "</thead>\n<tbody>",
        *(f"<tr>{row}</tr>" for row in body),
        "</tbody>\n<tfoot>",
        f'<tr><td colspan="{len(sheet.columns) + 1}" style="padding:0.3em">{foot}</td></tr>',
        "</tfoot>\n</table>",
    ]
    # Character references keep the text right in a file that does not declare its encoding.
    return "\n".join(parts).encode("ascii", "xmlcharrefreplace").decode()


def as_latex(sheet: Sheet) -> str:
    """A fragment that needs no package. A table too wide or long for a page comes in parts."""
    sizes = [size + 2 for size in sheet.sizes(_latex_width)]
    needed = _latex_stub(sheet) + sum(sizes)
    font = "small" if needed <= _LATEX_ROOM["small"] else "footnotesize"
    room = _LATEX_ROOM[font]
    panels = sheet.panels(sizes, room - min(_latex_stub(sheet), _LEAST_STUB - 4))
    tables = [_tabular(page, room) for panel in panels for page in panel.pages(_spare(panel, room))]
    parts = [
        rf"\begin{{flushleft}}\{font}\setlength{{\tabcolsep}}{{4pt}}",
        r"\renewcommand{\arraystretch}{1.15}",
        *(rf"\textbf{{{escape_latex(alert)}}}\par\nopagebreak\smallskip" for alert in sheet.alerts),
        "\\par\\bigskip\n".join(tables) + r"\par\nopagebreak\smallskip\footnotesize",
        *(escape_latex(note) + r"\par" for note in sheet.notes),
        "\\end{flushleft}\n",
    ]
    text = "\n".join(parts)
    if re.search(r"[^\x00-\u017f\u2010-\u2026€]", text):
        return f"% Some labels need XeLaTeX or LuaLaTeX, and a font that has their script.\n{text}"
    return text


def _latex_width(text: str) -> float:
    """In digits. Capitals are wider, and spaces and punctuation narrower."""
    return width(text) + sum(0.45 * c.isupper() - 0.35 * (c in " .,:()ilt") for c in text)


def _latex_stub(sheet: Sheet) -> float:
    """Bold type is wider."""
    return max(_latex_width(s.label) * (1 if s.depth else 1.15) + 2 * s.depth for s in sheet.lines)


def _spare(sheet: Sheet, room: float) -> float:
    """What the columns leave for the labels."""
    return max(room - sum(size + 2 for size in sheet.sizes(_latex_width)), 0.15 * room)


def _tabular(sheet: Sheet, room: float) -> str:
    sizes = sheet.sizes(_latex_width)
    spare = _spare(sheet, room)
    wrapped = _latex_stub(sheet) > spare
    stub = rf"p{{{spare / room:.2f}\linewidth}}" if wrapped else "l"
    kinds = "".join("l" if column.kind == "estimate" else "r" for column in sheet.columns)

    def row(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    def label(line: Line) -> str:
        text = escape_latex(line.label)
        text = rf"\hspace*{{{line.depth}em}}{text}" if line.depth else rf"\textbf{{{text}}}"
        hanging = rf"\raggedright\hangindent={line.depth + 1}em "
        return rf"\parbox[t]{{\hsize}}{{{hanging}{text}\strut}}" if wrapped else text

    def content(j: int, cell: Cell) -> str:
        mark = rf"\,\makebox[0.5em][l]{{{escape_latex(cell.mark)}}}"
        hanging = sheet.columns[j].kind == "counts" and sheet.is_marked(j)
        return escape_latex(cell.text) + (mark if cell.mark else r"\hspace{0.67em}" * hanging)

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
        head.append(row([STUB, *(" ".join(title).strip() for title in titles)]))
    else:
        head.append(row(["", *(title if detail else "" for title, detail in titles)]))
        head.append(row([STUB, *(detail or title for title, detail in titles)]))
    body = [row([label(line), *starmap(content, enumerate(line.cells))]) for line in sheet.lines]
    begin = rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{stub}{kinds}@{{}}}}"
    rule = r"\noalign{\vskip2pt}\hline\noalign{\vskip2pt}"
    return "\n".join([begin, rule, *head, rule, *body, rule, r"\end{tabular*}"])
