"""Column names: how a formula spells one, and which column a name means."""

import keyword
import re
import unicodedata
from collections.abc import Hashable
from functools import lru_cache

import pandas as pd

from ..._common.messages import listing, suggest

PADDING = re.compile(r"^[\s\0\ufeff\u200b]+|[\s\0\ufeff\u200b]+$")


def spelled(name: object) -> str:
    """A column's name as a formula must write it."""
    text = str(name)
    # Python reads an identifier in its NFKC form, in which the micro sign is a Greek mu.
    stable = re.fullmatch(r"\w+", text) and unicodedata.is_normalized("NFKC", text)
    if stable and text.isidentifier() and not keyword.iskeyword(text):
        return text
    escaped = "".join('\\"' if c == '"' else repr(c)[1:-1] for c in text)
    return f'Q("{escaped}")'


@lru_cache(maxsize=8192)
def loosely(name: str) -> str:
    """A name without the differences that nobody can see: padding, and Unicode's variant forms."""
    return unicodedata.normalize("NFKC", PADDING.sub("", name))


def matches(name: Hashable, columns: pd.Index) -> list[Hashable]:
    """The column labels that a name may mean: the name itself, or else those that look the same."""
    if name in columns:
        return [name]
    labels = list(dict.fromkeys(columns))
    same = [label for label in labels if str(label) == name]
    return same or [label for label in labels if loosely(str(label)) == loosely(str(name))]


def missing_column_hint(name: str, columns: pd.Index) -> str:
    """A sentence with the likely reason why the data have no column of this name."""
    labels = [str(column) for column in columns]
    if len(labels) <= 2 and any(re.search(r"[;\t|]", label) for label in labels):
        return (
            f"The columns are {listing(labels)}, so the file was probably read with the wrong "
            "separator or header row: see sep= and skiprows= in pandas.read_csv."
        )
    if padded := [label for label in labels if loosely(label).strip("\"'") == name]:
        return f"The column {padded[0]!r} has stray characters around its name: rename it."
    if (
        sum(label.startswith("Unnamed: ") for label in labels) > 1
        or len(labels) == 1
        or "sep=" in labels
    ):
        return (
            f"The columns are {listing(labels)}; if the file has lines above its header, see "
            "skiprows= in pandas.read_csv."
        )
    return suggest(name, columns)
