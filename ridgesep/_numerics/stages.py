"""One stage of progress for a job whose steps are themselves fits or searches."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context

from . import progress


class _Steps:
    """Hears the steps, and tells whoever listened before only that they are alive."""

    def __init__(self) -> None:
        self._outside = copy_context()

    def begin(self, label: str, total: int) -> None:
        self.finish(0)

    def advance(self, count: int) -> None:
        self.finish(0)

    def finish(self, count: int) -> None:
        self._outside.copy().run(progress.advance, count)


@contextmanager
def stage(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives the function that reports finished units."""
    progress.begin(label, total)
    with progress.listening(steps := _Steps()):
        yield steps.finish
