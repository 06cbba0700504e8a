"""The numbers of an interaction table.

Each comparison of two joint categories is a contrast or a standardized measure, as in ``effects``.
The measures of interaction are made of four categories, and their limits come from the same search;
see ``interaction_functions.py``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._design.frames.measures import Measure
from ..._numerics.arrays import Array
from ..._numerics.solver.curved import Curved
from ..fit import posterior
from ..fit.number_cache import digest
from ..intervals.profiler import Profiler
from . import interaction_functions as functions
from .comparisons import compare_populations
from .interaction_functions import SIGNS, LogMeans, Scale
from .joint_categories import REFERENCE, Category, JointCategories, four
from .standardized import Rows, Standard, remembered_as

_SUMS = {"reri": functions.RERI, "ap": functions.AP, "difference": functions.DIFFERENCE}
_LABELS = {"ratio": "ratio of ratios", "reri": "RERI", "ap": "AP", "difference": "difference"}


class Entry(NamedTuple):
    """One row of the answer. ``quantity`` is as in the table's frame."""

    quantity: str
    category: Category


# The estimate, its limits, the p-value, and 1 if one cluster alone identifies the quantity.
Numbers = dict[Entry, Array]


class _Four(NamedTuple):
    """Four categories' ``logs`` in each data set, and the ``name`` that they are remembered by."""

    category: Category
    logs: list[LogMeans]
    name: str


def comparisons_of(categories: JointCategories) -> dict[Entry, Category]:
    """The rows that compare two categories, each with the one that it is compared with."""
    every = categories.all
    found = {Entry("joint", category): REFERENCE for category in every}
    found |= {Entry("first", (i, j)): (0, j) for i, j in every if i}
    return found | {Entry("second", (i, j)): (i, 0) for i, j in sorted(every) if j}


def is_conditional(categories: JointCategories, measure: Measure) -> bool:
    """Whether the table shows the model's own ratios. It refuses if they differ between subjects
    and cannot be averaged.
    """
    if measure.conditional:
        changes = (categories.contrast({own: 1, REFERENCE: -1}) for own in categories.all[1:])
        if all(change is not None for change in changes):
            return True
        if measure.averaging is None:
            raise categories.modified(measure)
    return False


def interaction_numbers(
    profiler: Profiler, categories: JointCategories, measure: Measure, alpha: float
) -> Numbers:
    """All the rows, in the table's order."""
    kind = _Conditional if is_conditional(categories, measure) else _Standardized
    search = kind(profiler, categories, measure, alpha)
    entries = comparisons_of(categories)
    pairs = dict.fromkeys((entry.category, against) for entry, against in entries.items())
    free = [(own, against) for own, against in pairs if own != against]
    free = [pair for pair in free if categories.differ(*pair)]
    with np.errstate(over="ignore"):
        compared = dict(zip(free, search.compare(free), strict=True))
        fixed = np.array([measure.null, np.nan, np.nan, np.nan, 0.0])
        found = {e: compared.get((e.category, against), fixed) for e, against in entries.items()}
        for category in categories.doubly_exposed:
            joint = np.array([found[Entry("joint", own)][0] for own in four(category)])
            for quantity, numbers in search.interaction(category, joint).items():
                found[Entry(quantity, category)] = numbers
    return found


class _Search:
    def __init__(
        self, profiler: Profiler, categories: JointCategories, measure: Measure, alpha: float
    ) -> None:
        self._profiler, self._categories = profiler, categories
        self._measure, self._alpha = measure, alpha

    def _label(self, own: Category, against: Category) -> str:
        return f"{self._categories.label(own)} (vs {self._categories.label(against)})"

    def _interaction_label(self, quantity: str, category: Category) -> str:
        return f"{_LABELS[quantity]} for {self._categories.label(category)}"

    def _fits(self) -> list[Array]:
        return [mixture.central.maximum.beta for mixture in self._profiler.mixtures]

    def _additive(
        self, given: _Four, quantities: Sequence[str], joint: Array, mean: float | None = None
    ) -> dict[str, Array]:
        """The numbers of measures of additive interaction, which share one p-value.

        ``joint`` has the four categories' estimates as the table shows them. ``mean`` is the
        posterior mean, if it is wanted and known.
        """
        if np.isnan(joint).any():
            return {quantity: _no_estimate() for quantity in quantities}
        profiler, sums = self._profiler, [_SUMS[quantity] for quantity in quantities]
        each = list(zip(given.logs, self._fits(), strict=True))
        fitted = np.mean([own.at(beta @ own.into.T, False)[0][0] for own, beta in each], axis=0)
        scales = [terms.scale(fitted) for terms in sums]
        curved = np.array(
            [functions.additive(own, beta, sums, scales) for own, beta in each], dtype=object
        ).T
        labels = [self._interaction_label(quantity, given.category) for quantity in quantities]
        names = [
            f"{quantity} {scale.unit:g} {given.name}"
            for quantity, scale in zip(quantities, scales, strict=True)
        ]
        limits = self._limits(curved, labels, names, scales)
        # With a design effect or a posterior, only the measure's own test agrees with its interval.
        tested = curved[:1]
        if profiler.point == "mode" and profiler.mixtures[0].effects.plain:
            tested = np.array([[function.null for function in curved[0]]], dtype=object)
        pvalue = profiler.pvalues(tested, labels[:1], np.zeros(1), names[:1], np.zeros(1, bool))
        unit = self._measure.per_time or 1.0
        if profiler.point == "mode":
            points = np.array([terms.value(joint) for terms in sums])
        elif mean is not None:
            points = unit * profiler.centres(curved, labels, names, means=np.array([mean]))
        else:
            # The posterior mean of a ratio can be infinite, and so can those of RERI and AP.
            table = posterior.quantile_table(profiler.estimates, curved, names)
            medians = posterior.medians(profiler.estimates, curved, table)
            points = unit * profiler.centres(curved, labels, names, means=_shown(scales, medians))
        columns = [points, unit * limits, pvalue.repeat(len(sums)), profiler.lone(curved)]
        return dict(zip(quantities, np.column_stack(columns), strict=True))

    def _limits(
        self, curved: Array, labels: list[str], names: list[str], scales: list[Scale]
    ) -> Array:
        """One search serves all, unless a warning may have to quote saved limits on each scale."""
        runs = [slice(None)]
        if self._profiler.memory.saved_names.intersection(names):
            runs = [slice(k, k + 1) for k in range(len(curved))]
        found = []
        for run in runs:
            opened, shown = np.zeros(len(names[run]), dtype=bool), scales[run][0].shown
            asked = curved[run], labels[run], self._alpha, names[run], opened, shown
            found.append(self._profiler.limits(*asked)[0])
        return _shown(scales, np.vstack(found))


class _Conditional(_Search):
    """The model's own ratios, which are contrasts of the coefficients."""

    def _change(self, signs: dict[Category, int]) -> Array:
        change = self._categories.contrast(signs)
        assert change is not None
        return change

    def _ratios(self, changes: Array, labels: list[str]) -> Array:
        contrasts = changes[..., :-1]
        if (contrasts == contrasts[:, :1]).all():
            contrasts = contrasts[:, 0]
        numbers = self._profiler.table(contrasts, labels, self._alpha, -changes[:, 0, -1])
        lone = self._profiler.lone(contrasts)
        return np.column_stack([np.exp(numbers[:, :3]), numbers[:, 3], lone])

    def compare(self, pairs: list[tuple[Category, Category]]) -> Array:
        """The ratios of ratios join this search, which costs less than another."""
        both = self._categories.doubly_exposed
        signs = [{own: 1, against: -1} for own, against in pairs] + list(map(four, both))
        labels = [self._label(*pair) for pair in pairs]
        labels += [self._interaction_label("ratio", category) for category in both]
        numbers = self._ratios(np.array(list(map(self._change, signs))), labels)
        self._products = dict(zip(both, numbers[len(pairs) :], strict=True))
        return numbers[: len(pairs)]

    def interaction(self, category: Category, joint: Array) -> dict[str, Array]:
        exposed = [self._change({own: 1, REFERENCE: -1}) for own in list(four(category))[1:]]
        changes = np.stack([np.zeros_like(exposed[0]), *exposed], axis=1)
        logs = [
            LogMeans(own[:, :-1] @ mixture.basis, own[:, -1])
            for own, mixture in zip(changes, self._profiler.mixtures, strict=True)
        ]
        additive = self._additive(_Four(category, logs, digest(changes)), ["reri", "ap"], joint)
        return {"ratio": self._products[category], **additive}


class _Standardized(_Search):
    """Comparisons of means that are averaged over one population."""

    def __init__(
        self, profiler: Profiler, categories: JointCategories, measure: Measure, alpha: float
    ) -> None:
        super().__init__(profiler, categories, measure, alpha)
        data = categories.designs[0].data
        mean = data.family.require_mean(f"measure={measure.key!r}")
        self._mean = data.family.for_search(mean, data)
        self._standard = Standard(categories.populations, merged=True)
        self._rows: dict[Category, list[Rows]] = {
            (i, j): self._standard.rows(categories.subgroups[j], categories.levels[0][i])
            for i, j in categories.all
        }

    def compare(self, pairs: list[tuple[Category, Category]]) -> Array:
        sides = {self._label(*pair): [self._rows[own] for own in pair] for pair in pairs}
        changes = {
            self._label(own, against): self._categories.contrast({own: 1, against: -1})
            for own, against in pairs
        }
        asked = self._categories.populations, self._measure, sides, changes, self._alpha
        return compare_populations(self._profiler, *asked)

    def interaction(self, category: Category, joint: Array) -> dict[str, Array]:
        profiler, sides = self._profiler, [self._rows[own] for own in four(category)]
        means = [
            [self._standard.function(self._mean, k, [side[k]], mixture.basis) for side in sides]
            for k, mixture in enumerate(profiler.mixtures)
        ]
        shown = self._mean.standardized.shown
        names = [remembered_as(profiler.memory, self._mean.key, side) for side in sides]
        name = digest(np.array(list(" ".join(names).encode())))
        given = _Four(category, [LogMeans.standardized(own, shown) for own in means], name)
        if self._measure.is_ratio:
            ratio = self._ratio_of_ratios(given, joint)
            return {"ratio": ratio, **self._additive(given, ["reri", "ap"], joint)}
        mean = None
        if profiler.point == "mean":
            mean = float(SIGNS @ profiler.means(np.array(means, dtype=object).T, names, shown))
        return self._additive(given, ["difference"], joint, mean)

    def _ratio_of_ratios(self, given: _Four, joint: Array) -> Array:
        if np.isnan(joint).any():
            return _no_estimate()
        profiler = self._profiler
        each: list[Curved] = list(map(functions.ratio_of_ratios, given.logs, self._fits()))
        curved, opened = np.array([each], dtype=object), np.zeros(1, dtype=bool)
        labels, names = [self._interaction_label("ratio", given.category)], [f"ratio {given.name}"]
        limits = profiler.limits(curved, labels, self._alpha, names, opened, np.exp)[0][0]
        pvalue = profiler.pvalues(curved, labels, np.zeros(1), names, opened)
        point = np.log(joint[None]) @ SIGNS
        if profiler.point != "mode":
            point = profiler.centres(curved, labels, names, shown=np.exp)
        return np.concatenate([np.exp(point), np.exp(limits), pvalue, profiler.lone(curved)])


def _no_estimate() -> Array:
    return np.array([np.nan, np.nan, np.nan, np.nan, 0.0])


def _shown(scales: Sequence[Scale], searched: Array) -> Array:
    return np.array([scale.shown(own) for scale, own in zip(scales, searched, strict=True)])
