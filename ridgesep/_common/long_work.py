"""Work that will take minutes says so early, and names a cheaper way.

The time is not predicted from the size of the data. It is measured: once some of a stage's units
are done, their pace tells how long the rest will take.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._numerics import progress
from .messages import counted
from .quiet import is_quiet, quiet
from .warning_classes import TuningWarning, warn

# In seconds: work that is worth a warning, and how long a stage runs before its pace is believed.
LONG, _SETTLED = 60.0, 2.0
_UNITS = (("day", 86_400), ("hour", 3_600), ("minute", 60))

_timed = ContextVar("timed", default=False)


class _Stopwatch:
    """Listens to the progress, passes it on to the ``outer`` listener, and warns at most once."""

    def __init__(self, work: str, cheaper: str, outer: progress.Listener | None) -> None:
        self._work, self._cheaper, self._outer = work, cheaper, outer
        self._silent = is_quiet()
        self._started = self._stage_started = time.monotonic()
        self._total = self._done = 0

    def begin(self, label: str, total: int) -> None:
        self._stage_started, self._total, self._done = time.monotonic(), total, 0
        if self._outer:
            self._outer.begin(label, total)

    def advance(self, count: int) -> None:
        if self._outer:
            self._outer.advance(count)
        if self._silent:
            return
        self._done += count
        now = time.monotonic()
        spent = now - self._stage_started
        if count and spent > _SETTLED:
            left = spent * (self._total - self._done) / self._done
            if left > LONG:
                self._warn(f"at this pace the rest will take about {_in_words(left)}")
        elif not count and now - self._started > LONG:
            self._warn(f"it has taken {_in_words(now - self._started)} so far")

    def _warn(self, how_long: str) -> None:
        self._silent = True
        # The steps of the work may have been silenced, but this warning is about all of it.
        with quiet(False):
            warn(f"{self._work}, and {how_long}. {self._cheaper}", TuningWarning)


def _in_words(seconds: float) -> str:
    unit, length = next((pair for pair in _UNITS if seconds > 2 * pair[1]), _UNITS[-1])
    return counted(round(seconds / length), unit)


@contextmanager
def warning_if_long(work: str, cheaper: str) -> Iterator[None]:
    """Time the progress that is reported inside. If blocks are nested, the outermost speaks."""
    if _timed.get():
        yield
        return
    token = _timed.set(True)
    try:
        with progress.listening(_Stopwatch(work, cheaper, progress.listener())):
            yield
    finally:
        _timed.reset(token)
