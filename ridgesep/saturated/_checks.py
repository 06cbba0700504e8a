"""Checks on the tables, penalties and options."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Table = list[list[int]]


def check_choice(name: str, value: object, choices: tuple[str, str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is unknown. Use {choices[0]!r} or {choices[1]!r}.")


def _as_numbers(name: str, value: ArrayLike, remedy: str) -> NDArray[np.float64]:
    try:
        if not (np.iscomplexobj(value) or np.ma.is_masked(value)):
            return np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name}={value!r} cannot be read as real numbers. {remedy}")


def as_penalties(lam: ArrayLike) -> NDArray[np.float64]:
    remedy = "Pass penalties from 0 to inf."
    lams = _as_numbers("lam", lam, remedy)
    bad = lams[~(lams >= 0)]
    if bad.size:
        raise ValueError(f"lam holds {bad[0]}. {remedy}")
    return lams


def as_table(name: str, table: ArrayLike) -> Table:
    remedy = "Pass one row of counts, [non-events, events], per category."
    counts = _as_numbers(name, table, remedy)
    if counts.ndim != 2 or counts.shape[1] != 2:
        raise ValueError(f"{name} has shape {counts.shape}, not (K, 2). {remedy}")
    rows = counts.tolist()
    for k, row in enumerate(rows):
        if not all(0 <= count < 2**53 and count.is_integer() for count in row):
            raise ValueError(
                f"Row {k} of {name} is {row}. Pass whole, non-negative counts below 2**53."
            )
    if not counts.any():
        raise ValueError(f"{name} has 0 subjects. Pass at least one positive count.")
    return [[int(count) for count in row] for row in rows]
