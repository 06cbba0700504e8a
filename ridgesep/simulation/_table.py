"""The table of replicates: its columns and their types."""

from typing import Any

import pandas as pd

COLUMNS = {
    "scenario": "object",
    "K": "int64",
    "N": "int64",
    "beta1": "float64",
    "noise": "boolean",
    "rng": "int64",
    "replicate": "int64",
    "separation": "object",
    "method": "object",
    "term": "object",
    "true": "float64",
    "estimate": "float64",
    "lower": "float64",
    "upper": "float64",
    "lam": "float64",
    "boundary": "object",
    "converged": "boolean",
    "error": "object",
}


def typed(frame: pd.DataFrame) -> pd.DataFrame:
    """Give the table the same types, and NaN for missing text, wherever it came from."""
    frame = frame[list(COLUMNS)].astype(COLUMNS).reset_index(drop=True)
    for name, kind in COLUMNS.items():
        if kind == "object":
            values = frame[name].to_numpy(copy=True)
            values[pd.isna(values)] = float("nan")
            frame[name] = pd.Series(values, dtype=object)
    return frame


def from_rows(rows: list[tuple[Any, ...]]) -> pd.DataFrame:
    """Make the table from tuples in the order of `COLUMNS`."""
    return typed(pd.DataFrame(rows, columns=list(COLUMNS)))
