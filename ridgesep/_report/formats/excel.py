"""Sheets as an Excel workbook. openpyxl is imported on first use."""

import io
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .characters import printable, width
from .files import needing
from .sheet import Sheet

# In points. Excel shows no more of a row than 409.
_TALLEST = 300


def as_excel(sheets: Sequence[Sheet], frames: Mapping[str, pd.DataFrame]) -> bytes:
    with needing("openpyxl", "Excel"):
        import openpyxl
        from openpyxl.styles import Alignment, Font

    book = openpyxl.Workbook()
    book.properties.creator = None
    for k, sheet in enumerate(sheets):
        _excel_table(book.create_sheet(f"Table {k + 1}") if k else book.worksheets[0], sheet)
    book.worksheets[0].title = "Table"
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
    page.sheet_view.showGridLines = False
    for j, size in enumerate(widths, 1):
        page.column_dimensions[get_column_letter(j)].width = size
    _one_page_wide(page, sideways=sum(widths) > 110)

    def write(row: int, column: int, text: str, bold: bool, size: int = 10, **where: Any) -> None:
        cell = _put(page, row, column, text)
        cell.font = Font(name="Arial", size=size, bold=bold)
        cell.alignment = Alignment(**{"vertical": "center", **where})

    def across(row: int, text: str, bold: bool, size: int) -> int:
        """A paragraph, in as many rows as it needs. Returns the next row."""
        # Excel does not fit the height of merged cells to their text.
        per_line = 11.5 * sum(widths) / size / (1.1 if bold else 1)
        most = int(_TALLEST / (1.3 * size) * per_line * len(text) / max(width(text), 1))
        for part in textwrap.wrap(text, most) if len(text) > most else [text]:
            write(row, 1, part, bold, size, wrap_text=True, vertical="top")
            page.merge_cells(start_row=row, end_row=row, start_column=1, end_column=len(widths))
            page.row_dimensions[row].height = 1.3 * size * math.ceil(width(part) / per_line) + 3
            row += 1
        return row

    def write_cell(row: int, j: int, text: str, marked: bool, bold: bool) -> None:
        kind = sheet.columns[j].kind
        indent = kind == "estimate" or (kind == "counts" and sheet.is_marked(j) and not marked)
        side = "left" if kind == "estimate" else "right"
        write(row, j + 2, text, bold, horizontal=side, indent=int(indent))

    top = 1
    for text, bold in sheet.above:
        top = across(top, text, bold, 10)
    head = top + bool(sheet.spans)
    last = head + len(sheet.lines)
    for group, first, count in sheet.spans:
        write(top, first + 2, group, True, horizontal="center")
        page.merge_cells(
            start_row=top, end_row=top, start_column=first + 2, end_column=first + 1 + count
        )
    write(head, 1, sheet.stub, True)
    for j, column in enumerate(sheet.columns):
        write_cell(head, j, column.heading, False, True)
    for row, line in enumerate(sheet.lines, head + 1):
        write(
            row,
            1,
            line.label,
            sheet.is_bold(line),
            horizontal="left",
            indent=line.depth,
            wrap_text=True,
        )
        needed = math.ceil((width(line.label) + 2 * line.depth) / widths[0])
        page.row_dimensions[row].height = 13 * max(needed, 1) + 2
        for j, cell in enumerate(line.cells):
            write_cell(row, j, str(cell), bool(cell.mark), False)
    row = last + 1
    for note in sheet.notes:
        row = across(row, note, False, 9)

    thick, thin = Side(style="medium"), Side(style="thin")
    for j, group in enumerate(["", *(column.group for column in sheet.columns)], 1):
        page.cell(head, j).border = Border(bottom=thin)
        page.cell(top, j).border = Border(top=thick, bottom=thin if group or top == head else None)
        page.cell(last, j).border = Border(bottom=thick)
    page.freeze_panes = f"A{head + 1}"
    page.print_title_rows = f"{top}:{head}"
