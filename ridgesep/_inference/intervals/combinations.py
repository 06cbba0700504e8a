"""Linear combinations of the coefficients, from the forms in which users give them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._common.messages import listing
from ..._design.variables.catalog import Variables
from ..._numerics.arrays import Array


def read_combinations(variables: Variables, given: Any) -> tuple[list[str], Array, Array]:
    """The label, the multipliers and the null value of each combination."""
    if isinstance(given, pd.DataFrame):
        return list(map(str, given.index)), *read_combinations(variables, given.to_dict("records"))[
            1:
        ]
    several = isinstance(given, list | tuple | np.ndarray) and not all(
        isinstance(item, int | float | np.number) for item in given
    )
    labels, contrasts, levels = [], [], []
    for item in given if several else [given]:
        rows, level = _read(variables, item)
        if rows.shape[1:] != (len(variables.names),) or not np.isfinite(rows).all():
            raise ValueError(
                f"The combination {item!r} must have one finite multiplier for each of "
                f"{listing(variables.names)}."
            )
        if not rows.any(axis=1).all():
            raise ValueError(f"The combination {item!r} is 0. Give a coefficient a multiplier.")
        for row, z in zip(rows, level, strict=True):
            as_typed = isinstance(item, str) and len(rows) == 1 and "=" not in item
            # A factor's name alone would not say which of its two levels is meant.
            as_typed = as_typed and not (item in variables.terms or variables.get(item))
            labels.append(item if as_typed else _spell(row, z, variables.names))
        contrasts.append(rows)
        levels.append(level)
    return labels, np.vstack(contrasts), np.concatenate(levels)


def _read(variables: Variables, item: Any) -> tuple[Array, Array]:
    if isinstance(item, str) and len(rows := variables.lookup(item) or ()):
        return np.eye(len(variables.names))[list(rows)], np.zeros(len(rows))
    if isinstance(item, str):
        single = {name: rows[0] for name, rows in variables.aliases.items() if len(rows) == 1}
        names = {**single, **{name: j for j, name in enumerate(variables.names)}}
        try:
            read = patsy.DesignInfo(list(names)).linear_constraint(item.replace("`", ""))
        except patsy.PatsyError as error:
            raise ValueError(
                f"The combination {item!r} cannot be read ({error.message}). Write it with the "
                f"names in params: {listing(variables.names, 20)}. A reference level's coefficient "
                "is 0, so leave it out."
            ) from None
        return read.coefs @ np.eye(len(variables.names))[list(names.values())], read.constants[:, 0]
    if hasattr(item, "items"):
        row = np.zeros(len(variables.names))
        for name, multiplier in item.items():
            row[variables.position(name)] += multiplier
        return row[None], np.zeros(1)
    return np.asarray(item, dtype=float)[None], np.zeros(1)


def _spell(row: Array, level: float, names: Sequence[str]) -> str:
    parts = [
        f"{'-' if c < 0 else '+'} {'' if abs(c) == 1 else f'{abs(c):g} * '}{name}"
        for c, name in zip(row, names, strict=True)
        if c
    ]
    parts += [f"{'-' if level > 0 else '+'} {abs(level):g}"] if level else []
    return " ".join(parts).removeprefix("+ ")
