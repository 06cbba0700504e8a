"""A manuscript table in Word and in Excel. Their libraries are imported on first use."""

import io
import math
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from .formats import printable, width
from .sheet import STUB, Sheet

File = str | os.PathLike[str] | IO[bytes]

_FONT = "Times New Roman"
# In points. The paper is A4, and the table also fits on Letter.
_PAPER, _MARGIN = (595, 842), 64
_UPRIGHT, _SIDEWAYS = 595 - 2 * _MARGIN, 792 - 2 * _MARGIN
_PADDING, _INDENT, _LEAST_STUB = 14, 10, 110


@contextmanager
def _needing(package: str, what: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"{what} files need {package}, which the extra 'office' brings: run pip install "
            f"'.[office]' in the ridgesep checkout, or pip install {package}."
        ) from error


def write_whole(target: File, content: bytes) -> None:
    """The new file takes the place of an old one only once it is complete."""
    if not isinstance(target, str | os.PathLike):
        if not hasattr(target, "write"):
            raise ValueError(f"{target!r} is no place to write. Give a path or a binary file.")
        target.write(content)
        return
    path = Path(os.path.realpath(Path(target).expanduser()))
    draft = path.with_name(f".ridgesep-{secrets.token_hex(6)}.tmp")
    try:
        if path.exists():
            # Replacing would succeed even for a file that may not be changed.
            path.open("r+b").close()
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    except OSError as error:
        hint = " (if Word or Excel has it open, close it)" * isinstance(error, PermissionError)
        raise type(error)(error.errno, f"{error.strerror or error}{hint}", str(target)) from error
    finally:
        if draft.exists():
            draft.unlink()


def _ems(text: str) -> float:
    """A generous guess at the width of bold text in Times."""
    return 0.52 * width(text) + sum(0.2 * c.isupper() - 0.22 * (c in " .,:()il") for c in text)


def word(sheet: Sheet) -> bytes:
    with _needing("python-docx", "Word"):
        import docx
        from docx.enum.section import WD_ORIENT
        from docx.shared import Pt

    def sizes(part: Sheet, font: float, one_line: bool = False) -> list[float]:
        return [font * size + _PADDING for size in part.sizes(_ems, one_line)]

    def stub(font: float) -> float:
        return font * sheet.stub_size(_ems, _INDENT / font) + _PADDING

    font, room = next(
        (
            (font, room)
            for font, room in ((10, _UPRIGHT), (9, _UPRIGHT), (10, _SIDEWAYS))
            if min(stub(font), 1.3 * _LEAST_STUB) + sum(sizes(sheet, font)) <= room
        ),
        (9, _SIDEWAYS),
    )
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    section, style = document.sections[0], document.styles["Normal"]
    section.orientation = WD_ORIENT.PORTRAIT if room == _UPRIGHT else WD_ORIENT.LANDSCAPE
    section.page_width, section.page_height = map(Pt, _PAPER if room == _UPRIGHT else _PAPER[::-1])
    section.left_margin = section.right_margin = Pt((section.page_width.pt - room) / 2)
    section.top_margin = section.bottom_margin = Pt(_MARGIN)
    style.font.name, style.font.size = _FONT, Pt(font)
    style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(0), 1

    for alert in sheet.alerts:
        paragraph = document.add_paragraph()
        paragraph.add_run(alert).bold = True
        paragraph.paragraph_format.space_after = Pt(4)
        paragraph.paragraph_format.keep_with_next = True
    for k, panel in enumerate(sheet.panels(sizes(sheet, font), room - _LEAST_STUB)):
        if k:
            document.add_paragraph()
        widths = sizes(panel, font, one_line=True)
        if not (one_line := stub(font) + sum(widths) <= room):
            widths = sizes(panel, font)
        widths = [min(stub(font), room - sum(widths)), *widths]
        spare = (room - sum(widths)) / len(widths)
        _word_table(document, panel, [size + spare for size in widths], font, one_line)
    for k, note in enumerate(sheet.notes):
        paragraph = document.add_paragraph()
        paragraph.add_run(note).font.size = Pt(font - 1.5)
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
        run = paragraph.add_run(text)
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
        for name in ["w:cantSplit", *["w:tblHeader"] * (k < heads)]:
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
    write(grid[heads - 1][0], STUB, True)
    for j, column in enumerate(sheet.columns):
        heading = column.heading if one_line else f"{column.title} \n{column.detail}".strip()
        write_cell(grid[heads - 1][j + 1], j, heading, False, True)
    for cell in grid[heads - 1]:
        rule(cell, **({} if sheet.spans else {"top": 8}), bottom=4)
        cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
    depths = [line.depth for line in sheet.lines[1:]] + [math.inf]
    for line, cells, following in zip(sheet.lines, grid[heads:], depths, strict=True):
        form = write(cells[0], line.label, not line.depth)
        form.left_indent, form.keep_with_next = Pt(_INDENT * line.depth), following > line.depth
        for j, own in enumerate(line.cells):
            write_cell(cells[j + 1], j, str(own), bool(own.mark), False)
    for cell in grid[-1]:
        rule(cell, bottom=8)


def excel(sheet: Sheet, frames: Mapping[str, pd.DataFrame]) -> bytes:
    with _needing("openpyxl", "Excel"):
        import openpyxl
        from openpyxl.styles import Alignment, Font

    book = openpyxl.Workbook()
    book.properties.creator = None
    _excel_table(book.worksheets[0], sheet)
    for title, frame in frames.items():
        page = book.create_sheet(title)
        page.freeze_panes = "A2"
        for j, (name, column) in enumerate(frame.items(), 1):
            cells = [_put(page, k, j, v) for k, v in enumerate([name, *column.tolist()], 1)]
            cells[0].font = Font(name=cells[0].font.name, size=cells[0].font.size, bold=True)
            side = Alignment(horizontal="right" if column.dtype.kind in "if" else "left")
            for cell in cells:
                cell.alignment = side
            widest = max(width(cell.value) for cell in cells if cell.data_type == "s")
            page.column_dimensions[cells[0].column_letter].width = min(max(widest + 2, 14), 50)
        _one_page_wide(page, sideways=True)
    book.save(content := io.BytesIO())
    return content.getvalue()


def _put(page: Any, row: int, column: int, value: Any) -> Any:
    """A number, a truth value, or text that Excel will not run or convert, even when edited."""
    cell = page.cell(row, column)
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, int | float) and abs(value) < (
        1e15 if isinstance(value, int) else math.inf
    ):
        cell.value = value
    elif value == value and (text := printable(str(value))):
        # Excel reads _x000D_ as the code of a character.
        cell.value = re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", text)
        cell.data_type, cell.quotePrefix = "s", True
    return cell


def _one_page_wide(page: Any, sideways: bool) -> None:
    page.sheet_properties.pageSetUpPr.fitToPage = True
    page.page_setup.fitToHeight = 0
    page.page_setup.orientation = "landscape" if sideways else "portrait"


def _excel_table(page: Any, sheet: Sheet) -> None:
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    widths = [min(sheet.stub_size() + 3, 50), *(size + 3 for size in sheet.sizes(one_line=True))]
    page.title, page.sheet_view.showGridLines = "Table", False
    for j, size in enumerate(widths, 1):
        page.column_dimensions[get_column_letter(j)].width = size
    _one_page_wide(page, sideways=sum(widths) > 110)

    def write(row: int, column: int, text: str, bold: bool, size: int = 10, **where: Any) -> None:
        cell = _put(page, row, column, text)
        cell.font = Font(name="Arial", size=size, bold=bold)
        cell.alignment = Alignment(**{"vertical": "center", **where})

    def across(row: int, text: str, bold: bool, size: int) -> None:
        write(row, 1, text, bold, size, wrap_text=True, vertical="top")
        page.merge_cells(start_row=row, end_row=row, start_column=1, end_column=len(widths))
        # Excel does not fit the height of merged cells to their text.
        lines = math.ceil(width(text) * size * (1.1 if bold else 1) / 11.5 / sum(widths))
        page.row_dimensions[row].height = 1.3 * size * lines + 3

    def write_cell(row: int, j: int, text: str, marked: bool, bold: bool) -> None:
        kind = sheet.columns[j].kind
        indent = kind == "estimate" or (kind == "counts" and sheet.is_marked(j) and not marked)
        side = "left" if kind == "estimate" else "right"
        write(row, j + 2, text, bold, horizontal=side, indent=int(indent))

    for row, alert in enumerate(sheet.alerts, 1):
        across(row, alert, True, 10)
    top = len(sheet.alerts) + 1
    head = top + bool(sheet.spans)
    last = head + len(sheet.lines)
    for group, first, count in sheet.spans:
        write(top, first + 2, group, True, horizontal="center")
        page.merge_cells(
            start_row=top, end_row=top, start_column=first + 2, end_column=first + 1 + count
        )
    write(head, 1, STUB, True)
    for j, column in enumerate(sheet.columns):
        write_cell(head, j, column.heading, False, True)
    for row, line in enumerate(sheet.lines, head + 1):
        write(
            row, 1, line.label, not line.depth, horizontal="left", indent=line.depth, wrap_text=True
        )
        needed = math.ceil((width(line.label) + 2 * line.depth) / widths[0])
        page.row_dimensions[row].height = 13 * max(needed, 1) + 2
        for j, cell in enumerate(line.cells):
            write_cell(row, j, str(cell), bool(cell.mark), False)
    for row, note in enumerate(sheet.notes, last + 1):
        across(row, note, False, 9)

    thick, thin = Side(style="medium"), Side(style="thin")
    for j, group in enumerate(["", *(column.group for column in sheet.columns)], 1):
        page.cell(head, j).border = Border(bottom=thin)
        page.cell(top, j).border = Border(top=thick, bottom=thin if group or top == head else None)
        page.cell(last, j).border = Border(bottom=thick)
    page.freeze_panes = f"A{head + 1}"
    page.print_title_rows = f"{top}:{head}"
