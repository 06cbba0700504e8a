"""Values as JSON, so that what is stored depends on no library's internals.

None, truth values, finite numbers, strings and lists stay as they are. Any other value becomes
``{"tag": content}``, or raises ``Unstorable``. The JSON is strict, so NaN and the infinities have a
tag too. The tags are a part of the storage format: add new ones freely, but never change the
meaning of one.
"""

import base64
import datetime
import importlib
import math
import sys
import uuid
from collections.abc import Callable
from decimal import Decimal
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd


class Unstorable(ValueError):
    """A value that has no stored form."""


def encode(value: Any) -> Any:
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": [str(value)]}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    tag, content = _tagged(value)
    return {tag: encode(content)}


def decode(stored: Any) -> Any:
    if isinstance(stored, list):
        return [decode(item) for item in stored]
    if isinstance(stored, dict):
        ((tag, content),) = stored.items()
        return _READERS[tag](*decode(content))
    return stored


def _tagged(value: Any) -> tuple[str, list[Any]]:
    if isinstance(value, dict):
        return "dict", [list(item) for item in value.items()]
    if isinstance(value, tuple | set):
        return "tuple" if isinstance(value, tuple) else "set", list(value)
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biufMm":
            return "objects", value.tolist()
        text = base64.b64encode(value.tobytes()).decode()
        return "array", [value.dtype.str, list(value.shape), text]
    if isinstance(value, pd.MultiIndex):
        return "multiindex", [value.get_level_values(k) for k in range(value.nlevels)]
    if isinstance(value, pd.Index):
        if isinstance(value, pd.CategoricalIndex):
            # The labels of rows that were not used must not be in the file.
            value = value.remove_unused_categories()
        return "index", [bare_values(value), value.name]
    if isinstance(value, pd.arrays.IntegerArray):
        return "integers", [value.to_numpy(value.dtype.numpy_dtype, na_value=0), value.isna()]
    if isinstance(value, bytes):
        return "bytes", [base64.b64encode(value).decode()]
    if isinstance(value, uuid.UUID):
        return "uuid", [str(value)]
    if isinstance(value, np.datetime64 | np.timedelta64):
        return "scalar", [np.array([value])]
    if isinstance(value, pd.Series):
        return "series", [bare_values(value), value.index]
    if isinstance(value, pd.Categorical):
        return "categorical", [value.codes, value.categories, bool(value.ordered)]
    if isinstance(value, pd.Interval):
        return "interval", [value.left, value.right, value.closed]
    if value is pd.NA or value is pd.NaT:
        return "missing", []
    if isinstance(value, datetime.datetime):
        return "timestamp", [
            value.isoformat(),
            getattr(value.tzinfo, "key", getattr(value.tzinfo, "zone", None)),
        ]
    if isinstance(value, datetime.date | datetime.time):
        return type(value).__name__, [value.isoformat()]
    if isinstance(value, datetime.timedelta):
        return "timedelta", [pd.Timedelta(value).isoformat()]
    if isinstance(value, pd.Period):
        return "period", [str(value), value.freqstr]
    if isinstance(value, Decimal):
        return "decimal", [str(value)]
    if isinstance(value, ModuleType):
        return "import", [value.__name__]
    return "import", _public_home(value)


def bare_values(column: pd.Series | pd.Index) -> Any:
    """The values without labels, in a form that ``encode`` takes."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pd.Categorical(column)
    if column.dtype.kind in "iu" and not isinstance(column.dtype, np.dtype):
        whole = column.to_numpy("u8" if column.dtype.kind == "u" else "i8", na_value=0)
        return pd.arrays.IntegerArray(whole, np.asarray(column.isna()))
    return (
        column.to_numpy() if isinstance(column.dtype, np.dtype) else column.to_numpy(dtype=object)
    )


def _public_home(value: Any) -> list[str]:
    """The public module and the name by which a library's function can be imported again."""
    name = getattr(value, "__name__", "")
    parts = str(getattr(value, "__module__", "")).split(".")
    homes = [".".join(parts[:k]) for k in range(1, len(parts) + 1)]
    for home in ["numpy", "scipy.special", *homes]:
        library = home.split(".")[0] in ("numpy", "scipy", "pandas", "patsy", "math", "builtins")
        if library and "._" not in home and getattr(sys.modules.get(home), name, None) is value:
            return [home, name]
    raise Unstorable(f"{value!r} cannot be saved. Convert it to text or to a number.")


def _import(module: str, name: str | None = None) -> Any:
    found = importlib.import_module(module)
    return found if name is None else getattr(found, name)


def _array(dtype: str, shape: list[int], text: str) -> Any:
    return np.frombuffer(base64.b64decode(text), dtype).reshape(shape).copy()


def _index(values: Any, name: Any) -> pd.Index:
    if values.dtype != object:
        return pd.Index(values, name=name)
    index = pd.Index(list(values), name=name, tupleize_cols=False)
    # Beside a missing value pandas would make floats of whole numbers, and merge large ones.
    return pd.Index(values, dtype=object, name=name) if index.dtype.kind == "f" else index


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


_READERS: dict[str, Callable[..., Any]] = {
    "float": float,
    "bytes": base64.b64decode,
    "uuid": uuid.UUID,
    "integers": pd.arrays.IntegerArray,
    "scalar": lambda array: array[0],
    "dict": lambda *items: dict(items),
    "tuple": lambda *items: items,
    "set": lambda *items: set(items),
    "objects": lambda *items: np.fromiter(items, object, len(items)),
    "array": _array,
    "multiindex": lambda *levels: pd.MultiIndex.from_arrays(levels),
    "index": _index,
    "series": pd.Series,
    "categorical": pd.Categorical.from_codes,
    "interval": pd.Interval,
    "missing": lambda: None,
    "timestamp": _timestamp,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "timedelta": pd.Timedelta,
    "period": pd.Period,
    "decimal": Decimal,
    "import": _import,
}
