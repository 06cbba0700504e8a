"""A progress bar that appears only when work is slow and someone is watching."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from typing import Any

from tqdm import tqdm

from .._numerics.progress import listening

DELAY, _TICK = 2.0, 0.25
_active = ContextVar("active", default=False)


class Bar:
    """Shows the current stage once the whole job has run for ``DELAY`` seconds.

    A thread keeps it alive through steps that report nothing, such as one large decomposition.
    """

    def __init__(self) -> None:
        self._since, self._lock, self._over = time.monotonic(), threading.RLock(), threading.Event()
        self._bar: Any = None
        self.begin("Working", 0)
        with suppress(RuntimeError):  # Some platforms have no threads.
            threading.Thread(
                target=copy_context().run, args=[self._keep_alive], daemon=True
            ).start()

    def begin(self, label: str, total: int) -> None:
        with self._lock:
            self._clear()
            self._label, self._total, self._done = label, total, 0

    def advance(self, count: int) -> None:
        with self._lock:
            # A total may be an estimate, and the bar must not run past its end.
            count = min(count, self._total - self._done)
            self._done += count
            if self._bar is not None:
                self._bar.update(count)
            elif time.monotonic() - self._since > DELAY and not self._over.is_set():
                self._bar = tqdm(
                    desc=self._label,
                    total=self._total or None,
                    initial=self._done,
                    leave=False,
                    miniters=0,
                    bar_format=None if self._total else "{desc} [{elapsed}]",
                )

    def close(self) -> None:
        self._over.set()
        with self._lock:
            self._clear()

    def _keep_alive(self) -> None:
        with suppress(OSError, ValueError):  # The terminal has gone, and the work goes on.
            while not self._over.wait(_TICK):
                self.advance(0)

    def _clear(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


def watched() -> bool:
    """Whether output goes to a terminal or a notebook."""
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return True
    return bool(getattr(sys.stderr, "isatty", bool)())


@contextmanager
def watching(wanted: bool) -> Iterator[None]:
    """Show a progress bar if it is ``wanted`` and someone is watching.

    If calls are nested, the outermost owns the bar, so that its delay counts from the start of the
    whole job.
    """
    if _active.get():
        yield
        return
    token, shown = _active.set(True), Bar() if wanted and watched() else None
    try:
        with listening(shown):
            yield
    finally:
        _active.reset(token)
        if shown:
            shown.close()
