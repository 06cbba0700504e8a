"""A population in which a variable can be set to one value for everyone.

That is what standardization needs. The design is built again through the formula, so that
interactions, splines and offsets follow the variable.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._common.messages import counted, listing
from ..._common.warning_classes import DataWarning, warn
from ..._numerics import progress
from ..._numerics.arrays import Array
from ..formulas import transfer
from ..formulas.coder import Coder
from ..frames.columns import as_frame, to_numbers
from ..inputs.data import OFFSET, Data
from ..inputs.from_input import total_offset
from ..inputs.newdata import read_population
from .description import Variable, inputs_of, term_codes


@dataclass(frozen=True, eq=False)
class Subjects:
    """Rows in the columns of ``data``'s model. ``weight`` says how much each counts in an average.

    ``columns`` are those that the formula reads, and any others that define subgroups. ``observed``
    has them as they were before any variable was set. Populations that derive from one another
    share the set ``verified``, so that the formula is checked against the fit only once.
    """

    data: Data
    exog: Array
    offset: Array
    weight: Array
    columns: Mapping[str, pd.Series]
    index: pd.Index
    observed: Mapping[str, pd.Series]
    verified: set[Coder] = field(default_factory=set)

    @classmethod
    def fitted(cls, data: Data) -> "Subjects":
        offset = np.zeros(len(data.index)) if data.offset is None else data.offset
        columns = data.coder.columns if data.coder else {}
        weight = data.family.population(data) * data.sampling
        return cls(data, data.exog, offset, weight, columns, data.index, columns)

    @classmethod
    def given(cls, data: Data, new: Any, replaced: list[Variable], others: list[str]) -> "Subjects":
        """The complete rows of ``new``, which may lack the variables to be ``replaced``."""
        if data.coder or hasattr(new, "columns"):
            new = as_frame(new, "data=")
            new = new if data.coder or not data.labelled else new.rename(columns=str)
            for variable in replaced:
                new = new.assign(**cls.fitted(data)._inputs(variable, 0))
        rows, weight = read_population(data, new, others)
        if lost := int((~rows.complete).sum()):
            warn(f"data= has {counted(lost, 'row')} with missing values, left out.", DataWarning)
        if not weight.sum():
            raise ValueError("data= has no complete row with a subject in it. Check its columns.")
        offset = np.zeros(len(weight)) if rows.offset is None else rows.offset
        return cls(
            data, rows.exog, offset, weight, rows.columns, rows.index[rows.complete], rows.columns
        )

    def take(self, rows: Array) -> "Subjects":
        index = pd.RangeIndex(len(self.weight[rows]))
        columns = {name: c.iloc[rows].set_axis(index) for name, c in self.columns.items()}
        return Subjects(
            self.data,
            self.exog[rows],
            self.offset[rows],
            self.weight[rows],
            columns,
            index,
            columns,
            self.verified,
        )

    def values(self, variable: Variable) -> pd.Series:
        """Each row's number or level."""
        coder = self.data.coder
        if coder is None or not variable.inputs:
            return pd.Series(self.exog[:, variable.columns[0]], self.index)
        if variable.kind != "factor" or variable.plain:
            return self.columns[variable.name]
        return coder.evaluate(variable.codes[0], self.columns, self.index)[0]

    def _inputs(self, variable: Variable, row: int) -> dict[str, Any]:
        """The values that make up a variable in one row."""
        if self.data.coder is None:
            return {variable.name: self.exog[row, variable.columns[0]]}
        return {name: self.columns[name].iloc[row] for name in variable.inputs}

    def setting(self, variable: Variable, value: Any) -> "Subjects":
        """The population with a variable set to one level or number for everyone, or to an array of
        numbers.
        """
        k = None if isinstance(value, np.ndarray) else variable.find(value)
        if k is not None:
            return self.at_example(variable, variable.examples[k])
        numbers = np.zeros(len(self.index)) + value
        if (
            self.data.coder
            and variable.is_cut
            and self.columns[variable.name].dtype.kind not in "if"
        ):
            raise ValueError(
                f"{variable.name!r} has the levels {listing(variable.levels)}. Use one."
            )
        changed = {name: pd.Series(numbers, self.index) for name in variable.inputs[:1]}
        own = numbers[:, None] if variable.plain and variable.alone else None
        return self._changed(variable, changed, own)

    def at_example(self, variable: Variable, row: int) -> "Subjects":
        """The population with a variable set, for everyone, to its value in one fitted ``row``."""
        coder, own, rows = self.data.coder, None, np.full(len(self.index), row)
        changed = {
            name: coder.columns[name].iloc[rows].set_axis(self.index)
            for name in (variable.inputs if coder else ())
            if coder
        }
        if variable.alone:
            own = self.data.exog[row, variable.columns]
        return self._changed(variable, changed, own)

    def _changed(
        self, variable: Variable, changed: dict[str, pd.Series], own: Array | None
    ) -> "Subjects":
        """The population with some of its data columns ``changed``.

        ``own`` gives the variable's columns of the design, if they are known without the formula.
        """
        columns = {**self.columns, **changed} if self.data.coder else self.columns
        exog = self.exog.copy()
        progress.advance()
        try:
            exog[:, _as_run(variable.columns)] = (
                self._rebuilt(variable, columns) if own is None else own
            )
            return replace(self, exog=exog, offset=self._offset(variable, columns), columns=columns)
        except ValueError as error:
            cause, blames_the_data, _ = str(error).partition(" Correct those values")
            if not blames_the_data:
                raise
            raise ValueError(
                f"The formula is not defined at a value to which {variable.name!r} would be set. "
                f"{cause} Ask for values or steps that stay within its domain."
            ) from None

    def _rebuilt(self, variable: Variable, columns: Mapping[str, pd.Series]) -> Array:
        """The variable's columns of the design, computed by the formula from the changed
        ``columns``.
        """
        coder = self.data.coder
        assert coder is not None
        codes = {code for term in variable.terms for code in term_codes(self.data)[term]}
        needed = {name for code in codes for name in inputs_of(coder, code)}
        read = {name: c for name, c in self.observed.items() if name in needed}
        changed = {name: columns[name] for name in needed if columns[name] is not read[name]}
        try:
            if coder not in self.verified:
                transfer.verify(coder)
                self.verified.add(coder)
            read = transfer.conform(coder, read | changed, self.index, changed)
            transfer.require_rowwise(coder, read, codes)
        except ValueError as error:
            if variable.is_cut and "cannot be evaluated" in str(error):
                raise ValueError(
                    f"The classes of {variable.codes[0]!r} depend on the other rows, so they "
                    "cannot be set. Compute that column beforehand, or write numbers as cut-offs."
                ) from None
            straight = variable.alone and variable.linear and variable.kind != "factor"
            if not straight or "other rows" not in str(error):
                raise
            # A term that centres x by the user's own function is continued as the line that it is.
            x, column = coder.columns[variable.name].to_numpy(), self.data.exog[:, variable.columns]
            low, high = x.argmin(), x.argmax()
            share = (columns[variable.name].to_numpy() - x[low]) / (x[high] - x[low])
            return column[low] + share[:, None] * (column[high] - column[low])
        return coder.matrix(read, self.index, variable.terms)

    def _offset(self, variable: Variable, new: Mapping[str, pd.Series]) -> Array:
        """The offset after a variable has been set.

        It changes if it is computed from that variable.
        """
        if not variable.in_offset:
            return self.offset
        coder, source = self.data.coder, self.data.sources.get(OFFSET)
        assert coder is not None

        def moving(columns: Mapping[str, pd.Series]) -> Array:
            read = {name: column for name, column in columns.items() if name in coder.columns}
            total = total_offset(coder, read, self.index, None)
            named = (
                to_numbers(read[source], OFFSET) if source in variable.inputs and source else 0.0
            )
            return np.zeros(len(self.index)) + named + (0.0 if total is None else total)

        transfer.require_rowwise(coder, new, coder.formula.offsets)
        return self.offset + moving(new) - moving(self.columns)


def _as_run(columns: tuple[int, ...]) -> slice | tuple[int, ...]:
    """Adjacent columns as a slice, through which they are written several times faster."""
    run = range(min(columns, default=0), max(columns, default=-1) + 1)
    return slice(run.start, run.stop) if columns == tuple(run) else columns


def quantiles(values: Array, weight: Array, shares: Array, counts: bool = True) -> Array:
    """Weighted quantiles. With whole weights, they are what NumPy gives for the rows repeated.

    If the weights are no ``counts`` but amounts, such as person-time, only their shares matter.
    """
    order = np.argsort(values, kind="stable")
    values, weight = values[order], weight[order]
    if not counts:
        # A share that falls between two values, but for rounding error, gets their mean.
        values, ends = values[weight > 0], np.cumsum(weight[weight > 0]) / weight.sum()
        places = np.searchsorted(ends, [shares - 1e-10, shares + 1e-10])
        places[:, shares == 0], places[:, shares == 1] = 0, len(values)
        return np.asarray(values[np.minimum(places, len(values) - 1)].mean(axis=0))
    if not np.allclose(weight, weight.round(), rtol=1e-12, atol=0):
        weight = weight / weight[weight > 0].min()
    # Rounding error must not move a position past the end of a subject.
    ends, position = np.cumsum(weight).round(6), (shares * (weight.sum() - 1)).round(6)
    low, high = (
        values[np.minimum(np.searchsorted(ends, np.floor(position) + k, "right"), len(values) - 1)]
        for k in (0, 1)
    )
    return low + position % 1 * (high - low)
