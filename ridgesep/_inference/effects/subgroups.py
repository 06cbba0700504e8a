"""What ``by=`` asks for, and who is in each of its subgroups."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._design.problems.design import Design
from ..._design.variables.description import Variable
from ..._numerics.arrays import Array

By = str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]] | None


@dataclass(frozen=True, eq=False)
class Subgroup:
    """``key`` has the subgroup's value of each variable in ``by=``, and ``rows`` its members in
    each data set.

    ``fixed`` has the variables that ``by=`` sets to a value for everyone, with those values.
    """

    key: tuple[Any, ...]
    fixed: tuple[tuple[str, Any], ...]
    rows: list[Array]


def listed_values(variable: Variable, values: Any, option: str) -> list[Any]:
    """The checked values of a variable that an option gives, always as a list."""
    several = isinstance(values, Iterable) and not isinstance(values, str | bytes)
    listed = list(values) if several and variable.find(values) is None else [values]
    if not listed:
        raise ValueError(f"{option} lists no value of {variable.name!r}. Give at least one.")
    return [variable.checked(value, option) for value in listed]


def read_by(design: Design, own: Variable, by: By, new: bool) -> dict[str, list[Any] | None]:
    """For each variable in ``by=``, the values to set it to, or None if its levels define
    subgroups.

    If there are ``new`` data, a column of those that is not in the model may define subgroups too.
    """
    found: dict[str, list[Any] | None] = {}
    items = [] if by is None else by if isinstance(by, list | tuple) else [by]
    for item in items:
        for name, values in item.items() if isinstance(item, Mapping) else [(item, None)]:
            variable = design.variables.get(name)
            if variable is None and values is None and new and isinstance(name, str):
                found[name] = None
                continue
            try:
                variable = design.variables.require(name, "by=")
            except ValueError as error:
                remedy = (
                    " For a column outside the model, pass the frame as data=."
                    if values is None
                    else ""
                )
                raise ValueError(f"{error}{remedy}") from None
            if (variable is own and values is not None) or variable.name in found:
                raise ValueError(
                    f"by= names {variable.name!r}, which is named twice, or is the variable itself "
                    f"with values. Name it once, and choose the variable's own values with at=."
                )
            found[variable.name] = (
                None if values is None else listed_values(variable, values, "by=")
            )
    return found


def find_members(
    present: Array, columns: list[tuple[pd.Series, list[Any]]]
) -> dict[tuple[int, ...], Array]:
    """The rows of each subgroup, among those marked ``present``.

    Each of ``columns`` has the rows' labels and the list of levels. A subgroup's key has the
    position of its level in each of those lists.
    """
    cells: dict[tuple[int, ...], Array] = {(): np.flatnonzero(present)}
    for labels, levels in columns:
        codes = pd.factorize(labels, use_na_sentinel=False)[0]
        seen = labels.iloc[np.unique(codes, return_index=True)[1]]
        place = np.full(len(seen), -1)
        for k, level in enumerate(levels):
            place[(seen == level).to_numpy(dtype=bool)] = k
        cells = {
            (*cell, int(k)): rows[own]
            for cell, rows in cells.items()
            for k, own in pd.Series(rows).groupby(place[codes[rows]]).indices.items()
        }
    return cells
