"""Finds the user's code on the call stack, for warnings and for the names in a formula."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from pathlib import Path
from types import FrameType
from typing import Any

_PRIVATE = str(Path(__file__).parents[1] / "_")


def user_frame() -> tuple[FrameType, int]:
    """The nearest frame outside the package, and how far above this function's caller it is."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_PRIVATE)
        or frame.f_globals.get("__name__") in ("functools", "contextlib")
    ):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def user_names() -> Mapping[str, Any]:
    """The variables of the user's code, which a formula may name."""
    frame = user_frame()[0]
    return ChainMap(dict(frame.f_locals), frame.f_globals)
