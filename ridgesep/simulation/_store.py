"""The CSV file of replicates, which every later release must still open.

Format 1 is UTF-8 with a header and one line for each row. The column ``format`` comes first,
then the columns of the table, then ``settings``: JSON in the first row and empty in the others.
Keeping both in columns, not in a comment or a second file, lets any CSV reader open the file.

The rows of one replicate of one scenario, a *unit*, are appended together. A kill can therefore
leave only a torn last line, with part of its unit before it. Reading leaves out both and says
so, and resuming cuts them off and computes that unit again.

To change the columns or their meaning, raise `FORMAT` and go on reading the older ones.
"""

import csv
import io
import json
import os
import re
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from ridgesep import DataWarning

from ._sheet import GUESSED, NAMES, Unreadable, parse_cells, read_sheet
from ._table import from_rows, typed

FORMAT = 1
_HEADER = ",".join(NAMES).encode()

FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class _Contents:
    """The whole units of a file, whether a last one was left out, and the `Sheet`'s changes."""

    table: pd.DataFrame
    settings: dict[str, Any] | None = None
    cut_short: bool = False
    changes: list[str] = field(default_factory=list)


def load(path: FilePath) -> pd.DataFrame:
    """Read the replicates that `run` wrote to a file.

    The file is not changed, and may belong to a run that was killed or is still going. It may
    also have been saved again by a spreadsheet.

    Parameters
    ----------
    path : str or path
        The file given to `run` as `out`.

    Returns
    -------
    DataFrame
        As `run` returns it.

    Warns
    -----
    DataWarning
        If the last replicate is only partly written. It is left out.
    """
    contents = _parse(Path(path).read_bytes(), path)
    if contents.cut_short:
        warnings.warn(
            f"{path} ends within a replicate, which is left out. The run is still going or was "
            "stopped, or the file was cut short; resuming it computes that replicate again.",
            DataWarning,
            stacklevel=2,
        )
    return contents.table


class Store:
    """A file that is open for appending; `table` holds what was in it already."""

    def __init__(self, file: BinaryIO, path: FilePath, settings: dict[str, Any]) -> None:
        file.seek(0)
        content = file.read()
        contents = _parse(content, path)
        if contents.changes:
            raise ValueError(
                f"{path} was saved again by another program, with {', '.join(contents.changes)}, "
                "so rows cannot be added to it. load and summarize still read it. To go on, use "
                "the original, or another file."
            )
        if contents.settings is not None:
            differences = _differences(contents.settings, settings)
            if differences:
                more = f"; and {len(differences) - 5} more" if len(differences) > 5 else ""
                raise ValueError(
                    f"{path} comes from a run with different settings: "
                    f"{'; '.join(differences[:5])}{more}. Use the same settings, or another file."
                )
        lines = content.split(b"\n")[: len(contents.table) + 1] if len(contents.table) else []
        size = sum(len(line) + 1 for line in lines)
        if size > len(content):  # The last row lacks only its line end.
            file.write(b"\n")
        file.truncate(size)
        self.table = contents.table
        self._file = file
        self._settings = settings if contents.settings is None else None

    def append(self, unit: list[tuple[Any, ...]]) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for row in unit:
            settings = ""
            if self._settings is not None:
                text.write(_HEADER.decode() + "\n")
                settings, self._settings = json.dumps(self._settings), None
            # NaN, the one value unequal to itself, is written like None: as an empty field.
            writer.writerow([FORMAT, *(v if v == v else None for v in row), settings])
        self._file.write(text.getvalue().encode())
        self._file.flush()


@contextmanager
def open_store(path: FilePath, settings: dict[str, Any]) -> Iterator[Store]:
    """Create the file, or check that it has these settings and cut off what a kill left."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with open(path, "a+b") as file:
        _lock(file, path)
        yield Store(file, path, settings)


def _lock(file: BinaryIO, path: FilePath) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise ValueError(
            f"Another run is writing to {path}. Wait for it to end, or use another file."
        ) from None
    except OSError:
        pass  # Some cluster file systems have no locks; a lone run is safe without one.


def _parse(content: bytes, path: FilePath) -> _Contents:
    if (_HEADER + b"\r").startswith(content):
        return _Contents(from_rows([]))
    try:
        # A later format may have any columns after its first.
        if first := re.match(rb"format,.*\n(\d+),", content):
            _require_known(int(first[1]))
        return _whole_units(content)
    except Unreadable as error:
        raise ValueError(f"{path} {error}.") from None


def _require_known(version: int) -> None:
    if version > FORMAT:
        raise Unreadable(
            f"has format {version}, and this release reads up to format {FORMAT}; upgrade ridgesep"
        )


def _changed(cause: str) -> Unreadable:
    return Unreadable(
        f"was changed after it was written ({cause}); restore it, or use another file"
    )


def _whole_units(content: bytes) -> _Contents:
    sheet = read_sheet(content)
    frame, commas = parse_cells(sheet.cells)
    changes = sheet.changes + (["decimal commas"] if commas else [])
    # The first row is whole only once its settings are.
    lone = len(frame) == 1 and not (
        changes or sheet.torn or content.endswith((b'}}"', b"\r", b"\n"))
    )
    if frame.empty or lone:
        return _Contents(from_rows([]), None, sheet.torn or lone, changes)
    _require_known(frame["format"].max())
    if len(short := frame.index[frame["converged"].isna() & frame["error"].isna()]):
        raise _changed(f"row {short[0]} is incomplete: it has neither 'converged' nor 'error'")
    settings, sizes = _restore_labels(frame, changes)
    if (twice := frame.duplicated(["scenario", "replicate", "method", "term"])).any():
        raise _changed(f"it has repeated rows, such as row {frame.index[twice][0]}")

    frame = frame.reset_index(drop=True)
    units = frame.groupby(["scenario", "replicate"], sort=False)
    partial = frame[units["term"].transform("size") != frame["scenario"].map(sizes)]
    whole = len(frame) - len(partial)
    if len(partial) and (partial.index[0] != whole or units.ngroup()[partial.index].nunique() > 1):
        first = partial.iloc[0]
        raise _changed(f"replicate {first['replicate']} of {first['scenario']!r} lacks rows")
    cut_short = sheet.torn or whole < len(frame)
    return _Contents(typed(frame.iloc[:whole]), settings if whole else None, cut_short, changes)


def _restore_labels(
    frame: pd.DataFrame, changes: list[str]
) -> tuple[dict[str, Any], dict[str, int]]:
    """Make the labels and the seed those of the settings. Return these, and each unit's size."""
    texts = frame["settings"].dropna()
    if texts.nunique() != 1:
        raise _changed("it has no settings" if texts.empty else "it has the settings of two runs")
    try:
        settings = json.loads(texts.iloc[0])
        terms = {label: list(about["terms"]) for label, about in settings["scenarios"].items()}
        methods, seed = list(settings["methods"]), int(settings["rng"])
    except (ValueError, KeyError, TypeError, AttributeError):
        raise _changed(f"the settings in row {texts.index[0]} are damaged or cut short") from None
    every_term = [term for some in terms.values() for term in some]
    for name, known in (("scenario", list(terms)), ("method", methods), ("term", every_term)):
        spellings = {_bare(label): label for label in known} | {label: label for label in known}
        found = {cell: spellings.get(cell, spellings.get(_bare(cell))) for cell in {*frame[name]}}
        labels = frame[name].map(found).astype(object)
        odd = frame.loc[labels.isna(), name]
        renamed = name != "scenario" and len(found) == len({*known}) and GUESSED not in changes
        if len(odd) and renamed:
            labels = labels.where(labels.notna(), frame[name])
            changes.append(f"the {name} {odd.iloc[0]!r}, which is a new name")
        elif len(odd):
            raise _changed(
                f"the {name} {odd.iloc[0]!r} in row {odd.index[0]} is not among the run's, "
                f"{list(dict.fromkeys(known))[:5]}; was it edited, or saved in another encoding?"
            )
        frame[name] = labels
    # A spreadsheet rounds a long seed, at worst to the three digits of 9.22E+18.
    slack = seed // 100 if seed >= 10**11 else 0
    if odd_seeds := [found for found in {*frame["rng"]} if abs(found - seed) > slack]:
        raise _changed(f"it has rows with rng {odd_seeds[0]}, but the run's is {seed}")
    frame["rng"] = seed
    return settings, {label: len(some) * len(methods) for label, some in terms.items()}


def _bare(label: str) -> str:
    return " ".join(unicodedata.normalize("NFC", label).split())


def _differences(stored: dict[str, Any], asked: dict[str, Any], where: str = "") -> list[str]:
    found = []
    for key in {**stored, **asked}:
        name = f"{where}[{key!r}]" if where else key
        if key not in asked:
            found.append(f"{name} is only in the file")
        elif key not in stored:
            found.append(f"{name} is not in the file")
        elif isinstance(stored[key], dict) and isinstance(asked[key], dict):
            found += _differences(stored[key], asked[key], name)
        elif stored[key] != asked[key]:
            found.append(f"{name} is {stored[key]!r} in the file and {asked[key]!r} now")
    return found
