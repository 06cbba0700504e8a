"""Makes sure that a formula means for new rows what it meant for the fitted ones."""

import numpy as np
import pandas as pd

from .._messages import listing
from .._numerics.arrays import Array
from . import columns as checks
from .bridge import Factor, unbox
from .formula import bare_name, names_in
from .matrix import Coder, Columns


def conform(coder: Coder, new: Columns, index: pd.Index) -> dict[str, pd.Series]:
    """New rows' columns with the fitted types; a level that was not fitted is an error."""
    _verify(coder)
    columns = dict(new)
    for name, column in new.items():
        old = coder.columns.get(name, column)
        if checks.is_numeric(old) and (
            not checks.is_numeric(column) or (column.dtype == bool) != (old.dtype == bool)
        ):
            numbers = checks.to_numbers(column, f"Column {name!r}")
            binary = old.dtype == bool and np.isin(numbers, (0, 1)).all()
            columns[name] = pd.Series(numbers, index, dtype=bool if binary else float)
        elif isinstance(old.dtype, pd.CategoricalDtype):
            loose = column.astype(object)
            known = loose.isin(list(old.cat.categories)).all()
            columns[name] = loose.astype(old.dtype) if known else loose
    for factor, info in coder.info.factor_infos.items():
        if info.type == "categorical":
            levels = coder.levels(factor.code, coder.evaluate(factor.code, columns, index)[0])
            if unseen := [level for level in levels if level not in info.categories]:
                raise ValueError(
                    f"{factor.code!r} has the level {listing(unseen)} in the new data, which "
                    f"the model has not seen. Its levels are {listing(info.categories)}; "
                    "recode or remove those rows."
                )
    return columns


def require_rowwise(coder: Coder, new: Columns, index: pd.Index) -> None:
    """Refuse a term such as ``x - x.mean()``, which new rows would give another meaning.

    Such a term shows itself by changing when the fitted and the new rows are put together.
    """
    for code in (*coder.formula.factors, *coder.formula.offsets):
        used = [name for name in names_in(code)[0] if name in coder.columns]
        old = {name: coder.columns[name] for name in used}
        if bare_name(code) or all(np.array_equal(old[name], new[name]) for name in used):
            continue
        both = {name: pd.concat([old[name], new[name]], ignore_index=True) for name in used}
        *apart, together = (_as_patsy_has_it(coder, code, part) for part in (old, new, both))
        joined = np.concatenate(apart)
        if joined.dtype.kind == "f":
            same = np.allclose(joined, together, rtol=1e-12, atol=1e-12 * np.abs(joined).max())
        else:
            same = np.array_equal(joined, together)
        if not same:
            raise ValueError(
                f"{code!r} depends on the other rows, so it would mean something else in new "
                "data. Use center() or standardize(), which remember the fitted rows, write "
                "the cut-off as a number, or compute the column beforehand."
            )


def _verify(coder: Coder) -> None:
    """Make sure that no function in the formula has changed since the fit."""
    if coder.fitted is None:
        return
    again = coder.matrix(coder.columns, coder.index)
    size = np.abs(coder.fitted).max(axis=0)
    if again.shape != coder.fitted.shape or (np.abs(again - coder.fitted) > 1e-9 * size).any():
        del vars(coder)["scope"], vars(coder)["info"]
        raise ValueError(
            f"The formula {coder.formula.text!r} no longer gives the fitted columns, so a "
            "function that it uses has changed. Restore that function, or fit again."
        )


def _as_patsy_has_it(coder: Coder, code: str, columns: Columns) -> Array:
    """A factor's values, with whatever ``center`` and its like have remembered."""
    info = coder.info.factor_infos.get(Factor(code))
    with coder.explained(code, [code], columns):
        if info is None:
            value = coder.scope.eval(code, inner_namespace=dict(columns))
        else:
            value = info.factor.eval(info.state, dict(columns))
    return np.asarray(unbox(value)[0])
