"""Many models that differ in one term: the adjusters are read once, and each exposure is added.

Each model must be the one that the formula gives with that exposure in it, down to the order of
its columns, on which the bootstrap's draws depend. Rows that lack the exposure are therefore simply
taken out only where the others' columns stay as they are; otherwise the formula is read again.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import listing
from ..._numerics.arrays import Array
from ..formulas.coder import check_size
from ..formulas.parsing import bare_name, column_in, parse
from ..frames import selection
from ..frames.columns import as_frame, column_names, column_of, is_numeric, to_numbers
from ..frames.headers import loosely, matches, missing_column_hint
from ..frames.typos import check_factor, looks_like_an_identifier, warn_of_levels
from ..inputs.data import ROW_OPTIONS, Data, from_formula


@dataclass(frozen=True, eq=False)
class Exposure:
    """An exposure's columns, which go at ``position`` among the adjusters', in their rows ``keep``.

    ``labels`` name them in the answer, and ``names`` in the model.
    """

    name: str
    adjusters: Data
    keep: Array | None
    values: Array
    position: int
    names: list[str]
    labels: list[str]

    @property
    def columns(self) -> list[int]:
        return list(range(self.position, self.position + len(self.names)))

    def data(self) -> Data:
        data = self.adjusters if self.keep is None else self.adjusters.take(self.keep)
        at, width = self.position, len(self.names)
        exog = np.empty((len(data.exog), len(data.names) + width), order="F")
        exog[:, :at], exog[:, at + width :] = data.exog[:, :at], data.exog[:, at:]
        exog[:, at : at + width] = self.values
        terms = {name: [j + width * (j >= at) for j in own] for name, own in data.terms.items()}
        names = (*data.names[:at], *self.names, *data.names[at:])
        return replace(data, exog=exog, names=names, terms={**terms, self.name: self.columns})

    def counts(self) -> Array:
        """The events and the subjects among the exposed, with one row per column."""
        low, high = self.values.min(axis=0), self.values.max(axis=0)
        two = ((self.values == low) | (self.values == high)).all(axis=0) & (low < high)
        exposed = self.values != np.where(two, low, 0.0)
        counts = np.array([self.adjusters.events, self.adjusters.trials]) * self.adjusters.weights
        return ((counts if self.keep is None else counts[:, self.keep]) @ exposed).T


class Adjusters:
    """The model without any exposure, and the frame from which those are read."""

    def __init__(
        self,
        text: str,
        data: Any,
        exposures: Sequence[Hashable],
        caller: Mapping[str, Any],
        options: Mapping[str, Any],
    ) -> None:
        self._text, self._caller, self._options = text, caller, dict(options)
        named = [v for key in ROW_OPTIONS if isinstance(v := options.get(key), str)]
        columns, screened = list(column_names(data, "data")), set(exposures)
        _require_columns(exposures, pd.Index(columns, dtype=object, tupleize_cols=False))
        others = [label for label in columns if label not in screened]
        self._used = [*(parse(text, others, named).names if isinstance(text, str) else ()), *named]
        self._frame = self._narrow = as_frame(data, "data", [*self._used, *map(str, exposures)])
        self._used = list(map(loosely, self._used))
        if "." in str(text):
            # The dot stands for the other columns, and the exposures are not among those.
            kept = [c not in screened or loosely(str(c)) in self._used for c in self._frame.columns]
            self._narrow = self._frame.loc[:, kept]
        self._chosen = selection.choose(self._options.pop("subset", None), self._frame.index)
        self._number_the_rows()
        self._whole, self._rows = self._read(self._chosen)
        coder = self._whole.coder
        assert coder is not None
        if () not in coder.formula.terms:
            raise ValueError(f"The formula {text!r} has no intercept, which screen needs. Add one.")
        self._plain = replace(self._whole, coder=None)
        self._factors = self._plain_factors()

    def add(self, label: Hashable) -> Exposure:
        """One exposure, or a ``ValueError`` that says why it cannot be used."""
        name = str(label)
        if loosely(name) in self._used:
            raise ValueError(f"{name!r} is already in the model. Leave it out of one or the other.")
        given = column_of(self._frame, label)
        missing = self._options.get("missing", "drop")
        tidied, present = selection.complete({name: given}, self._chosen, missing)
        whole, adjusters, used, keep = self._whole, self._plain, self._rows & present, None
        if not used.any():
            raise ValueError(f"{name!r} is missing in every row used.")
        if not (mask := present[self._rows]).all():
            if self._stays_the_same(mask):
                keep = mask
            else:
                whole, used = self._read(present)
                adjusters = replace(whole, coder=None)
        column = selection.restrict(tidied, used)[name]
        if is_numeric(column) and column.dtype != bool:
            values = to_numbers(column, f"Column {name!r}")[:, None]
            return Exposure(name, adjusters, keep, values, len(whole.names), [name], [name])
        if column.dtype == bool:
            values, names, labels = column.to_numpy()[:, None], [f"{name}[T.True]"], [name]
        else:
            if not isinstance(given.dtype, pd.CategoricalDtype):
                check_factor(tidied[name], name, name)
            subjects = (whole.trials * whole.weights)[slice(None) if keep is None else keep]
            values, names = _dummies(name, column, subjects)
            labels = names
        check_size(len(values), len(whole.names) + len(names))
        return Exposure(name, adjusters, keep, values, _after_factors(whole), names, labels)

    def _number_the_rows(self) -> None:
        """Rows are found again by their labels, so repeated labels give way to positions."""
        index = self._narrow.index
        if not index.is_unique:
            numbers = pd.RangeIndex(len(index))
            for key in ROW_OPTIONS:
                if not isinstance(given := self._options.get(key), str | None):
                    self._options[key] = selection.beside(given, index, f"{key}=").set_axis(numbers)
            self._narrow = self._narrow.copy(deep=False)
            self._narrow.index = numbers

    def _read(self, subset: Array) -> tuple[Data, Array]:
        """The model in some of the frame's rows, and those of them that it uses."""
        data = from_formula(self._text, self._narrow, self._caller, subset=subset, **self._options)
        return data, self._narrow.index.isin(data.index)

    def _plain_factors(self) -> list[Array] | None:
        """Each factor's levels as numbers; ``None`` if some term may depend on the other rows."""
        coder = self._whole.coder
        assert coder is not None
        formula, found = coder.formula, []
        if not all(map(bare_name, (*formula.outcome, *formula.offsets))):
            return None
        for factor, info in coder.info.factor_infos.items():
            if (name := column_in(factor.code)) is None:
                return None
            if info.type == "categorical":
                found.append(pd.factorize(coder.columns[name])[0])
        return found

    def _stays_the_same(self, keep: Array) -> bool:
        """Whether the rows kept have every level, both outcomes and their design."""
        data = self._whole
        return (
            self._factors is not None
            and all(np.bincount(codes, keep).all() for codes in self._factors)
            and 0 < data.events[keep].sum() < data.trials[keep].sum()
            and data.study.survives(keep)
        )


def _require_columns(exposures: Sequence[Hashable], columns: pd.Index) -> None:
    if not len(exposures):
        raise ValueError("exposures= is empty. Give the names of one or more columns.")
    given = pd.Index(exposures, dtype=object, tupleize_cols=False)
    if len(twice := given[given.duplicated()]):
        raise ValueError(f"exposures= repeats {listing(twice)}. Name each column once.")
    for label in given[~given.isin(columns)]:
        hint = missing_column_hint(str(label), columns)
        if found := matches(str(label), columns):
            hint = f"Write {found[0]!r}."
        raise ValueError(f"exposures= names {label!r}, which is not a column of the data. {hint}")


def _dummies(name: str, column: pd.Series, subjects: Array) -> tuple[Array, list[str]]:
    """The indicators of all levels but the first, and their names."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        raise ValueError(f"{name!r} holds {column.dtype}. Convert it to numbers or to a category.")
    codes, levels = column.cat.codes.to_numpy(), list(column.cat.categories)
    if len(levels) == 1:
        raise ValueError(f"{name!r} is constant in the rows used: always {listing(levels)}.")
    if looks_like_an_identifier(len(levels), subjects.sum()):
        raise ValueError(
            f"{name!r} has {len(levels):,} levels, so it looks like an identifier or a "
            "measurement. Convert it to numbers, or merge its levels."
        )
    warn_of_levels(dict(zip(levels, np.bincount(codes, subjects).tolist(), strict=True)), name)
    return codes[:, None] == np.arange(1, len(levels)), [f"{name}[T.{v}]" for v in levels[1:]]


def _after_factors(data: Data) -> int:
    """Where patsy puts a further factor: after the intercept and the factors that stand alone."""
    assert data.coder is not None
    info = data.coder.info
    return max(
        columns.stop
        for term, columns in info.term_slices.items()
        if len(term.factors) < 2
        and all(info.factor_infos[factor].type == "categorical" for factor in term.factors)
    )
