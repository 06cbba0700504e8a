"""Levels that are probably mistakes.

A penalty gives every level a finite estimate, even one that a single slip of the finger made, so a
typo looks like a finding. Levels are never merged, only pointed out. Real levels are often one
character apart, as in "stage II", "type 1", "ER+" and "atypical", so only a slip within a word
counts, and only in a level that is rare beside the one that it resembles.
"""

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._common.messages import counted, listing
from ..._common.warning_classes import DataWarning, warn
from .columns import odd_values

_NUMBER_LIKE = re.compile(r"[<>≤≥=~($€£'\s]*[-+−]?[.,]?\d[\d.,'\s]*(e[-+]?\d+)?\s*[%)€$£-]?", re.I)
_DATE_LIKE = re.compile(
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ][a-z]{3,9}[- ,]+\d{2,4}"
    r"|[a-z]{3,9} \d{1,2}, \d{4})([ T]\d.*)?",
    re.I,
)
_MISSING_LIKE = {"na", "n/a", "n.a.", "#n/a", "nan", "null", "missing", ".", "-", "--", "?"}
_NO_ANSWER = re.compile(
    r"(\d+[-.:=) ]+(?=[a-z]))?[(<\[]?"  # A codebook's number or a bracket may come first.
    r"(\?+|\.+|-+|n/?a|n/k|#n/a|#value!|#ref!|#null!|missing|blank|unk|unknown|unsure|refused"
    r"|(do ?n['’]?t|do not|does ?n['’]?t|does not|can['’]?t|cannot) (know|remember|recall)"  # noqa: RUF001
    r"|not (known|sure|stated|recorded|reported|available|applicable|answered|asked)"
    r"|no (answer|data|response)|prefer not to (say|answer))"
    r"[)>\].]?"
)
# Punctuation, spaces and markup, but for what parts two numbers, is a sign or starts a fraction.
_DECORATION = re.compile(
    r"</?[a-z]+>|&nbsp;|\x1b\[[\d;]*m|\*\*|(?<=[^\W\d])[-–'’](?=[^\W\d])"  # noqa: RUF001
    r"""|(?<!\d)[\s,;:_]+|[\s.,;:_]+(?!\d)|[!?"`\xad\u200b-\u200d\ufeff\0]"""
)
_WORD = re.compile(r"[^\W\d_]+|\S")
_NUMERAL = re.compile(r"[ivx]+[a-d]?")
_RARER = 4  # A typo has at most a quarter of the subjects of the level that was meant,
_FEW, _SHARE = 3, 0.02  # and no more than these few, or this share of them.


def check_factor(column: pd.Series, name: str, spelled: str) -> None:
    """Refuse to make levels of what is really numbers or dates."""
    if column.dtype.kind in "biuf":
        return
    counts = column.value_counts().head(10_000)
    dates = column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype)
    if dates or _mostly(counts, _is_date):
        raise ValueError(
            f"Column {name!r} holds dates or times, such as {listing(map(str, counts.index[:3]))}. "
            "Convert it to a number, such as years since the study began, or write "
            f"C({spelled}) to make each value a level."
        )
    if _mostly(counts, lambda value: bool(_NUMBER_LIKE.fullmatch(_text(value)))):
        raise ValueError(
            f"Column {name!r} is text, but looks like numbers: {listing(odd_values(column), 5)}. "
            "Convert it (pandas.to_numeric, or decimal= and na_values= in pandas.read_csv), or "
            f"write C({spelled}) to make each value a level."
        )


def _text(value: Any) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return unicodedata.normalize("NFKC", text).strip()


def means_missing(text: str) -> bool:
    """Whether a text is a usual way to write that there is no value, or several such ways."""
    text = " ".join(text.casefold().replace("_", " ").split())
    if text in _MISSING_LIKE or _NO_ANSWER.fullmatch(text):
        return True
    if "/" not in text and " or " not in text:
        return False
    return all(_NO_ANSWER.fullmatch(part.strip()) for part in re.split("/| or ", text))


def _is_date(value: Any) -> bool:
    kinds = datetime.date | datetime.time | datetime.timedelta | pd.Period
    return isinstance(value, kinds) or bool(_DATE_LIKE.fullmatch(_text(value)))


def _mostly(counts: pd.Series, test: Callable[[Any], bool]) -> bool:
    """Whether the values that pass the test are most of the rows, or are more than ten different
    ones.
    """
    passed = np.array([test(value) for value in counts.index])
    marker = np.array([means_missing(_text(value)) for value in counts.index])
    return bool(counts[passed].sum() > counts[~marker].sum() / 2 or passed.sum() > 10)


def warn_of_levels(subjects: Mapping[Any, float], name: str) -> None:
    """Point out levels that are probably one level, or no level at all."""
    texts = {level: _text(level) for level in subjects if isinstance(level, str | bytes)}
    cases = defaultdict(list)
    for level in texts:
        cases[level.casefold() if isinstance(level, str) else level.lower()].append(level)
    if twins := [level for group in cases.values() if len(group) > 1 for level in group]:
        warn(
            f"{name!r} has levels that differ only in letter case: {listing(twins)}. They are "
            "kept apart; if they are the same, merge them with .str.lower().",
            DataWarning,
        )
    if markers := [level for level, text in texts.items() if means_missing(text)]:
        warn(
            f"{name!r} has the level {listing(markers)}, which is treated as a category. If it "
            "means missing, replace it with NaN, for example with na_values= in pandas.read_csv.",
            DataWarning,
        )
    distinct = [max(group, key=lambda level: subjects[level]) for group in cases.values()]
    if slips := dict(_near_repeats({level: subjects[level] for level in distinct})):
        pairs = [
            f"{rare!r} ({counted(round(subjects[rare], 1), 'subject')}) beside {common!r} "
            f"({round(subjects[common], 1):,.12g})"
            for rare, common in list(slips.items())[:5]
        ]
        more = f", and {len(slips) - 5} more" if len(slips) > 5 else ""
        warn(
            f"{name!r} has levels that look mistyped: {', '.join(pairs)}{more}. Each gets an "
            "estimate of its own; if they are the same, merge them with "
            f".replace({dict(list(slips.items())[:5])!r}).",
            DataWarning,
        )


def _near_repeats(subjects: Mapping[Any, float]) -> Iterator[tuple[Any, Any]]:
    """Yield each level that looks like a mistyping of a more common level, together with that
    level.
    """
    by_key: dict[str, Any] = {}
    words: dict[Any, list[str]] = {}
    by_length: dict[int, list[Any]] = defaultdict(list)
    for level in sorted(subjects, key=lambda level: -subjects[level]):
        key = undecorated(_text(level))
        if key and by_key.setdefault(key, level) != level:
            yield level, by_key[key]
            continue
        words[level], count = _words(_text(level)), subjects[level]
        # A cell may hold a level and then, after a line break or a tab, a note.
        noted = by_key.get(undecorated(re.split("[\n\r\t]", _text(level))[0]), level)
        if _is_rare(count, subjects[noted]):
            yield level, noted
            continue
        for common in by_length[len(words[level])]:
            if not _is_rare(count, subjects[common]):
                break
            differing = [(a, b) for a, b in zip(words[level], words[common], strict=True) if a != b]
            if not differing or (len(differing) == 1 and _is_slip(*differing[0])):
                yield level, common
                break
        by_length[len(words[level])].append(level)


def undecorated(text: str) -> str:
    return _DECORATION.sub("", text.casefold())


def _is_rare(count: float, common: float) -> bool:
    return count <= min(common / _RARER, max(_FEW, _SHARE * common))


def _words(text: str) -> list[str]:
    """The words, without accents or case, and each other character. "armB" is two words."""
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFC", letters))
    return _WORD.findall(parted.casefold())


def _is_slip(typed: str, meant: str) -> bool:
    """Whether one letter was swapped, added, lost or changed, in a way that makes no new term."""
    short, long = sorted((typed, meant), key=len)
    alphabetic = all(unicodedata.category(c) == "Ll" for c in long)
    if len(meant) < 3 or not alphabetic or _NUMERAL.fullmatch(typed) or _NUMERAL.fullmatch(meant):
        return False
    k = next((k for k, letter in enumerate(short) if letter != long[k]), len(short))
    if len(long) == len(short):
        swapped = short[:k] + short[k : k + 2][::-1] + short[k + 2 :] == long
        # The first and last letters are what tell "Gambia" from "Zambia" and "arma" from "armb".
        inner = 0 < k < len(long) - 1 and len(long) > 3 and short[k + 1 :] == long[k + 1 :]
        return swapped or (inner and {short[:5], long[:5]} != {"micro", "macro"})
    if long[:k] + long[k + 1 :] != short:
        return False
    doubled = k > 0 and long[k] == long[k - 1]
    negated = k == 0 and long[0] in "an"  # atypical, NSTEMI
    return doubled or (len(meant) > 3 and not negated)


def looks_like_an_identifier(levels: int, subjects: float) -> bool:
    return levels > max(20, subjects / 2)
