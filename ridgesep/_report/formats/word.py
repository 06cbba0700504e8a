"""Sheets as a Word document. python-docx is imported on first use."""

import datetime
import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .characters import printable, width
from .files import needing
from .sheet import Sheet

_FONT = "Times New Roman"
# In points. The paper is A4, and the table also fits on Letter.
_PAPER, _MARGIN = (595, 842), 64
_UPRIGHT, _SIDEWAYS = 595 - 2 * _MARGIN, 792 - 2 * _MARGIN
_PADDING, _INDENT, _LEAST_STUB = 14, 10, 110
# Without Times, a reader's program takes a font up to this much wider. No number should then break.
_SLACK = 1.22


def _ems(text: str) -> float:
    """A generous guess at the width of bold text in Times."""
    wide = sum(0.2 * c.isupper() + 0.4 * (c == "%") + 0.15 * (c in "−<>∞×") for c in text)
    return 0.52 * width(text) + wide - 0.22 * sum(c in " .,:()il/" for c in text)


def _interval_width(sheet: Sheet, j: int, font: float) -> float:
    """The width that column ``j`` needs for its intervals in a wide font; 0 if it has none."""
    texts = [str(cell) for cell in sheet.cells(j)]
    if sheet.columns[j].kind != "estimate":
        texts = [text for text in texts if " to " in text or "–" in text or ", " in text]
    if not texts:
        return 0.0
    return _SLACK * font * max(map(_ems, texts)) + _PADDING + _INDENT / 4


def as_word(sheets: Sequence[Sheet]) -> bytes:
    with needing("python-docx", "Word"):
        import docx
        from docx.enum.section import WD_ORIENT
        from docx.shared import Pt

    def sizes(part: Sheet, font: float, one_line: bool = False) -> list[float]:
        return [font * size + _PADDING for size in part.sizes(_ems, one_line)]

    def unbroken(part: Sheet, widths: list[float], font: float) -> list[float]:
        """The widths, raised to what keeps each interval on one line. That slack is never cut."""
        return [max(size, _interval_width(part, j, font)) for j, size in enumerate(widths)]

    tries = (10 * _SLACK, 10, _UPRIGHT), (9, 9, _UPRIGHT), (10 * _SLACK, 10, _SIDEWAYS)

    def stub(part: Sheet, font: float) -> float:
        return font * part.stub_size(_ems, _INDENT / font) + _PADDING

    def fits(part: Sheet, taken: float, font: float, room: float) -> bool:
        """The labels give up a little of their width to keep the intervals whole."""
        widths, labels = sizes(part, taken), stub(part, font)
        return (
            min(labels, 1.3 * _LEAST_STUB) + sum(widths) <= room
            and min(labels, _LEAST_STUB) + sum(unbroken(part, widths, font)) <= room
        )

    font, room = next(
        (
            (font, room)
            for taken, font, room in tries
            if all(fits(s, taken, font, room) for s in sheets)
        ),
        (9, _SIDEWAYS),
    )
    document = docx.Document()
    about = document.core_properties
    about.author = about.comments = about.last_modified_by = ""
    about.created = about.modified = datetime.datetime.now(datetime.UTC)
    section, style = document.sections[0], document.styles["Normal"]
    section.orientation = WD_ORIENT.PORTRAIT if room == _UPRIGHT else WD_ORIENT.LANDSCAPE
    section.page_width, section.page_height = map(Pt, _PAPER if room == _UPRIGHT else _PAPER[::-1])
    section.left_margin = section.right_margin = Pt((section.page_width.pt - room) / 2)
    section.top_margin = section.bottom_margin = Pt(_MARGIN)
    style.font.name, style.font.size = _FONT, Pt(font)
    style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(0), 1

    for sheet in sheets:
        for text, bold in sheet.above:
            paragraph = document.add_paragraph()
            paragraph.add_run(printable(text)).bold = bold
            form = paragraph.paragraph_format
            form.space_before = form.space_after = Pt(4 * bold)
            form.keep_with_next = True
        needed = unbroken(sheet, sizes(sheet, font), font)
        for k, panel in enumerate(sheet.panels(needed, room - min(stub(sheet, font), _LEAST_STUB))):
            if k:
                document.add_paragraph()
            widths = unbroken(panel, sizes(panel, font * _SLACK, one_line=True), font)
            if not (one_line := stub(sheet, font * _SLACK) + sum(widths) <= room):
                # A label may take two lines, so the numbers get their slack first.
                least, wide = (
                    np.array(unbroken(panel, sizes(panel, font * k), font)) for k in (1, _SLACK)
                )
                free = room - min(stub(sheet, font), 0.85 * _LEAST_STUB) - least.sum()
                slack = max((wide - least).sum(), 1e-9)
                widths = list(least + (wide - least) * np.clip(free / slack, 0, 1))
            widths = [min(stub(sheet, font * _SLACK), room - sum(widths)), *widths]
            spare = (room - sum(widths)) / len(widths)
            _word_table(document, panel, [size + spare for size in widths], font, one_line)
        for k, note in enumerate(sheet.notes):
            paragraph = document.add_paragraph()
            paragraph.add_run(printable(note)).font.size = Pt(font - 1.5)
            paragraph.paragraph_format.space_before = Pt(1 if k else 4)
    document.save(content := io.BytesIO())
    return content.getvalue()


def _word_table(
    document: Any, sheet: Sheet, widths: list[float], font: float, one_line: bool
) -> None:
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn
    from docx.shared import Pt

    def write(cell: Any, text: str, bold: bool, side: Any = Align.LEFT) -> Any:
        paragraph = cell.paragraphs[0]
        run = paragraph.add_run("\n".join(map(printable, text.split("\n"))))
        # Set on the run, these survive pasting into a manuscript with other styles.
        run.bold, run.font.name, run.font.size = bold, _FONT, Pt(font)
        form = paragraph.paragraph_format
        form.alignment, form.space_before, form.space_after = side, Pt(1.5), Pt(1.5)
        return form

    def lines(name: str, **eighths: int) -> Any:
        borders = OxmlElement(name)
        for edge, size in eighths.items():
            values = {"val": "single", "sz": str(size), "space": "0", "color": "000000"}
            borders.append(OxmlElement(f"w:{edge}", {qn(f"w:{k}"): v for k, v in values.items()}))
        return borders

    def rule(cell: Any, **eighths: int) -> None:
        cell._tc.get_or_add_tcPr().append(lines("w:tcBorders", **eighths))

    def write_cell(cell: Any, j: int, text: str, marked: bool, bold: bool) -> None:
        kind = sheet.columns[j].kind
        form = write(cell, text, bold, Align.LEFT if kind == "estimate" else Align.RIGHT)
        if kind == "counts" and sheet.is_marked(j) and not marked:
            form.right_indent = Pt(0.75 * font)
        elif kind == "estimate":
            form.left_indent = Pt(_INDENT / 2)

    heads = 1 + bool(sheet.spans)
    table = document.add_table(heads + len(sheet.lines), len(widths))
    table.autofit = False
    for column, size in zip(table.columns, widths, strict=True):
        column.width = Pt(size)
    grid = [row.cells for row in table.rows]
    for k, row in enumerate(table.rows):
        for name in ["w:cantSplit", *(["w:tblHeader"] if k < heads else [])]:
            row._tr.get_or_add_trPr().append(OxmlElement(name))
        for cell, size in zip(grid[k], widths, strict=True):
            cell.width = Pt(size)

    if sheet.spans:
        for cell, column in zip(grid[0], [None, *sheet.columns], strict=True):
            if column is None or not column.group:
                rule(cell, top=8)
        for group, first, count in sheet.spans:
            cell = grid[0][first + 1].merge(grid[0][first + count])
            write(cell, group, True, Align.CENTER)
            rule(cell, top=8)
            # Under the paragraph and not the cell, the rules of neighbouring models do not join.
            cell.paragraphs[0]._p.get_or_add_pPr().insert(0, lines("w:pBdr", bottom=4))
    write(grid[heads - 1][0], sheet.stub, True)
    for j, column in enumerate(sheet.columns):
        heading = column.heading if one_line else f"{column.title} \n{column.detail}".strip()
        write_cell(grid[heads - 1][j + 1], j, heading, False, True)
    for cell in grid[heads - 1]:
        rule(cell, **({} if sheet.spans else {"top": 8}), bottom=4)
        cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
    depths = [line.depth for line in sheet.lines[1:]] + [math.inf]
    for line, cells, following in zip(sheet.lines, grid[heads:], depths, strict=True):
        form = write(cells[0], printable(line.label), sheet.is_bold(line))
        form.left_indent, form.keep_with_next = (
            Pt(_INDENT * (line.depth + 0.5)),
            following > line.depth,
        )
        form.first_line_indent = Pt(-_INDENT / 2)
        for j, own in enumerate(line.cells):
            write_cell(cells[j + 1], j, str(own), bool(own.mark), False)
    for cell in grid[-1]:
        rule(cell, bottom=8)
    # When the table is fitted to another page, Word narrows the labels and not the numbers.
    for cells in grid[heads:]:
        for cell in cells[1:]:
            cell._tc.get_or_add_tcPr().append(OxmlElement("w:noWrap"))
