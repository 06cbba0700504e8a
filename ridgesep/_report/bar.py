"""A progress bar that appears only when work is slow and someone is watching."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

from .._numerics.progress import listening

DELAY = 2.0
_active = ContextVar("active", default=False)


class Bar:
    """Shows the current stage once the whole job has run for ``DELAY`` seconds."""

    def __init__(self) -> None:
        self._since = time.monotonic()
        self._bar: Any = None
        self.begin("Fitting", 0)

    def begin(self, label: str, total: int) -> None:
        self.close()
        self._label, self._total, self._done = label, total, 0

    def advance(self, count: int) -> None:
        # A total may be an estimate, and the bar must not run past its end.
        count = min(count, self._total - self._done)
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif time.monotonic() - self._since > DELAY:
            self._bar = tqdm(
                desc=self._label,
                total=self._total or None,
                initial=self._done,
                leave=False,
                miniters=0,
                bar_format=None if self._total else "{desc} [{elapsed}]",
            )

    def close(self) -> None:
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
    """The outermost call owns the bar, so its delay counts from the start of the whole job."""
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
