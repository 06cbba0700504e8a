"""Work of minutes says so before it starts, and says so once."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..._common.warning_classes import TuningWarning
from ..._tuning.options import LONG, announce

_told = ContextVar("told", default=False)


def forewarn(seconds: float, work: str, cheaper: str) -> None:
    if not _told.get():
        announce(seconds, work, cheaper, TuningWarning)


@contextmanager
def forewarned(seconds: float, work: str, cheaper: str) -> Iterator[None]:
    """The same for a job whose parts would each say it again."""
    forewarn(seconds, work, cheaper)
    token = _told.set(_told.get() or seconds > LONG)
    try:
        yield
    finally:
        _told.reset(token)
