"""The design matrix of a formula, for the fitted rows and for new ones."""

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._caller import user_names
from .._messages import listing
from .._numerics.arrays import Array
from . import columns as checks
from .formula import Formula, bare_name, environment, names_in, sums_in

MOST_COLUMNS = 2000
MOST_ENTRIES = 250_000_000
_KEEP_ALL = patsy.NAAction(NA_types=[])

Columns = Mapping[str, pd.Series]


def check_size(rows: int, columns: int, widest: str = "") -> None:
    if columns > MOST_COLUMNS:
        raise ValueError(
            f"The model would have at least {columns:,} columns{widest}, and the limit is "
            f"{MOST_COLUMNS:,}. Use fewer terms, or merge rare levels."
        )
    if rows * columns > MOST_ENTRIES:
        raise ValueError(
            f"The model would have {rows:,} rows of {columns:,} columns{widest}, and the limit is "
            f"{MOST_ENTRIES:,} entries. Use fewer terms, or group equal rows with freq_weights=."
        )


class _Factor(patsy.EvalFactor):
    """Drops the unused levels of a categorical that the formula itself makes, as with pd.cut."""

    def eval(self, state: dict[str, Any], data: Any) -> Any:
        result = super().eval(state, data)
        boxed = hasattr(result, "contrast")
        value = result.data if boxed else result
        if self.code.isidentifier() or not isinstance(
            getattr(value, "dtype", 0), pd.CategoricalDtype
        ):
            return result
        value = pd.Categorical(value)
        # patsy first evaluates a factor on the fitted rows.
        value = value.set_categories(
            state.setdefault("used", value.remove_unused_categories().categories)
        )
        if not boxed:
            return value
        result.data = value
        return result


@dataclass(frozen=True, eq=False)
class Coder:
    """A formula with the plain columns that it was fitted on, and the other values it names.

    After loading, ``absent`` lists the values that could not be stored, and ``fitted`` is the
    stored matrix, which the formula must reproduce before it may code new rows.
    """

    formula: Formula
    columns: Columns
    values: Mapping[str, Any]
    index: pd.Index
    absent: tuple[str, ...] = ()
    fitted: Array | None = None

    @cached_property
    def _environment(self) -> patsy.EvalEnvironment:
        caller = user_names() if self.absent else {}
        if lacking := [name for name in self.absent if name not in caller]:
            raise ValueError(
                f"The formula uses {listing(lacking)}, which could not be saved with the result. "
                "Define it again, under the same name, before using new data."
            )
        return environment({**self.values, **{name: caller[name] for name in self.absent}})

    def verify(self) -> None:
        """Make sure that no function in the formula has changed since the fit."""
        if self.fitted is None:
            return
        again = self.matrix(self.columns, self.index)
        size = np.abs(self.fitted).max(axis=0)
        if again.shape != self.fitted.shape or (np.abs(again - self.fitted) > 1e-9 * size).any():
            del self.__dict__["_environment"], self.__dict__["info"]
            raise ValueError(
                f"The formula {self.formula.text!r} no longer gives the fitted columns, so a "
                "function that it uses has changed. Restore that function, or fit again."
            )

    @cached_property
    def info(self) -> patsy.DesignInfo:
        terms = [patsy.Term(map(_Factor, codes)) for codes in self.formula.terms]
        data, scope = dict(self.columns), self._environment
        with self._explained(self.formula.text, self.formula.factors, data):
            return patsy.design_matrix_builders([terms], lambda: iter([data]), scope, _KEEP_ALL)[0]

    def evaluate(self, code: str, columns: Columns, index: pd.Index) -> tuple[Any, bool]:
        """The value of one expression, and whether it was wrapped in ``C()``."""
        if name := bare_name(code):
            return columns[name], False
        scope = self._environment
        with self._explained(code, [code], columns):
            value = scope.eval(code, inner_namespace=dict(columns))
        boxed = hasattr(value, "contrast")
        value = value.data if boxed else value
        if np.ndim(value) == 0 or len(value) != len(index):
            raise ValueError(f"{code!r} in the formula does not give one value per row.")
        if np.ndim(value) == 1:
            value = checks.as_series(value).set_axis(index)
        return value, boxed

    def check(self, undeclared: Columns, subjects: float) -> None:
        """Refuse what patsy would turn into a wrong or an enormous matrix.

        ``undeclared`` holds the columns that the user has not made categorical, with all their
        rows: the value that turned a column into text may be in a row that is not used.
        """
        widths = {}
        for code in self.formula.factors:
            value, boxed = self.evaluate(code, self.columns, self.index)
            self._refuse_sums_of_truths(code)
            if np.ndim(value) > 1 or (value.dtype.kind in "iuf" and not boxed):
                widths[code] = value.size // len(value)
                continue
            if (name := bare_name(code)) in undeclared and name and value.dtype != bool:
                checks.check_factor(undeclared[name], name, code)
            levels = self._levels(code, value)
            if len(levels) > MOST_COLUMNS or len(levels) > max(20, subjects / 2):
                raise ValueError(
                    f"{code!r} has {len(levels):,} levels for {subjects:,.12g} subjects "
                    f"({listing(levels[:3])}, ...), so it looks like an identifier or a "
                    "measurement. Remove it, convert it to numbers, or merge its levels."
                )
            if len(levels) == 1 and value.dtype != bool and (code,) in self.formula.terms:
                raise ValueError(
                    f"{code!r} has the single level {listing(levels)} in the rows used, so it has "
                    "no effect to estimate. Remove it from the formula."
                )
            checks.warn_of_levels(levels, code)
            widths[code] = max(len(levels) - 1, 1)
        sizes = {":".join(t): math.prod(widths[code] for code in t) for t in self.formula.terms}
        if not sizes:
            raise ValueError(f"The formula {self.formula.text!r} has no terms. Add at least one.")
        widest = max(sizes, key=lambda term: sizes[term])
        blame = f" ({sizes[widest]:,} from {widest!r})" if sizes[widest] > 1 else ""
        check_size(len(self.index), sum(sizes.values()), blame)
        check_size(len(self.index), len(self.info.column_names), blame)

    def matrix(self, columns: Columns, index: pd.Index) -> Array:
        if not self.formula.factors:
            return np.ones((len(index), 1))
        info = self.info
        with self._explained(self.formula.text, self.formula.factors, columns):
            built = patsy.build_design_matrices([info], dict(columns), NA_action=_KEEP_ALL)
        matrix = np.asarray(built[0])
        if not np.isfinite(matrix).all():
            for values, name in zip(matrix.T, self.info.column_names, strict=True):
                checks.check_finite(values, index, f"The term {name!r}")
        return matrix

    def conform(self, new: Columns, index: pd.Index) -> dict[str, pd.Series]:
        """New rows' columns with the fitted types; a level that was not fitted is an error."""
        self.verify()
        columns = dict(new)
        for name, column in new.items():
            old = self.columns.get(name, column)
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
        for factor, info in self.info.factor_infos.items():
            if info.type == "categorical":
                levels = self._levels(factor.code, self.evaluate(factor.code, columns, index)[0])
                if unseen := [level for level in levels if level not in info.categories]:
                    raise ValueError(
                        f"{factor.code!r} has the level {listing(unseen)} in the new data, which "
                        f"the model has not seen. Its levels are {listing(info.categories)}; "
                        "recode or remove those rows."
                    )
        return columns

    def require_rowwise(self, new: Columns, index: pd.Index) -> None:
        """Refuse a term such as ``x - x.mean()``, which new rows would give another meaning.

        Such a term shows itself by changing when the fitted and the new rows are put together.
        """
        for code in (*self.formula.factors, *self.formula.offsets):
            used = [name for name in names_in(code)[0] if name in self.columns]
            old = {name: self.columns[name] for name in used}
            if bare_name(code) or all(np.array_equal(old[name], new[name]) for name in used):
                continue
            both = {name: pd.concat([old[name], new[name]], ignore_index=True) for name in used}
            *apart, together = (self._as_patsy_has_it(code, part) for part in (old, new, both))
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

    def _as_patsy_has_it(self, code: str, columns: Columns) -> Array:
        """A factor's values, with whatever ``center`` and its like have remembered."""
        info = self.info.factor_infos.get(_Factor(code))
        with self._explained(code, [code], columns):
            if info is None:
                value = self._environment.eval(code, inner_namespace=dict(columns))
            else:
                value = info.factor.eval(info.state, dict(columns))
        return np.asarray(value.data if hasattr(value, "contrast") else value)

    def _refuse_sums_of_truths(self, code: str) -> None:
        for part in sums_in(code):
            with suppress(NameError), np.errstate(all="ignore"):
                value = self._environment.eval(part, inner_namespace=dict(self.columns))
                if getattr(value, "dtype", None) == np.dtype(bool):
                    raise ValueError(
                        f"{part!r} adds true/false values, which NumPy reads as 'or'. To count "
                        "them write 1 * a + b, and for 'or' write a | b."
                    )

    def references(self) -> dict[str, str]:
        """The level with which each treatment-coded factor's other levels are compared."""
        found, names = {}, "\n".join(self.info.column_names)
        for factor, info in self.info.factor_infos.items():
            levels = info.categories or ()
            unnamed = [str(v) for v in levels if f"{factor.code}[T.{v}]" not in names]
            if len(unnamed) == 1 < len(levels):
                found[factor.code] = unnamed[0]
        return dict(sorted(found.items()))

    def empty_cells(self) -> list[str]:
        """The combinations of levels that an interaction estimates but no row has."""
        cells: list[tuple[str, ...]] = []
        for term in sorted((term for term in self.formula.terms if len(term) > 1), key=len):
            discrete = {}
            for code in term:
                value, boxed = self.evaluate(code, self.columns, self.index)
                if np.ndim(value) == 1 and (
                    boxed or value.dtype.kind not in "iuf" or value.nunique() == 2
                ):
                    codes, levels = pd.factorize(value, sort=True)
                    discrete[code] = codes, [f"{code}={level}" for level in levels]
            labels = [names for _, names in discrete.values()]
            if len(labels) > 1 and math.prod(map(len, labels)) <= 8 * MOST_COLUMNS:
                table = np.zeros(list(map(len, labels)), dtype=bool)
                table[tuple(codes for codes, _ in discrete.values())] = True
                known = [set(cell) for cell in cells]
                for cell in itertools.compress(itertools.product(*labels), ~table.ravel()):
                    if not any(smaller <= set(cell) for smaller in known):
                        cells.append(cell)
        return [", ".join(cell) for cell in cells]

    @staticmethod
    def _levels(code: str, value: pd.Series) -> list[Any]:
        if (absent := value.isna().to_numpy()).any():
            raise ValueError(
                f"{code!r} gives no level for the rows with index {listing(value.index[absent])}. "
                "Extend its levels, or remove those rows."
            )
        return list(value.unique())

    @contextmanager
    def _explained(self, what: str, codes: list[str], columns: Columns) -> Iterator[None]:
        """Report a failure in the user's own expressions as bad input, with its likely cause."""
        try:
            with np.errstate(all="ignore"):
                yield
        except MemoryError:
            raise
        except Exception as error:
            for name in (n for code in codes if not bare_name(code) for n in names_in(code)[0]):
                if name in columns and len(codes) == 1:
                    checks.check_factor(columns[name], name, name)
            reason = error.message if isinstance(error, patsy.PatsyError) else str(error)
            raise ValueError(f"{what!r} cannot be evaluated: {reason}") from error
