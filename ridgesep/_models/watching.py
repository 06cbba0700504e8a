"""Connects the numerics' progress reports to a bar."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._numerics.progress import listening
from .._report.progress import bar

_active = ContextVar("active", default=False)


@contextmanager
def watching(wanted: bool) -> Iterator[None]:
    """The outermost call owns the bar, so its delay counts from the start of the whole job."""
    if _active.get():
        yield
        return
    token = _active.set(True)
    try:
        with bar(wanted) as shown, listening(shown):
            yield
    finally:
        _active.reset(token)
