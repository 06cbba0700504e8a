"""Lets long computations say how far they are, without knowing who listens."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol


class Listener(Protocol):
    def begin(self, label: str, total: int) -> None: ...

    def advance(self, count: int) -> None: ...


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def begin(label: str, total: int) -> None:
    """Start a stage of ``total`` units of work."""
    if listener := _listener.get():
        listener.begin(label, total)


def advance(count: int = 0) -> None:
    """Report finished units; 0 only says that the work is alive."""
    if listener := _listener.get():
        listener.advance(count)
