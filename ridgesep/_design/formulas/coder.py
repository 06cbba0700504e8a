"""Builds the design matrix of a formula, with patsy, for the fitted rows and for new ones.

Here an expression's "code" is its text in the formula, such as ``np.log(age)``. As in patsy, a
"factor" is any such expression, and a "term" is a product of factors.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._common.caller import user_names
from ..._common.messages import listing
from ..._numerics.arrays import Array
from ..frames import columns as checks
from ..frames.headers import spelled
from ..frames.typos import check_factor
from .parsing import Formula, bare_name, bounded_splines, column_in, environment, frozen, names_in
from .patsy_internals import Factor, options_of, remembered, transforms, unbox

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


@dataclass(frozen=True, eq=False)
class Coder:
    """A formula, with the ``columns`` that it was fitted on and the other ``values`` that it names.

    A formula may call the user's own functions, which can change after the fit, and cannot be
    saved. So there are two records to check them against. ``witnessed`` has what such expressions
    gave at the fit. After loading, ``fitted`` is the stored design matrix, and ``absent`` lists the
    names that the user must define again.

    If the family has no intercept, ``strata`` numbers the groups of rows that each stand for one.
    """

    formula: Formula
    columns: Columns
    values: Mapping[str, Any]
    index: pd.Index
    absent: tuple[str, ...] = ()
    fitted: Array | None = None
    witnessed: dict[str, Array] = field(default_factory=dict)
    strata: Array | None = None

    @cached_property
    def stratifiers(self) -> set[str]:
        """The columns that are constant within every stratum, such as a matching variable."""
        if self.strata is None:
            return set()
        _, first, own = np.unique(self.strata, return_index=True, return_inverse=True)
        codes = {name: pd.factorize(column)[0] for name, column in self.columns.items()}
        return {name for name, values in codes.items() if (values == values[first[own]]).all()}

    @cached_property
    def _absorbed(self) -> list[tuple[str, ...]]:
        """The terms that the strata stand for.

        These are the intercept, and the main effects of stratifiers.

        patsy needs them in order to code the other terms against a reference level, but they get no
        columns.
        """
        if self.strata is None:
            return []
        varying = self.columns.keys() - self.stratifiers
        terms = self.formula.terms
        parts = [
            tuple(code for code in term if varying.isdisjoint(names_in(code)[0])) for term in terms
        ]
        return [(), *(part for part in dict.fromkeys(parts) if set(part) not in map(set, terms))]

    @cached_property
    def kept(self) -> list[int]:
        """The positions of the model's columns among patsy's, which also has those of absorbed
        terms.
        """
        absorbed = list(map(set, self._absorbed))
        slices = (
            s
            for term, s in self.info.term_slices.items()
            if {f.code for f in term.factors} not in absorbed
        )
        return [j for own in slices for j in range(own.start, own.stop)]

    @property
    def names(self) -> tuple[str, ...]:
        every = self.info.column_names
        return tuple(every[j] for j in self.kept)

    @property
    def terms(self) -> dict[str, list[int]]:
        """Each term's columns."""
        place, slices = {j: k for k, j in enumerate(self.kept)}, self.info.term_name_slices
        own = {name: range(s.start, s.stop) for name, s in slices.items()}
        return {
            name: [place[j] for j in js] for name, js in own.items() if all(j in place for j in js)
        }

    @cached_property
    def scope(self) -> patsy.EvalEnvironment:
        """The names, other than columns, that the formula's expressions can see."""
        caller = user_names() if self.absent else {}
        if lacking := [name for name in self.absent if name not in caller]:
            raise ValueError(
                f"The formula uses {listing(lacking)}, which could not be saved with the result. "
                "Define it again, under the same name, before using new data."
            )
        return environment({**self.values, **{name: caller[name] for name in self.absent}})

    @cached_property
    def frozen(self) -> dict[str, str]:
        """Each expression, with summaries such as ``x.mean()`` replaced by their values in the
        fitted rows.
        """
        evaluate = partial(self.scope.eval, inner_namespace=dict(self.columns))
        return {
            code: frozen(code, evaluate)
            for code in (*self.formula.outcome, *self.formula.factors, *self.formula.offsets)
        }

    @cached_property
    def info(self) -> patsy.DesignInfo:
        """patsy's description of the design."""
        terms = [
            patsy.Term([Factor(code, self.frozen[code]) for code in codes])
            for codes in dict.fromkeys([*self._absorbed, *self.formula.terms])
        ]
        data, scope = dict(self.columns), self.scope
        with self.explained(self.formula.text, self.formula.factors, data):
            return patsy.design_matrix_builders([terms], lambda: iter([data]), scope, _KEEP_ALL)[0]

    def evaluate(self, code: str, columns: Columns, index: pd.Index) -> tuple[Any, bool]:
        """The value of one expression, and whether it was wrapped in ``C()``."""
        if name := bare_name(code):
            return columns[name], False
        scope, fixed = self.scope, self.frozen.get(code, code)
        with self.explained(code, [code], columns):
            value, boxed = unbox(scope.eval(fixed, inner_namespace=dict(columns)))
        if np.ndim(value) == 0 or len(value) != len(index):
            raise ValueError(f"{code!r} in the formula does not give one value per row.")
        if np.ndim(value) == 1:
            value = checks.as_series(value).set_axis(index)
        return value, boxed

    def learnt(self, code: str) -> list[str]:
        """Sentences that give the constants which an expression took from the fitted rows, such as
        knots.
        """
        found = [f"{code} is {self.frozen[code]}"] if self.frozen[code] != code else []
        state = self.info.factor_infos[Factor(code)].state
        for transform in transforms(state):
            options = options_of(transform, state, self.columns)
            numbers = {
                name: ", ".join(f"{x:.10g}" for x in np.ravel(v))
                for name, v in remembered(transform, **options).items()
                if np.size(v)
            }
            if numbers:
                found.append(f"{code} has " + " and ".join(f"{k} {v}" for k, v in numbers.items()))
        return found

    def matrix(self, columns: Columns, index: pd.Index, terms: Sequence[str] = ()) -> Array:
        """The design, or the columns of some of its ``terms``."""
        if not self.formula.factors:
            return np.ones((len(index), 1 - len(self._absorbed)))
        info = self.info.subset(list(terms)) if terms else self.info
        with self.explained(self.formula.text, [f.code for f in info.factor_infos], columns):
            built = patsy.build_design_matrices([info], dict(columns), NA_action=_KEEP_ALL)
        matrix = np.asarray(built[0])[:, self.kept if self._absorbed and not terms else slice(None)]
        if not np.isfinite(matrix).all():
            for values, name in zip(
                matrix.T, info.column_names if terms else self.names, strict=True
            ):
                checks.check_finite(values, index, f"The term {name!r}")
        return matrix

    @staticmethod
    def levels(code: str, value: pd.Series) -> list[Any]:
        """The levels that occur in an expression's values. A missing value is an error."""
        if (absent := value.isna().to_numpy()).any():
            raise ValueError(
                f"{code!r} gives no level for the rows with index {listing(value.index[absent])}. "
                "Extend its levels, or remove those rows."
            )
        return list(value.unique())

    @contextmanager
    def explained(self, what: str, codes: list[str], columns: Columns) -> Iterator[None]:
        """Report a failure in the user's own expressions as bad input, with its likely cause."""
        try:
            with np.errstate(all="ignore"):
                yield
        except MemoryError:
            raise
        except Exception as error:
            if isinstance(error.__cause__ or error, NotImplementedError):
                self._require_spline_range(codes, columns)
            for name in (n for code in codes if not bare_name(code) for n in names_in(code)[0]):
                if name in columns and len(codes) == 1:
                    check_factor(columns[name], name, spelled(name))
            reason = error.message if isinstance(error, patsy.PatsyError) else str(error)
            for code in codes if "specified level" in reason else ():
                if "Treatment" in code and (own := column_in(code)) and own in columns:
                    levels = pd.Categorical(columns[own]).categories
                    reason += f". {own!r} has the levels {listing(levels)}"
            raise ValueError(f"{what!r} cannot be evaluated: {reason}") from error

    def _require_spline_range(self, codes: list[str], columns: Columns) -> None:
        """Name the values at which a ``bs()`` is not defined."""

        def value(code: str, rows: Columns) -> Array:
            return np.asarray(self.scope.eval(code, inner_namespace=dict(rows)), dtype=float)

        for code in codes:
            for x, lower, upper in bounded_splines(code):
                fitted, now = value(x, self.columns), value(x, columns)
                low = float(value(lower, self.columns) if lower else fitted.min())
                high = float(value(upper, self.columns) if upper else fitted.max())
                if len(beyond := np.unique(now[(now < low) | (now > high)])):
                    raise ValueError(
                        f"{bare_name(x) or x!r} is {listing(beyond, 5)}, but {code!r} is defined "
                        f"only from {low:.12g} to {high:.12g}. Keep to that range, widen it with "
                        "lower_bound= and upper_bound= in bs(), or use ns(), which goes on as a "
                        "straight line."
                    ) from None
