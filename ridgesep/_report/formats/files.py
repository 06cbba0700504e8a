"""Helpers for Word and Excel files: a clear error if their library is missing, and safe writing."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

File = str | os.PathLike[str] | IO[bytes]


@contextmanager
def needing(package: str, what: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"{what} files need {package}, which the extra 'office' brings: run pip install "
            f"'.[office]' in the ridgesep checkout, or pip install {package}."
        ) from error


def write_whole(target: File, content: bytes) -> None:
    """Write a file so that an old one is replaced only once the new one is complete."""
    if not isinstance(target, str | os.PathLike):
        if not hasattr(target, "write"):
            raise ValueError(f"{target!r} is no place to write. Give a path or a binary file.")
        target.write(content)
        return
    path = Path(os.path.realpath(Path(target).expanduser()))
    draft = path.with_name(f".ridgesep-{secrets.token_hex(6)}.tmp")
    try:
        if path.exists():
            # Fail now if the file is read-only, since os.replace would overwrite it anyway.
            path.open("r+b").close()
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    except OSError as error:
        hint = (
            " (if Word or Excel has it open, close it)"
            if (isinstance(error, PermissionError))
            else ""
        )
        raise type(error)(error.errno, f"{error.strerror or error}{hint}", str(target)) from error
    finally:
        if draft.exists():
            draft.unlink()
