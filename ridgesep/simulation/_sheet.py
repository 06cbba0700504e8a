"""The cells of a file of replicates, as `run` wrote it or as a spreadsheet or R saved it again.

The columns are known, so the encoding, the separator and the header's place can be found rather
than guessed. A cell that could mean two things is refused, with its row and its value.
"""

import codecs
import csv
import io
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ._table import COLUMNS

NAMES = ["format", *COLUMNS, "settings"]
GUESSED = "an encoding other than UTF-8"
_BY_FOLDED = {name.casefold(): name for name in NAMES}
_BLANK = " \t\xa0\u200b\ufeff"
_MOST_LINES_ABOVE = 50
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_ARCHIVES = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive; save it as CSV",
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ"): "compressed; unpack it",
}
_MISSING = ["", "NA", "N/A", "#N/A", "NaN", "nan", "NULL"]
_TRUTHS = {
    **dict.fromkeys(["true", "1", "yes", "wahr", "vrai", "verdadero", "vero", "waar"], True),
    **dict.fromkeys(["false", "0", "no", "falsch", "faux", "falso", "onwaar"], False),
}
_WORDS = {"separation": ["none", "quasi-complete", "complete"], "boundary": ["lower", "upper"]}


class Unreadable(ValueError):
    """Its text goes on from the file's name: "... has no header"."""


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything, as text, indexed by their number in a spreadsheet.

    ``changes`` says how the layout differs from the one that `run` writes and can add to.
    ``torn`` is true if the last line was cut short, and is therefore not among the cells.
    """

    cells: pd.DataFrame
    changes: list[str]
    torn: bool


def read_sheet(content: bytes) -> Sheet:
    text, changes = _decode(content)
    if re.search("\r(?!\n|$)", text):
        changes.append("other line ends")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    above, separator, header = _find_header(text)
    text = text.split("\n", above)[-1]
    if above:
        changes.append("lines above the header")
    if separator != ",":
        changes.append(f"{_SEPARATORS[separator]} between the columns")
    if header != NAMES:
        changes.append("other columns, or another order of them")

    whole, _, last = text.rpartition("\n")
    unended = bool(whole and last.strip(_BLANK + separator))
    torn = unended and _is_torn(text, separator, len(header), bool(changes))
    try:
        cells = pd.read_csv(
            io.StringIO(whole if torn else text),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        cause = str(error).rpartition("error: ")[2].strip()
        raise Unreadable(f"has a broken line ({cause}); restore it") from None
    cells = cells.set_axis(cells.index + above + 1).iloc[1:]
    wanted = {j: name for j, name in enumerate(header) if name in NAMES}
    cells = cells[list(wanted)].rename(columns=wanted)
    spaces = [cell for cell in cells["format"].unique() if not cell.strip(_BLANK)]
    unnamed = cells[cells["format"].isin(spaces)]
    blank = unnamed.index[[not "".join(row).strip(_BLANK) for row in unnamed.to_numpy()]]
    if len(blank):
        changes.append("blank lines")
    return Sheet(cells.drop(index=blank), changes, torn)


def _decode(content: bytes) -> tuple[str, list[str]]:
    for starts, cause in _ARCHIVES.items():
        if content.startswith(starts):
            raise Unreadable(f"is {cause}")
    encoding = "utf-8"
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        # This decoder lets the text end within a character, as it may after a kill.
        text = codecs.getincrementaldecoder(encoding)().decode(content)
    except UnicodeDecodeError:
        # A guess, but a safe one: every label is then checked against the settings, in ASCII.
        return content.decode("cp1252", errors="replace"), [GUESSED]
    if encoding != "utf-8":
        return text, [f"the encoding {encoding.upper()}"]
    return text.lstrip("\ufeff"), ["a byte-order mark"] if text.startswith("\ufeff") else []


def _split(line: str, separator: str) -> list[str]:
    # Quoted text is cut first, since the settings may be longer than the csv module allows.
    line = re.sub(r'"([^"]*)"', lambda quoted: f'"{quoted[1][:20]}"', line.replace('""', ""))
    return next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])


def _find_header(text: str) -> tuple[int, str, list[str]]:
    """The number of lines above the header, the separator, and the names in the header."""
    candidates = []
    for above, line in enumerate(text.split("\n", _MOST_LINES_ABOVE)[:_MOST_LINES_ABOVE]):
        for separator in _SEPARATORS:
            cells = [cell.strip(_BLANK) for cell in _split(line, separator)]
            candidates.append((above, separator, [_BY_FOLDED.get(c.casefold(), c) for c in cells]))
    above, separator, header = max(candidates, key=lambda found: len({*found[2]} & {*NAMES}))
    lacking = [name for name in NAMES if name not in header]
    if len(lacking) > len(NAMES) / 2:
        raise Unreadable(
            "is not a file of simulation replicates, or has lost its header; name another file"
        )
    if lacking:
        table_alone = set(lacking) <= {"format", "settings"}
        remedy = "read it with pandas and pass the frame" if table_alone else "use the original"
        raise Unreadable(f"lacks the columns {lacking}, which run writes; {remedy}")
    if twice := [name for name in NAMES if header.count(name) > 1]:
        raise Unreadable(f"has several columns named {twice[0]!r}; rename all but the original")
    return above, separator, header


def _is_torn(text: str, separator: str, width: int, saved_again: bool) -> bool:
    """Whether a last line with no line end lacks anything else."""
    *_, before, last = text.rsplit("\n", 2)
    if last.count('"') % 2:
        return text.count('"') % 2 == 1
    if saved_again:  # Some programs leave out the empty cells that end a row.
        width = min(width, len(_split(before, separator)) or width)
    return len(_split(last, separator)) < width


def parse_cells(cells: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """The cells as numbers, truth values and text, and whether they have decimal commas."""
    reals = [name for name, kind in COLUMNS.items() if kind == "float64"]
    sample = "".join(cells[reals].head(1000).to_numpy().ravel())
    commas = sample.count(",") > sample.count(".")
    parsed = {}
    for name, kind in {"format": "int64", **COLUMNS, "settings": "object"}.items():
        if name in ("scenario", "method", "term"):
            parsed[name] = cells[name]
            continue
        if kind == "float64" and not commas:
            with suppress(ValueError):  # Numbers as `run` writes them are read all at once.
                text = cells[name].to_numpy()
                parsed[name] = pd.Series(
                    np.where(text == "", "nan", text).astype(float), cells.index
                )
                continue
        codes, distinct = pd.factorize(cells[name].to_numpy())
        values = np.empty(len(distinct), dtype=object)
        for k, cell in enumerate(distinct):
            try:
                values[k] = _value(cell.strip(_BLANK), name, kind, commas)
            except (ValueError, KeyError, OverflowError):
                row = cells.index[codes == k][0]
                raise Unreadable(_bad_cell(cell, name, kind, row, commas)) from None
        parsed[name] = pd.Series(values[codes], cells.index, dtype=object)
    return pd.DataFrame(parsed), commas


def _value(cell: str, name: str, kind: str, commas: bool) -> object:
    if kind != "int64" and cell in _MISSING:
        return np.nan
    if kind == "boolean":
        return _TRUTHS[cell.casefold()]
    if kind == "object":
        return _WORDS[name][_WORDS[name].index(cell.casefold())] if name in _WORDS else cell
    point, other = ",." if commas else ".,"
    if other in cell:
        # 1.386 among decimal commas may be a thousand times too large, unless it is a count.
        decimals = rf"(\{point}\d+)"
        if kind == "int64":
            decimals += "?"
        if not re.fullmatch(rf"[-−]?[1-9]\d{{0,2}}(\{other}\d{{3}})+{decimals}", cell):
            raise ValueError(cell)
    cell = cell.replace(other, "").replace(point, ".").replace("−", "-")
    if kind == "float64":
        return float(cell)
    if not float(cell).is_integer():
        raise ValueError(cell)
    return int(cell) if cell.isdecimal() else int(float(cell))


def _bad_cell(cell: str, name: str, kind: str, row: int, commas: bool) -> str:
    if cell.strip(_BLANK).casefold() == name.casefold():
        return f"has a second header in row {row}; keep the files apart, and summarize a list"
    wanted = {"int64": "a whole number", "float64": "a number", "boolean": "True or False"}
    cause = f"which is not {wanted.get(kind) or f'one of {_WORDS[name]}'}"
    if kind == "float64" and cell.startswith(("#NAME", "=", "Err:")):
        cause = "probably because a spreadsheet took -inf for a formula"
    elif kind == "float64" and re.fullmatch(r"-?[\d.,]+", cell):
        cause += f" with a decimal {'comma' if commas else 'point'}, as the others are"
    return f"has {cell!r} for {name} in row {row}, {cause}; correct it, or use the original"
