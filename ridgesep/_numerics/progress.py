"""Lets long computations say how far they are, without knowing who listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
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


class _Steps:
    """Hears the steps, and tells whoever listened before only that they are alive."""

    def __init__(self) -> None:
        self._outside = copy_context()

    def begin(self, label: str, total: int) -> None:
        self.finish(0)

    def advance(self, count: int) -> None:
        self.finish(0)

    def finish(self, count: int) -> None:
        self._outside.copy().run(advance, count)


@contextmanager
def stage(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives the function that reports finished units."""
    begin(label, total)
    with listening(steps := _Steps()):
        yield steps.finish
