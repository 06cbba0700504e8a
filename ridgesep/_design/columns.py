"""Frames and columns of any type, made plain, and the checks on what they hold."""

import datetime
import numbers
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._messages import counted, listing
from .._numerics.arrays import Array
from .._warnings import DataWarning, warn

_NUMBER_LIKE = re.compile(r"[<>≤≥=~($€£'\s]*[-+−]?[.,]?\d[\d.,'\s]*(e[-+]?\d+)?\s*[%)€$£-]?", re.I)
_DATE_LIKE = re.compile(
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ][a-z]{3,9}[- ,]+\d{2,4}"
    r"|[a-z]{3,9} \d{1,2}, \d{4})([ T]\d.*)?",
    re.I,
)
_MISSING_LIKE = {"na", "n/a", "n.a.", "#n/a", "nan", "null", "missing", ".", "-", "--", "?"}
_PADDING = re.compile(r"^[\s\ufeff\u200b]+|[\s\ufeff\u200b]+$")


def as_frame(data: Any, what: str) -> pd.DataFrame:
    """A pandas frame from one, or from a polars or Arrow table, a dict or a record array."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "get_columns"):
        data = {column.name: as_series(column) for column in data.get_columns()}
    elif hasattr(data, "to_pandas"):
        return pd.DataFrame(data.to_pandas())
    elif isinstance(data, pd.Series):
        data = data.to_dict()
    if isinstance(data, Mapping):
        single = all(np.ndim(value) == 0 for value in data.values())
        return pd.DataFrame(dict(data), index=[0] if single else None)
    if getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    raise ValueError(
        f"{what} is a {type(data).__name__}, but must be a DataFrame or a dict of columns. "
        "Read a file first, for example with pandas.read_csv."
    )


def as_series(values: Any) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    if type(values).__module__.startswith("polars"):
        if type(values.dtype).__name__ == "Enum":
            return pd.Series(pd.Categorical(values.to_list(), values.dtype.categories.to_list()))
        return pd.Series(values.to_numpy())
    return pd.Series(values)


def column_of(frame: pd.DataFrame, name: Any) -> pd.Series:
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise ValueError(f"The data have several columns named {name!r}. Rename all but one.")
    return column


def tidy(column: pd.Series) -> tuple[pd.Series, Array]:
    """The column with its text trimmed and made categorical, and which values are missing."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufMm":
        return column, pd.isna(column.to_numpy())
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, levels = column.cat.codes.to_numpy(), list(column.cat.categories)
        trimmed = [_trim(level) for level in levels]
        order, ordered = list(dict.fromkeys(trimmed)), column.cat.ordered
    elif column.dtype.kind in "biufMm":
        return column, column.isna().to_numpy()
    else:
        try:
            codes, unique = pd.factorize(column.to_numpy(dtype=object))
        except TypeError:
            raise ValueError(
                f"Column {column.name!r} holds lists or similar objects. Give one value per row."
            ) from None
        trimmed = [_trim(level) for level in unique]
        present = [level for level in trimmed if level is not None]
        if not any(isinstance(level, str) for level in present):
            column = column.where(np.array([v is not None for v in trimmed] + [False])[codes])
            return column, column.isna().to_numpy()
        trimmed = [None if level is None else str(level) for level in trimmed]
        order, ordered = sorted({str(level) for level in present}), False
    position = {level: k for k, level in enumerate(v for v in order if v is not None)}
    codes = np.array([position.get(level, -1) for level in trimmed] + [-1])[codes]
    values = pd.Categorical.from_codes(
        codes, pd.Index(list(position), tupleize_cols=False), ordered
    )
    return pd.Series(values, index=column.index, name=column.name), codes < 0


def _trim(level: Any) -> Any:
    if not isinstance(level, str):
        return level
    # An accented letter has two encodings, which look the same and mean the same.
    return unicodedata.normalize("NFC", _PADDING.sub("", level)) or None


def plain(column: pd.Series) -> pd.Series:
    """A tidy column with no missing values, as bool, int64, float64, or the categories in use."""
    kind = column.dtype.kind
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if kind == "O":
        types = set(map(type, column.to_numpy()))
        for code, wanted in (("b", bool | np.bool_), ("i", numbers.Integral), ("f", _REAL)):
            if all(issubclass(found, wanted) for found in types):
                kind = code
                break
    # Narrow integers are widened, since they overflow silently in a formula's arithmetic.
    target = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64}.get(kind)
    return column if target is None or column.dtype == target else column.astype(target)


_REAL = numbers.Real | Decimal | np.bool_


def is_numeric(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "bif"


def to_numbers(column: pd.Series, what: str, remedy: str = "") -> Array:
    """The values of a plain column that must be numeric and finite."""
    if not is_numeric(column):
        if isinstance(column.dtype, pd.CategoricalDtype) and is_numeric(
            levels := pd.Series(column.cat.categories)
        ):
            return to_numbers(column.astype(levels.dtype), what)
        raise ValueError(
            f"{what} must hold numbers, but holds {listing(_odd_values(column), 5)}. Convert it, "
            f"for example with pandas.to_numeric{remedy}."
        )
    values = column.to_numpy(dtype=float)
    check_finite(values, column.index, what)
    return values


def check_finite(values: Array, index: pd.Index, what: str) -> None:
    if not np.isfinite(values).all():
        bad = np.flatnonzero(~np.isfinite(values))
        raise ValueError(
            f"{what} is {values[bad[0]]} in {counted(len(bad), 'row')} (index "
            f"{listing(index[bad[:5]])}). Correct those values, or remove the rows."
        )


def check_not_negative(values: Array, what: str) -> None:
    if (values < 0).any():
        raise ValueError(
            f"{what} holds negative values, such as {listing(np.unique(values[values < 0])[:3])}. "
            "Weights and counts must be 0 or more."
        )


def _odd_values(column: pd.Series) -> list[Any]:
    """Distinct values, with those that do not read as numbers first."""
    values = pd.Series(column.dropna().unique()[:10_000], dtype=object)
    readable = pd.to_numeric(values.astype(str), errors="coerce").notna()
    return [*values[~readable], *values[readable]]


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
    if _mostly(counts, lambda value: bool(_NUMBER_LIKE.fullmatch(str(value)))):
        raise ValueError(
            f"Column {name!r} is text, but looks like numbers: {listing(_odd_values(column), 5)}. "
            "Convert it (pandas.to_numeric, or decimal= and na_values= in pandas.read_csv), or "
            f"write C({spelled}) to make each value a level."
        )


def _is_date(value: Any) -> bool:
    kinds = datetime.date | datetime.time | datetime.timedelta
    return isinstance(value, kinds) or bool(_DATE_LIKE.fullmatch(str(value)))


def _mostly(counts: pd.Series, test: Any) -> bool:
    """Whether most rows pass the test, or many different values do."""
    passed = np.array([test(value) for value in counts.index])
    marker = np.array([str(value).casefold() in _MISSING_LIKE for value in counts.index])
    return bool(counts[passed].sum() > counts[~marker].sum() / 2 or passed.sum() > 10)


def warn_of_levels(levels: list[Any], name: str) -> None:
    """Point out levels that are probably one level, or no level at all."""
    alike: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            alike.setdefault(level.casefold(), []).append(level)
    if twins := [level for group in alike.values() if len(group) > 1 for level in group]:
        warn(
            f"{name!r} has levels that differ only in letter case: {listing(twins)}. They are "
            "kept apart; if they are the same, merge them with .str.lower().",
            DataWarning,
        )
    if markers := [level for key in alike.keys() & _MISSING_LIKE for level in alike[key]]:
        warn(
            f"{name!r} has the level {listing(markers)}, which is treated as a category. If it "
            "means missing, replace it with NaN, for example with na_values= in pandas.read_csv.",
            DataWarning,
        )
