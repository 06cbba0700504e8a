"""Converts tables and columns of any library to a few plain pandas types, and checks what they
hold.

A column passes through two stages. ``tidy`` trims its text and finds its missing values. When the
incomplete rows are gone, ``plain`` gives it one of four types: bool, int64, float64 or categorical.
"""

import numbers
import unicodedata
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..._common.messages import counted, listing
from ..._numerics.arrays import Array
from .headers import PADDING, loosely, matches

_EXACT_IN_POLARS = ("Int", "UInt", "Decimal", "Datetime", "Struct", "Array", "List", "Object")


def column_names(data: Any, what: str) -> pd.Index:
    """The names of a table's columns, without reading any."""
    if isinstance(data, pd.DataFrame):
        return data.columns
    return pd.Index(_reader(data, what)[0], dtype=object, tupleize_cols=False)


def as_frame(data: Any, what: str, needed: Collection[str] | None = None) -> pd.DataFrame:
    """A pandas frame from one, or from a polars or Arrow table, a dict or a record array.

    Given the names that are ``needed``, other columns are not read, and are left empty.
    """
    if isinstance(data, pd.DataFrame):
        return data
    names, read = _reader(data, what)
    wanted = {loosely(name) for name in needed or ()}
    frame = read([name for name in names if loosely(str(name)) in wanted] or names)
    unread = [name for name in names if name not in frame.columns]
    if unread:
        nothing = pd.arrays.SparseArray(np.full(len(frame), np.nan))
        empty = pd.DataFrame(dict.fromkeys(unread, nothing), frame.index)
        frame = pd.concat([frame, empty], axis=1)
    return frame


def _reader(data: Any, what: str) -> tuple[list[Any], Callable[[list[Any]], pd.DataFrame]]:
    """A table's column names, and a function that reads some of those columns into a frame."""
    if hasattr(data, "get_columns"):
        return data.columns, lambda some: pd.DataFrame({n: as_series(data[n]) for n in some})
    if hasattr(data, "to_pandas") and hasattr(data, "column_names"):
        stored = (data.schema.pandas_metadata or {}).get("index_columns", [])
        names = [name for name in data.column_names if name not in stored]
        return names, lambda some: _from_arrow(data, some, names)
    if hasattr(data, "to_pandas"):
        frame = pd.DataFrame(data.to_pandas())
        return list(frame.columns), lambda _: frame
    if isinstance(data, pd.Series):
        data = data.to_dict()
    if isinstance(data, Mapping):
        return list(data), lambda some: _from_dict({name: data[name] for name in some}, what)
    if fields := getattr(getattr(data, "dtype", None), "names", None):
        return list(fields), lambda some: _from_dict({name: data[name] for name in some}, what)
    remedy = "Read a file first, for example with pandas.read_csv."
    raise ValueError(
        f"{what} is a {type(data).__name__}, but must be a DataFrame or a dict of columns. "
        + ("Call .collect() on it." if hasattr(data, "collect") else remedy)
    )


def _from_arrow(table: Any, some: list[str], names: list[str]) -> pd.DataFrame:
    every = table.column_names
    index = table.select([j for j, name in enumerate(every) if name not in names]).to_pandas().index
    columns = [as_series(table.column(j)).rename(n) for j, n in enumerate(every) if n in some]
    frame = pd.concat(columns, axis=1) if columns else pd.DataFrame(index=index)
    return frame.set_axis(index) if len(index) == len(frame) else frame


def _from_dict(data: dict[Any, Any], what: str) -> pd.DataFrame:
    columns = {}
    for name, values in data.items():
        if len(getattr(values, "shape", ())) > 1:
            raise ValueError(f"Column {name!r} has the shape {values.shape}. Give one value a row.")
        labelled = isinstance(values, pd.Series | Mapping) or not pd.api.types.is_list_like(values)
        columns[name] = values if labelled else as_series(values).array
    sizes = {name: len(c) for name, c in columns.items() if pd.api.types.is_array_like(c)}
    if len({n for name, n in sizes.items() if not isinstance(columns[name], pd.Series)}) > 1:
        raise ValueError(f"The columns of {what} differ in length: {sizes}. Make them equal.")
    single = not any(map(pd.api.types.is_list_like, columns.values()))
    return pd.DataFrame(columns, index=[0] if single else None)


def as_series(values: Any) -> pd.Series:
    if isinstance(values, pd.Series):
        return _native(values)
    library = type(values).__module__.partition(".")[0]
    if library == "pyarrow":
        return _native(pd.Series(pd.arrays.ArrowExtensionArray(values)))
    if library == "polars":
        kind = type(values.dtype).__name__
        if kind == "Enum":
            return pd.Series(pd.Categorical(values.to_list(), values.dtype.categories.to_list()))
        # NumPy would round whole numbers that have gaps, and lacks the other types.
        whole = values.dtype.is_integer() and "128" not in kind and not values.null_count()
        if kind.startswith(_EXACT_IN_POLARS) and not whole:
            return pd.Series(values.to_list(), dtype=None if kind == "Datetime" else object)
        values = values.to_numpy()
    return _native(pd.Series(values))


def _native(column: pd.Series) -> pd.Series:
    """The column in one of pandas' ordinary types, if it has an unusual one."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        return column if dtype.isnative else column.astype(dtype.newbyteorder("="))
    if isinstance(dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if dtype.kind == "f":  # Here NaN need not count as missing.
        values = column.to_numpy(dtype=float, na_value=np.nan)
    elif not isinstance(dtype, pd.ArrowDtype):
        return column
    elif hasattr(arrow := column.array.__arrow_array__(), "chunks") and (
        hasattr(arrow.type, "index_type")
    ):
        # Each chunk has a dictionary of its own, which may hold a value twice, or a null.
        levels = [level for chunk in arrow.chunks for level in chunk.dictionary.to_pylist()]
        known = pd.Series(levels, dtype=object).dropna().drop_duplicates().infer_objects()
        decoded = arrow.cast(arrow.type.value_type).to_pandas(integer_object_nulls=True)
        values = pd.Categorical.from_codes(
            pd.Index(known).get_indexer(decoded), known, arrow.type.ordered
        )
    elif str(arrow.type).startswith(("timestamp", "duration")):
        values = arrow.to_pandas().array
    elif str(arrow.type).startswith(("int", "uint", "bool", "string", "large_string")) and (
        "view" not in str(arrow.type)
    ):
        return column
    else:
        values = np.fromiter(arrow.to_pylist(), object, len(arrow))
    return pd.Series(values, column.index, name=column.name)


def column_of(frame: pd.DataFrame, name: Any) -> pd.Series:
    """The column with this name, but for invisible differences. Several matches are an error."""
    labels = matches(name, frame.columns) or [name]
    column = frame[labels[0]]
    if len(labels) > 1 or isinstance(column, pd.DataFrame):
        which = f" ({listing(labels)})" if len(labels) > 1 else ""
        raise ValueError(
            f"The data have several columns named {name!r}{which}. Rename all but one."
        )
    return _native(column)


def tidy(column: pd.Series) -> tuple[pd.Series, Array]:
    """The column with its text trimmed and made categorical, and which values are missing."""
    column = _native(column)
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
        if any(isinstance(level, complex | np.complexfloating) for level in trimmed):
            raise ValueError(
                f"Column {column.name!r} holds complex numbers. Take their real part or size."
            )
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
    return unicodedata.normalize("NFC", PADDING.sub("", level)) or None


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
    if kind in "iu" and column.dtype != np.int64 and len(column) and not _fits(column):
        return _as_floats(column)
    # Narrow integers are widened, since they overflow silently in a formula's arithmetic.
    target = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64}.get(kind)
    return column if target is None or column.dtype == target else column.astype(target)


_REAL = numbers.Real | Decimal | np.bool_


def _fits(whole: pd.Series) -> bool:
    return int(whole.min()) >= -(2**63) and int(whole.max()) < 2**63


def _as_floats(whole: pd.Series) -> pd.Series:
    """Convert whole numbers that need more than 64 bits to floats, unless rounding would merge two
    of them.
    """
    rounded = whole.astype(np.float64)
    if rounded.nunique() < whole.nunique():
        raise ValueError(
            f"Column {whole.name!r} holds numbers such as {whole.max()}, which are too long to "
            "tell apart. Subtract a constant, or use .astype('category') if they are labels."
        )
    return rounded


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
            f"{what} must hold numbers, but holds {listing(odd_values(column), 5)}. Convert it, "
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


def odd_values(column: pd.Series) -> list[Any]:
    """Distinct values, with those that do not read as numbers first."""
    values = pd.Series(column.dropna().unique()[:10_000], dtype=object)
    readable = pd.to_numeric(values.astype(str), errors="coerce").notna()
    return [*values[~readable], *values[readable]]
