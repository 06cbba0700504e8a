"""Which level of each exposure a screen compares the others with: the option ``ref=``.

By default it is a factor's first level, or the lower of two numbers, as in a formula. That can turn
a comparison round, as when 1 means yes and 2 means no. The words of a level are never taken as an
instruction, since a guess would change the numbers in silence. They only prompt a warning.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._common.messages import is_number, listing, suggest
from ..._common.warning_classes import DataWarning, warn
from ..._numerics.arrays import Array
from ..frames.columns import column_of, is_numeric, tidy
from ..frames.outcome import says_yes

_ABSENT = re.compile(
    r"(un|non[ _-]?)(exposed|treated|vaccinated|smoker|user)s?|none|never|absent|negative|placebo"
    r"|(no|not|did ?n[o']t)[ _].+",
    re.IGNORECASE,
)
# "No answer" and the like mean missing, and have a warning of their own.
_NO_ANSWER = re.compile(
    r".*(answer|response|known?|sure|recorded|stated|asked|applicable|available|data|done)",
    re.IGNORECASE,
)
_MOST_NAMED = 3


class References:
    """The checked ``ref=``: one level for every exposure that has it, or a dict by exposure.

    ``rows`` marks the rows of the ``frame`` that the screen can use.
    """

    def __init__(
        self, ref: Any, exposures: Sequence[Hashable], frame: pd.DataFrame, rows: Array
    ) -> None:
        self._chosen: dict[Hashable, Any] = {}
        self._doubts: dict[Hashable, tuple[Any, Any]] = {}
        if isinstance(ref, Mapping):
            for label, level in ref.items():
                self._chosen[label] = _checked(label, level, exposures, frame, rows)
        elif ref is not None:
            self._choose_for_all(ref, exposures, frame, rows)

    def of(self, label: Hashable) -> Any:
        """The exposure's reference as its column holds it, or ``None`` for the default."""
        return self._chosen.get(label)

    def review(self, label: Hashable, levels: Sequence[Any]) -> None:
        """Remember an exposure whose default reference, the first of ``levels``, looks wrong."""
        if label not in self._chosen and (likely := _likelier_reference(levels)) is not None:
            self._doubts[label] = _plain(levels[0]), _plain(likely)

    def warn_of_doubts(self) -> None:
        """One warning for all such exposures, with the ``ref=`` that turns them round."""
        if not self._doubts:
            return
        first, *others = self._doubts
        used, likely = self._doubts[first]
        wanted = {label: pair[1] for label, pair in self._doubts.items()}
        remedy = repr({label: _plain(level) for label, level in self._chosen.items()} | wanted)
        if len(wanted) > _MOST_NAMED and len(set(wanted.values())) == 1 and not self._chosen:
            remedy = repr(likely)
        message = f"The reference of {first!r} is {used!r}, so {likely!r} is compared with it."
        if others:
            message += f" The reference of {listing(others, 5)} is in doubt too."
        warn(
            f"{message} If {likely!r} means unexposed, give ref={remedy}. If the reference is "
            "right, name it in ref= to end this warning.",
            DataWarning,
        )

    def _choose_for_all(
        self, ref: Any, exposures: Sequence[Hashable], frame: pd.DataFrame, rows: Array
    ) -> None:
        if pd.api.types.is_list_like(ref):
            raise ValueError(
                f"ref= is a {type(ref).__name__}. Give one level, such as 'placebo', or a dict by "
                "exposure, such as {'arm': 'placebo'}."
            )
        seen = []
        for label in exposures:
            try:
                levels = _levels(frame, label, rows)
            except ValueError:
                continue  # The exposure's own row will say why it cannot be read.
            seen += levels
            if (level := _find(levels, ref)) is not None:
                self._chosen[label] = level
        if not self._chosen:
            remedy = "A number with more than two values is fitted as a slope, and has none."
            if seen:
                remedy = f"Choose from {listing(dict.fromkeys(map(_plain, seen)), 20)}."
            raise ValueError(f"ref={ref!r} is not a level of any exposure. {remedy}")


def _checked(
    label: Hashable, level: Any, exposures: Sequence[Hashable], frame: pd.DataFrame, rows: Array
) -> Any:
    if label not in exposures:
        hint = suggest(str(label), list(map(str, exposures)))
        raise ValueError(f"ref= names {label!r}, which is not one of the exposures. {hint}")
    levels = _levels(frame, label, rows)
    if not levels:
        raise ValueError(
            f"ref= names {label!r}, which has no levels: a number with more than two values is "
            "fitted as a slope. If the values are categories, use .astype('category')."
        )
    if (found := _find(levels, level)) is None:
        raise ValueError(
            f"ref= gives {label!r} the value {level!r}, which is not one of its levels. Choose "
            f"from {listing(map(_plain, levels), 20)}."
        )
    return found


def _levels(frame: pd.DataFrame, label: Hashable, rows: Array) -> list[Any]:
    """A column's levels. A number has none if it has more than two values in the ``rows``."""
    column, absent = tidy(column_of(frame, label))
    if isinstance(column.dtype, pd.CategoricalDtype):
        return list(column.cat.categories)
    if pd.api.types.is_bool_dtype(column):
        return [False, True]
    if is_numeric(column):
        # The other rows may show a value that the rows used lack.
        for values in (column[~absent].unique(), column[rows & ~absent].unique()):
            if len(values) <= 2:
                return sorted(values)
    return []


def _find(levels: Sequence[Any], value: Any) -> Any:
    """The level that is given as it is, or as it prints; ``None`` if there is none."""
    if pd.api.types.is_list_like(value) or pd.isna(value):
        return None
    equal = [level for level in levels if level == value]
    printed = [level for level in levels if str(_plain(level)) == str(value).strip()]
    return next(iter(equal + printed), None)


def _plain(level: Any) -> Any:
    """A level as a user would type it."""
    if isinstance(level, np.generic):
        level = level.item()
    if isinstance(level, float) and level.is_integer():
        return int(level)
    return level


def _means_absent(level: Any) -> bool:
    text = str(level)
    return says_yes(level) is False or bool(
        _ABSENT.fullmatch(text) and not _NO_ANSWER.fullmatch(text)
    )


def _likelier_reference(levels: Sequence[Any]) -> Any:
    """The level that the reference, which comes first, was probably meant to be; or ``None``."""
    if len(levels) < 2 or "" in levels or _means_absent(levels[0]):
        return None
    # Questionnaires code yes and no as 1 and 2, and other files code them as 2 and 1.
    if all(map(is_number, levels)) and list(levels) == [1, 2]:
        return levels[1]
    return next((level for level in levels[1:] if _means_absent(level)), None)
