"""The CSV file of replicates, which every later release must still open.

Format 1 is UTF-8 with a header and one line for each row. The column ``format`` comes first,
then the columns of the table, then ``settings``: JSON in the first row and empty in the others.
Keeping both in columns, not in a comment or a second file, lets any CSV reader open the file.

The rows of one replicate of one scenario, a *unit*, are appended together. A kill can therefore
leave only a torn last line, with part of its unit before it. Reading ignores both, and resuming
cuts them off and computes that unit again.

To change the columns or their meaning, raise `FORMAT` and go on reading the older ones.
"""

import csv
import io
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from ._table import COLUMNS, from_rows, typed

FORMAT = 1
_HEADER = ",".join(["format", *COLUMNS, "settings"]).encode()

FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class _Contents:
    """The whole units of a file, and the number of bytes up to their end."""

    table: pd.DataFrame
    settings: dict[str, Any] | None
    size: int


def load(path: FilePath) -> pd.DataFrame:
    """Read the replicates that `run` wrote to a file.

    The file is not changed, and may belong to a run that was killed or is still going. A
    replicate that is only partly written is left out.

    Parameters
    ----------
    path : str or path
        The file given to `run` as `out`.

    Returns
    -------
    DataFrame
        As `run` returns it.
    """
    return _parse(Path(path).read_bytes(), path).table


class Store:
    """A file that is open for appending; `table` holds what was in it already."""

    def __init__(self, file: BinaryIO, path: FilePath, settings: dict[str, Any]) -> None:
        file.seek(0)
        contents = _parse(file.read(), path)
        if contents.settings is not None:
            differences = _differences(contents.settings, settings)
            if differences:
                more = f"; and {len(differences) - 5} more" if len(differences) > 5 else ""
                raise ValueError(
                    f"{path} comes from a run with different settings: "
                    f"{'; '.join(differences[:5])}{more}. Use the same settings, or another file."
                )
        file.truncate(contents.size)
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
    *lines, torn = content.split(b"\n")
    if not (lines[0].startswith(b"format,") if lines else (_HEADER + b"\r").startswith(torn)):
        raise ValueError(f"{path} is not a file of simulation replicates; name another file.")
    if len(lines) > 1:
        version = lines[1].partition(b",")[0].decode(errors="replace")
        if version.isdecimal() and int(version) > FORMAT:
            raise ValueError(
                f"{path} has format {version}, and this release reads up to format {FORMAT}; "
                "upgrade ridgesep."
            )
    if lines and lines[0].rstrip(b"\r") != _HEADER:
        raise ValueError(f"{path} is not a file of simulation replicates; name another file.")
    empty = _Contents(from_rows([]), None, 0)
    if len(lines) < 2:
        return empty
    try:
        table, settings = _whole_units(content[: len(content) - len(torn)])
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{path} was changed after it was written ({error}); restore it, or use another file."
        ) from error
    if table.empty:
        return empty
    return _Contents(table, settings, sum(len(line) + 1 for line in lines[: len(table) + 1]))


def _whole_units(content: bytes) -> tuple[pd.DataFrame, dict[str, Any]]:
    # Floats stay text until `typed`: the CSV parser of pandas 2 may miss their last digit.
    kinds: dict[Any, Any] = {n: "object" if k == "float64" else k for n, k in COLUMNS.items()}
    kinds["settings"] = "object"
    frame = pd.read_csv(io.BytesIO(content), dtype=kinds, keep_default_na=False, na_values=[""])
    if len(frame) != content.count(b"\n") - 1:
        raise ValueError("it has blank or broken lines")
    if pd.isna(frame["settings"].iloc[0]):
        raise ValueError("its first row has no settings")
    settings = json.loads(frame["settings"].iloc[0])
    if frame.duplicated(["scenario", "replicate", "method", "term"]).any():
        raise ValueError("it has repeated rows")

    sizes = {
        label: len(scenario["terms"]) * len(settings["methods"])
        for label, scenario in settings["scenarios"].items()
    }
    units = frame.groupby(["scenario", "replicate"], sort=False)
    partial = frame[units["term"].transform("size") != frame["scenario"].map(sizes)]
    whole = len(frame) - len(partial)
    if len(partial) and (partial.index[0] != whole or units.ngroup()[partial.index].nunique() > 1):
        first = partial.iloc[0]
        raise ValueError(f"replicate {first['replicate']} of {first['scenario']!r} lacks rows")
    return typed(frame.iloc[:whole]), settings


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
