"""Which columns were imputed, as far as the pooled data sets tell."""

from collections.abc import Sequence

import pandas as pd

from ..._design.inputs.data import Data


def imputed_columns(each: Sequence[Data]) -> list[str]:
    """The columns that differ between the data sets. The list is empty if that cannot be told."""
    first, *others = map(_columns, each)
    found = {name for other in others for name in _differing(first, other)}
    return [name for name in first if name in found]


def _columns(data: Data) -> pd.DataFrame:
    columns, time = _model_columns(data), data.family.person_time(data)
    name = data.family.time_column(data)
    if time is not None and name is not None and name not in columns:
        columns[name] = time
    return columns


def _model_columns(data: Data) -> pd.DataFrame:
    if data.coder:
        return pd.DataFrame({n: c.to_numpy() for n, c in data.coder.columns.items()}, data.index)
    columns = dict(zip(data.names, data.exog.T, strict=True))
    varying = {name: column for name, column in columns.items() if (column != column[0]).any()}
    return pd.DataFrame({data.outcome.name: data.events} | varying, data.index)


def _differing(one: pd.DataFrame, other: pd.DataFrame) -> list[str]:
    """The columns in which two data sets differ.

    The rows are paired by label and by position, and the pairing with fewer differences counts,
    since a wrong pairing makes every column differ. If both are wrong, the columns' frequencies are
    compared.
    """
    names, pairings = [name for name in one if name in other], []
    if one.index.is_unique and other.index.is_unique:
        shared = one.index.intersection(other.index)
        if len(shared):
            pairings.append((one.loc[shared], other.loc[shared]))
    if len(one) == len(other):
        pairings.append((one, other))
    found = [[n for n in names if (a[n].to_numpy() != b[n].to_numpy()).any()] for a, b in pairings]
    if len(fewest := min(found, key=len, default=names)) < len(names):
        return fewest
    if len(one) != len(other):
        return []
    return [
        n for n in names if one[n].value_counts().to_dict() != other[n].value_counts().to_dict()
    ]
