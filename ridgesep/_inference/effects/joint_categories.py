"""The joint categories of two exposures: what ``interaction`` was asked, and who is in each.

A category is a pair of positions among the levels shown, and (0, 0) is the common reference. Its
rows of the design come from setting both exposures for everyone, so any coding of the formula
serves, with or without an intercept.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._common.messages import joined, listing
from ..._common.quiet import quiet
from ..._design.frames.measures import Measure
from ..._design.problems.design import Design
from ..._design.variables.description import Variable
from ..._numerics.arrays import Array
from .comparisons import common_change
from .populations import Populations
from .subgroups import Subgroup, find_members, listed_values

Category = tuple[int, int]
REFERENCE: Category = (0, 0)


class JointCategories:
    """The exposures ``first`` and ``second``, with the ``levels`` of each, its reference first.

    A third variable that modifies their effects may be given one value in ``at=``. If that is one
    of its levels, it picks out the subjects ``within`` it. A number is ``fixed`` for everyone.
    """

    def __init__(self, designs: Sequence[Design], a: object, b: object, at: Any, ref: Any) -> None:
        self.designs = designs
        variables = designs[0].variables
        self.first, self.second = (variables.require(name, "interaction()") for name in (a, b))
        self._check_exposures()
        chosen, references = self._by_name(at, "at=", "[50, 70]"), self._by_name(ref, "ref=", "50")
        self.levels = (
            _levels(self.first, chosen, references),
            _levels(self.second, chosen, references),
        )
        exposures = [self.first.name, self.second.name]
        if others := [name for name in references if name not in exposures]:
            raise ValueError(f"ref= names {listing(others)}. It takes only {listing(exposures)}.")
        self.within: dict[str, Any] = {}
        self.fixed: dict[str, Any] = {}
        for name, values in chosen.items():
            if name not in exposures:
                self._read_modifier(variables.require(name, "at="), values)
        self.populations = Populations(designs, self.first.name, self.by(1), None)
        self._check_subjects()
        self._check_products()

    @property
    def all(self) -> list[Category]:
        """The first exposure changes fastest."""
        return [(i, j) for j in range(len(self.levels[1])) for i in range(len(self.levels[0]))]

    @property
    def doubly_exposed(self) -> list[Category]:
        return [(i, j) for i, j in self.all if i and j]

    @property
    def exposures(self) -> tuple[Variable, Variable]:
        return self.first, self.second

    @property
    def modifiers(self) -> list[str]:
        """The other variables that share a term with either exposure."""
        names = dict.fromkeys([*self.first.modifiers, *self.second.modifiers])
        return [name for name in names if name not in (self.first.name, self.second.name)]

    def values(self, category: Category) -> tuple[Any, Any]:
        return self.levels[0][category[0]], self.levels[1][category[1]]

    def label(self, category: Category) -> str:
        first, second = self.values(category)
        return f"{self.first.name}={first}, {self.second.name}={second}"

    def by(self, side: int) -> dict[str, list[Any] | None]:
        """``by=`` for the effect of one exposure at each level of the other, which is ``side``."""
        found: dict[str, list[Any] | None] = {self.exposures[side].name: self.levels[side]}
        found |= dict.fromkeys(self.within)
        return found | {name: [value] for name, value in self.fixed.items()}

    def is_shown(self, key: tuple[Any, ...]) -> bool:
        """Whether a subgroup of ``by`` is at the levels that ``at=`` gave the third variables."""
        return list(key[1 : 1 + len(self.within)]) == list(self.within.values())

    @cached_property
    def subgroups(self) -> list[Subgroup]:
        """The population at each level of the second exposure."""
        with quiet():  # Only subgroups that are not shown can be empty.
            found = self.populations.subgroups(len(self.levels[0]))
        return [subgroup for subgroup in found if self.is_shown(subgroup.key)]

    @cached_property
    def counted(self) -> list[int]:
        """Which of the two exposures are shown at levels that subjects have."""
        return [
            side
            for side, variable in enumerate(self.exposures)
            if all(variable.find(value) is not None for value in self.levels[side])
        ]

    @cached_property
    def members(self) -> list[dict[Category, Array]]:
        """In each data set, the rows of each category. A number's values do not restrict them."""
        found, nobody = [], np.zeros(0, dtype=int)
        wanted = {self.exposures[side].name: self.levels[side] for side in self.counted}
        wanted |= {name: [level] for name, level in self.within.items()}
        for design, subjects in zip(self.designs, self.populations.subjects, strict=True):
            columns = [
                (subjects.values(design.variables.require(name, "at=")), levels)
                for name, levels in wanted.items()
            ]
            rows = find_members(subjects.weight > 0, columns)
            keys = {c: (*(c[s] for s in self.counted), *(0 for _ in self.within)) for c in self.all}
            found.append({category: rows.get(key, nobody) for category, key in keys.items()})
        return found

    @cached_property
    def _rows(self) -> dict[Category, list[Array]]:
        """For each category and data set, enough rows of the design to show every way in which
        the exposures change it. The offset is the last column.
        """
        found = {}
        for i, j in self.all:
            each = self.populations.under(self.subgroups[j], self.levels[0][i], False)
            found[i, j] = [np.column_stack([own.exog, own.offset]) for own in each]
        return found

    def _changes(self, signs: Mapping[Category, int]) -> list[Array]:
        """A signed sum of some categories' rows in each data set, without its rounding error."""
        found = []
        for k in range(len(self.designs)):
            terms = np.array([sign * self._rows[own][k] for own, sign in signs.items()])
            total = terms.sum(axis=0)
            found.append(np.where(np.abs(total) > 1e-13 * np.abs(terms).max(axis=0), total, 0.0))
        return found

    def differ(self, category: Category, against: Category) -> bool:
        """Whether the model lets two categories differ at all."""
        return any(change.any() for change in self._changes({category: 1, against: -1}))

    def contrast(self, signs: Mapping[Category, int]) -> Array | None:
        """A signed sum of some categories' linear predictors, as one row for each data set.

        The offset is the last column. None if the sum is not the same for all subjects.
        """
        return common_change(list(zip(self._rows[REFERENCE], self._changes(signs), strict=True)))

    def mean_change(self, category: Category, k: int) -> Array:
        """A typical subject's change in the design from the reference, in data set k."""
        return self._changes({category: 1, REFERENCE: -1})[k].mean(axis=0)[:-1]

    def modified(self, measure: Measure) -> ValueError:
        """The error for conditional ratios that differ between the subjects."""
        variables, family = self.designs[0].variables, self.designs[0].data.family
        free = [name for name in self.modifiers if name not in self.within | self.fixed]
        example = {}
        for name in free:
            own = variables.require(name, "at=")
            middle = Populations(self.designs, name, None, None).values(None)
            example[name] = own.reference if own.levels else float(f"{np.median(middle):.3g}")
        remedies = [f"choose one value with at={pasted(example)}"] if free else []
        averaged = [f'"{own.key}"' for own in family.measures if own.averaging]
        if averaged and self.designs[0].data.permits("population means"):
            remedies.append(f"average over the subjects with measure={' or '.join(averaged)}")
        cause = joined(map(repr, free)) or "their own values"
        remedy = ", or ".join(remedies) or "give each exposure terms of its own"
        return ValueError(
            f"The {measure.name} of a joint category of {self.first.name!r} and "
            f"{self.second.name!r} differs between the subjects: it depends on {cause}. "
            f"{remedy[0].upper()}{remedy[1:]}."
        )

    def _by_name(self, given: Any, option: str, example: str) -> dict[str, Any]:
        if given is not None and not isinstance(given, Mapping):
            raise ValueError(
                f"{option}{given!r} does not say for which variable. Give a dict, such as "
                f"{option}{{'age': {example}}}."
            )
        variables = self.designs[0].variables
        return {variables.require(n, option).name: value for n, value in (given or {}).items()}

    def _read_modifier(self, variable: Variable, given: Any) -> None:
        if variable.name not in self.modifiers:
            raise ValueError(
                f"at= names {variable.name!r}, which is in no term with {self.first.name!r} or "
                f"{self.second.name!r}. Remove it from at=."
            )
        value, *more = listed_values(variable, given, "at=")
        if more:
            raise ValueError(
                f"at= gives {variable.name!r} the values {listing([value, *more])}. A table is for "
                "one value of a third variable, so ask for each in turn."
            )
        if variable.find(value) is None:
            self.fixed[variable.name] = value
        else:
            self.within[variable.name] = value

    def _check_exposures(self) -> None:
        first, second, data = self.first, self.second, self.designs[0].data
        if first.name == second.name:
            raise ValueError(f"interaction() names {first.name!r} twice. Give two variables.")
        for own, other in ((first, second), (second, first)):
            if own.stratifier:
                raise ValueError(
                    f"{own.name!r} is constant within every {data.family.stratum}, so it has no "
                    "effect of its own, and the joint categories have no common reference. Use "
                    f"effects({other.name!r}, by={own.name!r}) to see how it modifies the other's."
                )
        if second.name not in first.modifiers:
            how = "Write" if data.coder else "Arrays do not say which column is a product. Write"
            raise ValueError(
                f"The model has no product term of {first.name!r} and {second.name!r}, so any "
                f"interaction would be its assumption, and no finding. {how} "
                f"{first.name} * {second.name} in the formula."
            )

    def _check_subjects(self) -> None:
        empty = [c for c in self.all if not all(len(own[c]) for own in self.members)]
        if not empty:
            return
        names = []
        for category in empty:
            pairs = [(self.exposures[s].name, self.values(category)[s]) for s in self.counted]
            names.append(", ".join(f"{n}={v}" for n, v in [*pairs, *self.within.items()]))
        where = " in some imputed data set" if len(self.designs) > 1 else ""
        remedy = "Compare the categories that have subjects with effects(), or merge levels."
        for side in self.counted:
            lost = {category[side] for category in empty}
            kept = [value for k, value in enumerate(self.levels[side]) if k not in lost]
            if len(kept) > 1:
                at = pasted({self.exposures[side].name: kept})
                remedy = f"Merge levels, or show only the others with at={at}."
        raise ValueError(
            f"There are no subjects with {listing(dict.fromkeys(names))}{where}, so the data say "
            f"nothing of that interaction. {remedy}"
        )

    def _check_products(self) -> None:
        for category in self.doubly_exposed:
            changes = self._changes(four(category))
            if not all(change[:, :-1].any() for change in changes):
                raise ValueError(
                    f"The model has no product term for {self.label(category)} against "
                    f"{self.label(REFERENCE)}, so any interaction would be its assumption, and no "
                    f"finding. Write {self.first.name} * {self.second.name} in the formula, or "
                    "choose other values with at=."
                )


def four(category: Category) -> dict[Category, int]:
    """The categories with neither exposure, with each alone and with both, and their signs."""
    i, j = category
    return {REFERENCE: 1, (i, 0): -1, (0, j): -1, (i, j): 1}


def pasted(values: Mapping[str, Any]) -> str:
    """A dict of levels as the user can type it. Any level may be named as it prints."""

    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(plain, value))
        if isinstance(value, np.number | np.bool_ | np.str_):
            return value.item()
        return value if isinstance(value, str | int | float) else str(value)

    return repr({name: plain(value) for name, value in values.items()})


def _levels(variable: Variable, at: Mapping[str, Any], ref: Mapping[str, Any]) -> list[Any]:
    """The values at which an exposure is shown, with its reference first."""
    name = variable.name
    if name in at:
        if isinstance(at[name], set | frozenset | Mapping):
            raise ValueError(f"The order of {listing(at[name])} matters here. Give them as a list.")
        values = listed_values(variable, at[name], "at=")
    else:
        values = [variable.reference, *variable.levels] if variable.levels else []
    if name in ref:
        values = [variable.checked(ref[name], "ref="), *values]
    values = list(dict.fromkeys(values))
    if len(values) < 2:
        example = f"{{{name!r}: [low, high]}}"
        if variable.levels:
            example = pasted({name: list(variable.levels[:2])})
        raise ValueError(
            f"interaction() needs two values of {name!r} to compare. Give them with "
            f"at={example}; the first is the reference."
        )
    return values
