"""Decides which rows are used, from ``subset=`` and the missing values, and counts the others."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..._common.messages import check_choice, counted, listing
from ..._numerics.arrays import Array
from .columns import as_series, column_of, plain, tidy
from .headers import matches, missing_column_hint

Key = TypeVar("Key")


@dataclass(frozen=True)
class Dropped:
    """How many rows were left out, and why.

    ``gaps`` counts the missing values by column. ``uninformative`` counts the rows that the family
    had no use for, and ``blocks`` the whole blocks that were lost, such as matched sets. The keys
    of these two are the reasons, in words.
    """

    subset: int = 0
    missing: int = 0
    weightless: int = 0
    gaps: dict[str, int] = field(default_factory=dict)
    uninformative: dict[str, int] = field(default_factory=dict)
    blocks: dict[str, int] = field(default_factory=dict)

    @classmethod
    def from_saved(cls, fields: Mapping[str, Any]) -> "Dropped":
        """From the fields that any release has saved. Up to 0.3.1, two of them had other names."""
        fields = dict(fields)
        if rows := fields.pop("unmatched", 0):
            fields["uninformative"] = {"in sets without a case or without a control": rows}
        if "sets" in fields:
            fields["blocks"] = fields.pop("sets")
        return cls(**fields)

    @property
    def total(self) -> int:
        return self.subset + self.missing + self.weightless + sum(self.uninformative.values())

    def with_rows(self, reason: str, rows: Array) -> "Dropped":
        """With the ``rows`` that are marked counted as uninformative."""
        return replace(self, uninformative=_added(self.uninformative, reason, int(rows.sum())))

    def with_blocks(self, reason: str, count: int) -> "Dropped":
        return replace(self, blocks=_added(self.blocks, reason, count))


def _added(counts: dict[str, int], reason: str, count: int) -> dict[str, int]:
    if not count:
        return counts
    return counts | {reason: counts.get(reason, 0) + count}


def count_dropped(
    columns: Mapping[str, pd.Series], chosen: Array, keep: Array, sources: Mapping[str, str | None]
) -> Dropped:
    """Count the rows that are not ``chosen`` by the subset, and the chosen ones that have missing
    values.

    ``sources`` has the user's names for the columns that options refer to.
    """
    lost = chosen & ~keep
    gaps = {
        sources.get(k) or k: int(c[lost].isna().sum()) for k, c in columns.items() if lost.any()
    }
    return Dropped(int((~chosen).sum()), int(lost.sum()), gaps={k: n for k, n in gaps.items() if n})


def beside(values: Any, index: pd.Index, what: str, labelled: bool = True) -> pd.Series:
    """Line up an option's values with the data's rows.

    A Series is matched by its index if ``labelled``, and anything else by position.
    """
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series) and labelled and not values.index.equals(index):
        if not (values.index.is_unique and index.isin(values.index).all()):
            raise ValueError(
                f"The index of {what} does not match the data's. Align the two, or pass "
                ".to_numpy() to match them by position."
            )
        return as_series(values).loc[index]
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asanyarray(values)[:, 0]
    if np.ndim(values) != 1 or len(values) != len(index):
        raise ValueError(
            f"{what} has the shape {np.shape(values)}, but the data have "
            f"{counted(len(index), 'row')}. Give one value per row."
        )
    series = as_series(values)
    if series.name is None:
        series = series.rename(what)
    return series if series.index is index else series.set_axis(index)


def named_or_given(values: Any, frame: pd.DataFrame, what: str) -> pd.Series:
    """The column that an option names, or the values that it holds."""
    if not isinstance(values, str):
        return beside(values, frame.index, what)
    if not matches(values, frame.columns):
        hint = missing_column_hint(values, frame.columns)
        raise ValueError(f"{what} names {values!r}, which is not a column of the data. {hint}")
    return column_of(frame, values)


def choose(subset: Any, index: pd.Index) -> Array:
    """The rows that ``subset=`` keeps: it is a mask or a list of index labels."""
    if subset is None:
        return np.ones(len(index), dtype=bool)
    if np.ndim(subset) != 1:
        raise ValueError(
            f"subset={subset!r} is not understood. Give a mask such as data['age'] > 50, or a "
            "list of index labels."
        )
    values = as_series(subset)
    if pd.api.types.infer_dtype(values) == "boolean":
        return beside(subset, index, "subset=").astype("boolean").fillna(False).to_numpy(dtype=bool)
    if len(unknown := values[~values.isin(index)]):
        raise ValueError(f"subset= holds {listing(unknown)}, which the data's index does not.")
    if values.duplicated().any() and index.is_unique:
        raise ValueError(
            "subset= repeats index labels. If it is a mask of 0 and 1, add .astype(bool); to "
            "count rows several times use freq_weights=."
        )
    return index.isin(values)


def complete(
    columns: Mapping[Key, pd.Series], keep: Array, missing: str
) -> tuple[dict[Key, pd.Series], Array]:
    """The tidy columns, and the rows of ``keep`` that have a value in all of them."""
    check_choice("missing", missing, ["drop", "raise", "none"])
    tidied, left = {}, keep.copy()
    for name, column in columns.items():
        tidied[name], absent = tidy(column)
        if missing != "drop" and (absent := absent & keep).any():
            raise ValueError(
                f"{name!r} is missing in {counted(absent.sum(), 'row')} (index "
                f'{listing(column.index[absent][:5])}). Fill those in, or use missing="drop".'
            )
        left &= ~absent
    return tidied, left


def restrict(columns: Mapping[Key, pd.Series], keep: Array) -> dict[Key, pd.Series]:
    """Plain copies of the rows to keep."""
    everything = keep.all()
    return {name: plain(c.copy() if everything else c[keep]) for name, c in columns.items()}


def require_rows(keep: Array, dropped: Dropped) -> None:
    if keep.any():
        return
    gaps = sorted(((count, name) for name, count in dropped.gaps.items()), reverse=True)
    worst = f" ({gaps[0][1]!r} is missing in {gaps[0][0]:,})" if dropped.missing else ""
    raise ValueError(
        f"No rows are left of {len(keep):,}: {dropped.subset:,} are outside subset=, "
        f"{dropped.missing:,} have missing values{worst} and {dropped.weightless:,} have weight or "
        "count 0. Check the data, or take the incomplete columns out of the model."
    )
