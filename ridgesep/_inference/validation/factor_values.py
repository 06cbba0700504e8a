"""The levels and numbers in each row of a formula's model, before any contrast has coded them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._design.formulas.parsing import column_in
from ..._design.inputs.data import Data
from ..._numerics.arrays import Array


class FactorValues(NamedTuple):
    """One expression of a formula.

    If it has ``levels``, ``values`` holds the position of each row's level. If it is a number or a
    spline, ``levels`` is empty, and ``values`` has the shape (rows, columns).
    """

    code: str
    levels: tuple[Any, ...]
    values: Array

    @property
    def name(self) -> str:
        return column_in(self.code) or self.code


def read_factors(data: Data) -> list[FactorValues]:
    """The formula's expressions, those with levels first.

    The list is empty if none has levels, or if there is no formula that can be evaluated: the model
    was fitted on arrays, or was loaded without the functions that its formula calls.
    """
    coder = data.coder
    if coder is None or not coder.formula.factors:
        return []
    try:
        levels = {f.code: info.categories or () for f, info in coder.info.factor_infos.items()}
        if coder.names != data.names or not any(levels.values()):
            return []
        values = {code: coder.evaluate(code, coder.columns, coder.index)[0] for code in levels}
    except ValueError:
        return []
    factors, numbers = [], []
    for code in dict.fromkeys(coder.formula.factors):
        if levels[code]:
            codes, seen = pd.factorize(values[code])
            position = {level: k for k, level in enumerate(levels[code])}
            own = np.array([position[level] for level in seen])[codes]
            factors.append(FactorValues(code, levels[code], own))
        else:
            own = np.asarray(values[code], dtype=float).reshape(len(coder.index), -1)
            numbers.append(FactorValues(code, (), own))
    return factors + numbers


def rank_rows(data: Data) -> Array | None:
    """Each row's rank by its values, equal for equal rows; ``None`` if there is no factor.

    Random folds and resamples are drawn in this order. The design's own order depends on the
    coding, so with it another reference level would get other draws from the same seed. For an
    additive model in the default coding, the two orders agree.
    """
    factors = read_factors(data)
    if not factors:
        return None
    keys, distinct = [], []
    for factor in factors:
        if factor.levels:
            # Indicator columns sort the first level first, and then the others from the last.
            keys.append(-_sorted_ranks(factor.levels)[factor.values] % len(factor.levels))
            distinct.append(2)
        else:
            keys += list(factor.values.T)
            distinct += [len(np.unique(column)) for column in factor.values.T]
    keys = [keys[j] for j in np.argsort(-np.array(distinct), kind="stable")]
    if data.offset is not None:
        keys.append(data.offset)
    order = np.lexsort(keys[::-1])
    differs = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    rank = np.empty(len(order), dtype=np.intp)
    rank[order] = np.append(0, differs.cumsum())
    return rank


def _sorted_ranks(levels: tuple[Any, ...]) -> Array:
    positions = range(len(levels))
    try:
        order = sorted(positions, key=lambda k: levels[k])
    except TypeError:  # Numbers and text among the levels of one factor.
        order = sorted(positions, key=lambda k: str(levels[k]))
    return np.argsort(order)
