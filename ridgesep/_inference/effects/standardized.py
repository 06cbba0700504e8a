"""The rows over which a mean is averaged, and the functions of the coefficients that they make.

If a variable is in no interaction, changing it adds the same amount to every subject's linear
predictor. So all its values can share one set of rows, and each value costs only one more row,
however many levels or points of a curve there are.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..._design.frames.measures import Measure
from ..._design.variables.subjects import Subjects
from ..._numerics.arrays import Array, distinct_rows
from ..._numerics.rows.arrow import Levels, find_levels
from ..._numerics.solver.curved import Curved
from ..fit.number_cache import Memory, digest
from .populations import Populations, room_to_average
from .subgroups import Subgroup

# With fewer entries than this, a full matrix is as fast as one by levels.
_LONG = 2**16

_Stack = tuple[Array | Levels, Array, Array]


@dataclass(frozen=True, eq=False)
class Rows:
    """The design's rows in a population, with their weights.

    To save memory, ``x`` holds only the columns that are ``varying``, and ``constant`` has the
    values of the others. After merging, ``name`` is a digest of everything but those constant
    values.
    """

    x: Array
    varying: Array
    constant: Array
    offset: Array
    weight: Array
    name: str = ""

    @classmethod
    def of(cls, subjects: Subjects) -> "Rows":
        exog = subjects.exog
        varying = (exog != exog[0]).any(axis=0)
        constant = np.where(varying, 0.0, exog[0])
        return cls(exog[:, varying], varying, constant, subjects.offset, subjects.weight)

    def merged(self) -> "Rows":
        """Equal rows as one, in an order of their own, with weights that add up to 1."""
        first, group = distinct_rows(self.x, self.offset)
        x, offset, weight = self.x[first], self.offset[first], np.bincount(group, self.weight)
        weight = weight / weight.sum()
        name = digest(x, self.varying, offset, weight)
        return replace(self, x=x, offset=offset, weight=weight, name=name)

    def mean(self, params: Array, inverse_link: Callable[..., Array], *further: float) -> float:
        """The mean outcome. An ``Averaging.mean`` needs the fit's ``further`` parameters too."""
        eta = self.x @ params[self.varying] + self.constant @ params + self.offset
        return float(inverse_link(eta, *further) @ self.weight / self.weight.sum())

    def columns(self, marked: Array | slice = slice(None)) -> Array:
        """The rows in full, or in the columns ``marked``, which include all the varying ones."""
        if (varying := self.varying[marked]).all():
            return self.x
        found = np.tile(self.constant[marked], (len(self.x), 1))
        found[:, varying] = self.x
        return found


class Standard:
    """Builds the ``Rows`` of each subgroup and value.

    It keeps the latest, which the next line can often share.
    """

    def __init__(self, populations: Populations, merged: bool) -> None:
        @lru_cache(maxsize=2, typed=True)
        def built(subgroup: Subgroup, value: Any) -> list[Rows]:
            each = list(map(Rows.of, populations.under(subgroup, value, True)))
            return [rows.merged() if merged else rows for rows in each]

        self._populations, self._built = populations, built
        self._first: dict[Subgroup, Any] = {}
        self._stacks: dict[tuple[str, int], tuple[list[str], _Stack]] = {}

    def rows(self, subgroup: Subgroup, value: Any) -> list[Rows]:
        """A subgroup's rows with the variable set to ``value``, in each data set."""
        if (own := self._populations.own_columns(value)) is None:
            return self._built(subgroup, value)
        others = np.ones(len(own[0]), dtype=bool)
        others[list(self._populations.variable.columns)] = False
        return [
            replace(rows, constant=np.where(others, rows.constant, columns))
            for rows, columns in zip(
                self._built(subgroup, self._first.setdefault(subgroup, value)), own, strict=True
            )
        ]

    def function(self, measure: Measure, k: int, sides: Sequence[Rows], basis: Array) -> Curved:
        """The measure as a function of the fit's parameters, in data set k.

        ``sides`` are the merged rows at a value and, for a comparison, at the reference.
        """
        varying = np.any([side.varying for side in sides], axis=0)
        # Each side's constant columns become one indicator.
        into = np.vstack([np.eye(len(varying))[varying], *(s.constant * ~varying for s in sides)])
        names = [f"{side.name} {digest(side.constant[varying])}" for side in sides]
        key = (measure.key, k)
        if self._stacks.get(key, (None,))[0] != names:
            self._stacks[key] = names, _stacked(measure, sides, varying)
        x, offset, weight = self._stacks[key][1]
        return measure.standardized.function(x, into @ basis, offset, weight, len(sides[0].x))


def _stacked(measure: Measure, sides: Sequence[Rows], varying: Array) -> _Stack:
    """The design, offsets and weights of the sides' rows, with the signs that the measure needs."""
    sizes = [len(side.x) for side in sides]
    sign = np.repeat(measure.standardized.signs, sizes)
    room_to_average(len(sign) / sizes[0], sizes[0], varying.sum() + len(sides))
    x = np.zeros((len(sign), varying.sum() + len(sides)), order="F")
    for j, (side, part) in enumerate(zip(sides, np.split(x, sizes[:1]), strict=False)):
        part[:, : -len(sides)], part[:, j - len(sides)] = side.columns(varying), 1.0
    levels = find_levels(x) if x.size > _LONG else None
    signed: Array | Levels = levels.signed(sign) if levels else np.multiply(x, sign[:, None], out=x)
    offset = sign * np.concatenate([side.offset for side in sides])
    weight = np.concatenate([side.weight for side in sides])
    return signed, offset, weight


def remembered_as(memory: Memory, measure: str, every: Sequence[Rows]) -> str:
    """The name under which a quantity's numbers are cached and saved.

    Files up to release 0.3.0 used the digest of the full rows, so that name is used if the file has
    it.
    """
    own = (np.append(list(rows.name.encode()), rows.constant) for rows in every)
    name = f"{measure} {digest(*own)}"
    if name in memory.saved_names or not any(
        n.startswith(f"{measure} ") for n in memory.saved_names
    ):
        return name
    full = digest(*(part for rows in every for part in (rows.columns(), rows.offset, rows.weight)))
    return f"{measure} {full}" if f"{measure} {full}" in memory.saved_names else name
