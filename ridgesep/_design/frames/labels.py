"""Labels of clusters, matched sets and folds that are probably mistakes.

A label spelled in two ways splits a cluster, and a marker for "missing" joins strangers into one.
Neither shows in the output, so both get a warning. The labels are used as they were given.

Unlike a factor's levels, labels may be many, and neighbours such as "P1041" and "P1042" are
different by design. So only spellings of the very same text count, and a number such as 999 counts
as a marker only if it does not fit in with the other labels.
"""

import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from ..._common.messages import counted, listing
from ..._common.warning_classes import DataWarning, warn
from ..._numerics.arrays import Array
from .typos import means_missing, undecorated

_CODES = [0, 9, 99, 888, 998, 999, 8888, 9998, 9999, 99_999, 999_999, 9_999_999, 99_999_999]
_CODES += [999_999_999, -1, -7, -8, -9, -88, -99, -999, -9999]
# As a factor's level these may be an answer, but they name no cluster.
_NO_LABEL = {"none", "nil"}
# The zeros that pad a number: at the start, after a prefix of letters, or after a separator.
_PADDING = re.compile(r"(^[^\W\d]*|[-_/ ][^\W\d]*)0+(?=\d)")
_ZERO_DECIMALS = re.compile(r"^(\d+)\.0+$")
_DASHES = re.compile("[\u2010-\u2015\u2212]")
_MIXED_CASE = re.compile(r"[a-z]\d*[A-Z]")
# A code lies apart if its distance from the other numbers is this many times their widest gap.
_APART = 4
# Fewer labels than this do not show what an ordinary label is like.
_ENOUGH = 20
_MOST_SHOWN = 5


def warn_of_labels(column: pd.Series, option: str, source: str | None, unit: str) -> None:
    """Point out labels that are probably one label, or that stand for a missing one.

    ``column`` is tidy, and has no missing values. ``source`` is its name, if ``option`` was given
    one. ``unit`` is what the rows with one label make, such as "cluster".
    """
    codes, found = pd.factorize(column)
    labels, rows = found.tolist(), np.bincount(codes)
    what = f"The column {source!r} in {option}" if source else option
    texts = {
        k: unicodedata.normalize("NFKC", label)
        for k, label in enumerate(labels)
        if isinstance(label, str)
    }

    if twins := _twins(texts):
        shown = "; ".join(listing(labels[k] for k in group) for group in twins[:_MOST_SHOWN])
        if len(twins) > _MOST_SHOWN:
            shown += f"; and {len(twins) - _MOST_SHOWN:,} more"
        warn(
            f"{what} has labels that differ only in letter case, spaces, punctuation, zeros or an "
            f"added note: {shown}. Each is taken as a {unit} of its own. If they are the same, "
            "spell them alike, for example with .str.lower() or .replace().",
            DataWarning,
        )

    if markers := [*_words_for_missing(texts, rows), *_codes_for_missing(labels, rows)]:
        shown = ", ".join(
            f"{labels[k]!r} ({counted(rows[k], 'row')})" for k in markers[:_MOST_SHOWN]
        )
        warn(
            f"{what} has the label {shown}, which may mean missing. Rows with the same label are "
            f"taken as one {unit}. If it means missing, give those rows their true labels, or "
            "leave them out.",
            DataWarning,
        )


def _twins(texts: dict[int, str]) -> list[list[int]]:
    """The positions of labels that read the same, in groups."""
    # Generated identifiers, such as "aB3x", use the case of a letter to tell people apart.
    mixed = sum(bool(_MIXED_CASE.search(text)) for text in texts.values())
    with_digits = sum(not text.isalpha() for text in texts.values())
    prefixes = {text[:1].casefold() for text in texts.values()}
    generated = len(prefixes) >= _ENOUGH and min(mixed, with_digits) > len(texts) / 4

    groups: dict[str, list[int]] = defaultdict(list)
    known = set(texts.values())
    for k, text in texts.items():
        # A cell may hold a label and then, after a line break or a tab, a note.
        if not text.isprintable() and (first := re.split("[\n\r\t]", text)[0].strip()) in known:
            text = first
        groups[text if generated else _spelling(text)].append(k)
    return [group for key, group in groups.items() if key and len(group) > 1]


def _spelling(text: str) -> str:
    """What is left of a label without its case, its decoration and its padding with zeros."""
    if text.isalnum():
        text = text.casefold()
    else:
        text = undecorated(_ZERO_DECIMALS.sub(r"\1", _DASHES.sub("-", text)))
    if "0" in text:
        return _PADDING.sub(lambda found: found[1], text)
    return text


def _words_for_missing(texts: dict[int, str], rows: Array) -> list[int]:
    found = []
    for k, text in texts.items():
        if not means_missing(text) and text.casefold() not in _NO_LABEL:
            continue
        # Among many codes of the same form, "NA" may be Namibia, or someone's initials.
        alike = sum(len(other) == len(text) and other.isalpha() for other in texts.values())
        ordinary = text.isalpha() and len(text) <= 4 and alike > max(_ENOUGH, len(texts) / 2)
        if not ordinary or _is_outsized(k, rows):
            found.append(k)
    return found


def _codes_for_missing(labels: list[Any], rows: Array) -> list[int]:
    if not labels or not isinstance(labels[0], str | int | float) or isinstance(labels[0], bool):
        return []
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce").to_numpy(float, na_value=np.nan)
    is_code = np.isin(numbers, _CODES)
    others = np.unique(numbers[np.isfinite(numbers) & ~is_code])
    if is_code.all():
        return []
    return [
        k
        for k in np.flatnonzero(is_code).tolist()
        if _lies_apart(numbers[k], others) or _is_outsized(k, rows)
    ]


def _lies_apart(code: float, others: Array) -> bool:
    """Whether a number is no part of the run of the ``others``, which are sorted."""
    if not len(others):  # The other labels are all text.
        return True
    if code < 0:
        return bool(others[0] >= 0)
    if code < 10 and len(others) < 3:
        return False
    distance = max(code - others[-1], others[0] - code)
    return bool(distance > _APART * np.diff(others).max(initial=1))


def _is_outsized(k: int, rows: Array) -> bool:
    """Whether a label has more rows than any other, by a margin that their spread rules out."""
    others = np.delete(rows, k)
    if len(others) < _ENOUGH:
        return False
    spread = others.max() - np.median(others)
    return bool(rows[k] > others.max() + max(2 * spread, 1))
