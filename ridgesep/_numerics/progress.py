"""Lets a long computation report how far it is, without knowing who listens.

The listener may be a progress bar, or the stopwatch that warns of work that will take minutes.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Protocol


class Listener(Protocol):
    def begin(self, label: str, total: int) -> None: ...

    def advance(self, count: int) -> None: ...


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(new: Listener | None) -> Iterator[None]:
    token = _listener.set(new)
    try:
        yield
    finally:
        _listener.reset(token)


def listener() -> Listener | None:
    """Whoever is listening now."""
    return _listener.get()


def begin(label: str, total: int) -> None:
    """Start a stage of ``total`` units of work."""
    if current := listener():
        current.begin(label, total)


def advance(count: int = 0) -> None:
    """Report finished units; 0 only says that the work is alive."""
    if current := listener():
        current.advance(count)


class _Steps:
    """Listens to an inner loop's steps.

    The enclosing progress bar is refreshed, but does not advance.
    """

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
    """A stage whose units are long pieces of work, which report progress of their own.

    That inner progress is kept from the listener. Call the function that this yields with the
    number of units that have finished.
    """
    begin(label, total)
    with listening(steps := _Steps()):
        yield steps.finish
