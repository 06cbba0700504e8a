"""One model of a screen: the adjusters' rows, with an exposure and perhaps another outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.arrays import Array
from ..frames.outcome import Outcome
from ..inputs.data import Data
from ..variables.catalog import Variables
from ..variables.description import Variable
from .design import Design, make_design


class Terms(NamedTuple):
    """What a worker must know of the formula, which is not sent to it.

    ``inputs`` has the data's columns in each term, and ``bases`` the names of the columns of
    splines.
    """

    inputs: Mapping[str, Sequence[str]]
    bases: frozenset[str]


class Response(NamedTuple):
    """One of many outcomes, with its ``events`` in the rows of one exposure's model.

    If every outcome has the same columns, ``within`` is the model that they share, and ``rows``
    marks this outcome's rows in it.
    """

    outcome: Outcome
    events: Array
    within: "Exposure | None"
    rows: Array


@dataclass(frozen=True, eq=False)
class Exposure:
    """An exposure's columns, which go at ``position`` among the adjusters', in their rows ``keep``.

    ``labels`` name them in the answer, and ``names`` in the model. ``levels`` has the reference and
    then each column's own, with "" for one that nobody has; it is empty for a slope.
    """

    name: str
    adjusters: Data
    terms: Terms
    keep: Array | None
    values: Array
    position: int
    names: list[str]
    labels: list[str]
    levels: list[Any]
    response: Response | None = field(default=None, kw_only=True)

    @property
    def columns(self) -> list[int]:
        return list(range(self.position, self.position + len(self.names)))

    def data(self) -> Data:
        data = self.adjusters if self.keep is None else self.adjusters.take(self.keep)
        if self.response:
            data = replace(data, events=1.0 * self.response.events, outcome=self.response.outcome)
        at, width = self.position, len(self.names)
        exog = np.empty((len(data.exog), len(data.names) + width), order="F")
        exog[:, :at], exog[:, at + width :] = data.exog[:, :at], data.exog[:, at:]
        exog[:, at : at + width] = self.values
        terms = {
            name: [j + width if j >= at else j for j in own] for name, own in data.terms.items()
        }
        names = (*data.names[:at], *self.names, *data.names[at:])
        return replace(data, exog=exog, names=names, terms={**terms, self.name: self.columns})

    def design(self) -> Design:
        design = make_design(self.data())
        variables = _OneVariable(design.data, self)
        return replace(design, problem=replace(design.problem, variables=variables))

    @cached_property
    def exposed(self) -> Array:
        """Marks the exposed rows, with a column for each of ``names``."""
        low, high = self.values.min(axis=0), self.values.max(axis=0)
        two = ((self.values == low) | (self.values == high)).all(axis=0) & (low < high)
        return self.values != np.where(two, low, 0.0)

    @property
    def step(self) -> float:
        """By how much a column changes from the reference to the exposed, or 1 for a slope."""
        return float(np.ptp(1.0 * self.values)) if self.levels else 1.0

    @property
    def subjects(self) -> Array:
        """A table of shape (2, rows): each row's events, and its subjects."""
        data, rows = self.adjusters, slice(None) if self.keep is None else self.keep
        events = self.response.events if self.response else data.events[rows]
        return np.array([events, data.trials[rows]]) * data.weights[rows]

    @property
    def blocks(self) -> int:
        """The number of blocks, such as matched sets, in the model's rows."""
        blocks = self.adjusters.study.blocks
        if blocks is None:
            return 0
        return len(np.unique(blocks if self.keep is None else blocks[self.keep]))

    def counts(self) -> Array:
        """For each column, the events and subjects among the exposed, and in the reference."""
        subjects = self.subjects
        reference = subjects @ ~self.exposed.any(axis=1)
        return np.array([[*own, *reference] for own in (subjects @ self.exposed).T])


class _OneVariable(Variables):
    """Describes the exposure as a variable, in place of the formula.

    A factor's levels are 0, 1, 2, ...

    Without this a factor's indicators would look like separate variables. They could then be set
    only one at a time, which gives wrong risks.
    """

    def __init__(self, data: Data, exposure: Exposure) -> None:
        super().__init__(data)
        self._exposure = exposure

    @cached_property
    def _by_name(self) -> dict[str, Variable]:
        exposure, name = self._exposure, self._exposure.name
        own = Variable(name, "number", (name,), (name,), (name,), tuple(exposure.columns))
        if exposure.levels:
            rows = [exposure.exposed.any(axis=1).argmin(), *exposure.exposed.argmax(axis=0)]
            levels, examples = tuple(range(len(rows))), tuple(map(int, rows))
            own = replace(own, kind="factor", levels=levels, examples=examples, reference=0)
        return {name: own}

    def is_basis(self, j: int) -> bool:
        return self.names[j] in self._exposure.terms.bases
