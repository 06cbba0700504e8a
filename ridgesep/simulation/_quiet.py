"""Silence the warnings of one thread, and of no other.

``warnings.catch_warnings`` swaps the filters of the whole process. Two threads that use it restore
them out of turn, and can leave every warning ignored for good. Here one filter is added for as
long as any thread needs it, and its category matches only in the threads that asked for silence.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_thread = threading.local()
_lock = threading.Lock()
# For each open block, the list of filters that the process had when the first one was opened.
_open: list[Any] = []


class _InQuietThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return getattr(_thread, "quiet", False)


class _Silenced(Warning, metaclass=_InQuietThread):
    """Stands for every warning that a quiet thread issues."""


@contextmanager
def filters_kept() -> Iterator[None]:
    """Leave the process with its own list of filters, once the last such block has ended.

    pandas and others call ``catch_warnings``, so work in threads can strand one of their copies.
    """
    with _lock:
        _open.append(_open[0] if _open else warnings.filters)
        warnings.simplefilter("ignore", _Silenced)
    try:
        yield
    finally:
        with _lock:
            filters = _open.pop()
            if not _open:
                filters[:] = [entry for entry in filters if entry[2] is not _Silenced]
                warnings.filters = filters


@contextmanager
def quiet() -> Iterator[None]:
    """Ignore the warnings that this thread issues."""
    with filters_kept():
        before, _thread.quiet = getattr(_thread, "quiet", False), True
        try:
            yield
        finally:
            _thread.quiet = before
