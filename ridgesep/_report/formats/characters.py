"""Text that may hold any character, made safe to print and measured."""

import re
import textwrap
import unicodedata

_BREAKS = re.compile(r"\r\n|[\t-\r\x85\u2028\u2029]")
# Control characters, those that turn the direction of all that follows, and those that XML forbids.
_UNSEEN = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """On one line, and with other control characters spelled out as Python spells them."""
    return _UNSEEN.sub(lambda found: ascii(found[0])[1:-1], _BREAKS.sub(" ", text))


def width(text: str) -> int:
    """Columns on a terminal."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def pad(text: str, size: int, left: bool = True) -> str:
    gap = " " * (size - width(text))
    return text + gap if left else gap + text


def wrap(text: str, size: int, indent: str) -> list[str]:
    return textwrap.wrap(
        text, size, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
