"""Sheets as an HTML fragment."""

import html
from collections.abc import Sequence

from .characters import printable
from .sheet import Column, Line, Sheet


def escape_html(text: str) -> str:
    # A notebook reads $...$ as mathematics, unless the signs lie in different elements.
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def as_html(sheets: Sequence[Sheet]) -> str:
    return "\n".join(map(_table, sheets))


def _table(sheet: Sheet) -> str:
    """Styles are inline, since notebooks, mail and word processors drop style sheets."""
    thick, thin = "border-{}:1.5px solid;", "border-bottom:1px solid;"

    def tag(name: str, content: str, style: str, attributes: str = "") -> str:
        return f'<{name}{attributes} style="padding:0.15em 0.8em;{style}">{content}</{name}>'

    def aligned(column: Column) -> str:
        side = "left;padding-left:1.2em" if column.kind == "estimate" else "right"
        return f"text-align:{side};white-space:nowrap;"

    def body_row(line: Line, style: str) -> str:
        weight = "bold" if sheet.is_bold(line) else "normal"
        stub = f"text-align:left;font-weight:{weight};padding-left:{0.3 + 1.2 * line.depth:g}em;"
        label = f"<bdi>{escape_html(line.label)}</bdi>"
        cells = [tag("th", label, stub + style, ' scope="row"')]
        for cell, column in zip(line.cells, sheet.columns, strict=True):
            mark = f'<span style="display:inline-block;width:0">&nbsp;{cell.mark}</span>'
            content = escape_html(cell.text) + (mark if cell.mark else "")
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
    cells = [
        tag(
            "th",
            escape_html(sheet.stub),
            f"text-align:left;padding-left:0.3em;{thin}",
            ' scope="col"',
        )
    ]
    cells += [
        tag("th", escape_html(c.heading), aligned(c) + thin, ' scope="col"') for c in sheet.columns
    ]
    head.append("".join(cells))
    last = len(sheet.lines) - 1
    body = [
        body_row(s, thick.format("bottom") if k == last else "") for k, s in enumerate(sheet.lines)
    ]
    notes = "<br>\n".join(map(escape_html, sheet.notes))
    # The notes take the table's width, and do not set it.
    block = "caption-side:top;text-align:left;color:inherit;padding:0.3em"
    foot = f'<div style="width:0;min-width:100%;font-size:85%;text-align:left">{notes}</div>'
    above = "<br>\n".join(
        ("<strong>{}</strong>" if bold else "{}").format(escape_html(text))
        for text, bold in sheet.above
    )
    parts = [
        '<table style="border-collapse:collapse;min-width:32em;font-variant-numeric:tabular-nums">',
        *([f'<caption style="{block}">{above}</caption>'] if above else []),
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
