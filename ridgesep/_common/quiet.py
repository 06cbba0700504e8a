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
_users = 0  # open blocks, in all threads
_own: Any = None  # the list of filters to which ours was added


class _InQuietThread(type):
    """A metaclass whose class matches every warning, but only in a thread that has asked for
    silence.
    """

    def __subclasscheck__(cls, category: type) -> bool:
        return is_quiet()


class _Silenced(Warning, metaclass=_InQuietThread):
    """Stands for every warning that a quiet thread issues."""


@contextmanager
def filters_kept() -> Iterator[None]:
    """Install our filter, and restore the process's own list of filters when the last such block
    ends.

    pandas and others call ``catch_warnings``, which copies that list. Work in threads can leave
    such a copy in place for good.
    """
    global _users, _own
    with _lock:
        # If the current list lacks our filter, it is not a copy of the one that we changed. The
        # user has installed it, and it is the one to restore.
        if not _users or not _has_ours():
            _own = warnings.filters
        _users += 1
        warnings.simplefilter("ignore", _Silenced)
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                if _has_ours():
                    warnings.filters = _own
                _own[:] = [entry for entry in _own if entry[2] is not _Silenced]


def _has_ours() -> bool:
    return any(entry[2] is _Silenced for entry in warnings.filters)


def is_quiet() -> bool:
    return getattr(_thread, "quiet", False)


@contextmanager
def quiet(silent: bool = True) -> Iterator[None]:
    """Ignore the warnings that this thread issues; or with False, hear them again."""
    with filters_kept():
        before, _thread.quiet = is_quiet(), silent
        try:
            yield
        finally:
            _thread.quiet = before
