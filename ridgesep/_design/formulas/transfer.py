"""Makes sure that a formula means for new rows what it meant for the fitted ones.

Three things can go wrong. A new column may have another type or an unseen level. A term such as
``x.rank()`` may depend on which rows are present. And a function that the formula calls may have
changed since the fit.
"""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from ..._common.messages import listing
from ..._numerics.arrays import Array
from ..frames import columns as checks
from .coder import Coder, Columns
from .parsing import bare_name, names_in
from .patsy_internals import Factor, unbox

# This many of the fitted rows are enough to show whether a term depends on the other rows.
_ENOUGH = 1000


def conform(
    coder: Coder, new: Columns, index: pd.Index, changed: Collection[str] | None = None
) -> dict[str, pd.Series]:
    """Give the new rows' columns the types of the fitted ones.

    A level that was not fitted is an error.

    If ``changed`` is given, only those columns are checked, and the caller must call ``verify``
    itself.
    """
    if changed is None:
        verify(coder)
    columns, unknown = dict(new), set(new if changed is None else changed)
    for name, column in new.items():
        if name not in unknown:
            continue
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
        if info.type == "categorical" and (
            changed is None
            or (
                unknown & (read := coder.columns.keys() & names_in(factor.code)[0])
                and read <= columns.keys()
            )
        ):
            levels = coder.levels(factor.code, coder.evaluate(factor.code, columns, index)[0])
            if unseen := [level for level in levels if level not in info.categories]:
                raise ValueError(
                    f"{factor.code!r} has the level {listing(unseen)} in the new data, which "
                    f"the model has not seen. Its levels are {listing(info.categories)}; "
                    "recode or remove those rows."
                )
    return columns


def require_rowwise(coder: Coder, new: Columns, codes: Iterable[str]) -> None:
    """Refuse a term such as ``x.rank()``, which new rows would give another meaning.

    Such a term shows itself by changing when the fitted and the new rows are put together.
    """
    for code in codes:
        used = [name for name in names_in(code)[0] if name in coder.columns]
        old = {name: coder.columns[name] for name in used}
        if bare_name(code) or all(np.array_equal(old[name], new[name]) for name in used):
            continue
        old = {name: column.iloc[:: 1 + len(column) // _ENOUGH] for name, column in old.items()}
        both = {name: pd.concat([old[name], new[name]], ignore_index=True) for name in used}
        *apart, together = (_as_patsy_has_it(coder, code, part) for part in (old, new, both))
        if not _same(np.concatenate(apart), together, 2e-12):
            raise ValueError(
                f"{code!r} depends on the other rows, so it would mean something else in new "
                "data. Use center() or standardize(), which remember the fitted rows, write "
                "the cut-off as a number, or compute the column beforehand."
            )


def witness(coder: Coder) -> None:
    """Record the values of each expression that uses an object of the user's, for ``verify`` to
    compare with.
    """
    for code in (*coder.formula.factors, *coder.formula.offsets):
        names = [name for some in names_in(code) for name in some if name in coder.values]
        if not all(np.isscalar(coder.values[name]) for name in names):
            coder.witnessed[code] = _as_patsy_has_it(coder, code, coder.columns).copy()


def verify(coder: Coder) -> None:
    """Make sure that no function in the formula has changed since the fit."""
    now = {code: _as_patsy_has_it(coder, code, coder.columns) for code in coder.witnessed}
    changed = [code for code, then in coder.witnessed.items() if not _same(then, now[code], 1e-9)]
    if coder.fitted is not None and not _same(
        coder.fitted, coder.matrix(coder.columns, coder.index), 1e-9
    ):
        changed.append(coder.formula.text)
    if changed:
        if coder.absent:  # They are looked up again, once the user has restored them.
            for name in ("scope", "frozen", "info", "kept"):
                vars(coder).pop(name, None)
        raise ValueError(
            f"{changed[0]!r} no longer gives the fitted values, so a function that it uses has "
            "changed, or a variable which that function reads. Restore it, or fit again."
        )


def _same(first: Array, second: Array, tolerance: float) -> bool:
    if first.shape != second.shape or first.dtype.kind != "f" or second.dtype.kind != "f":
        return np.array_equal(first, second)
    size = np.abs(np.nan_to_num(first, posinf=0, neginf=0)).max(axis=0)
    with np.errstate(invalid="ignore"):
        near = np.abs(first - second) <= tolerance * size
    return bool((near | (first == second) | (np.isnan(first) & np.isnan(second))).all())


def _as_patsy_has_it(coder: Coder, code: str, columns: Columns) -> Array:
    """An expression's values in some rows, using the constants that ``center`` and its like have
    stored.
    """
    info = coder.info.factor_infos.get(Factor(code))
    with coder.explained(code, [code], columns):
        if info is None:
            value = coder.scope.eval(coder.frozen[code], inner_namespace=dict(columns))
        else:
            value = info.factor.eval(info.state, dict(columns))
    return np.asarray(unbox(value)[0])
