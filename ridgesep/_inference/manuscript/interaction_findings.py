"""All that an interaction table shows or says, before it is put into words."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._common.notes import Note
from ..._design.frames.measures import Measure
from ..._numerics.solver.separation import Undecided
from ..effects.firth_pull import pull_notes
from ..effects.interactions import Entry, interaction_numbers, is_conditional
from ..effects.joint_categories import REFERENCE, Category, JointCategories, pasted
from ..intervals.profiler import Profiler
from .findings import find_counts
from .tabulation import Condition, Count, Effect, Findings, Row

# Above this risk, an odds ratio is no longer taken for a risk ratio.
COMMON = 0.1


@dataclass(frozen=True)
class InteractionFindings:
    """``effects`` has every row of the table.

    ``joint`` has the joint categories once more, with their counts, in the form that the marks and
    the tallies of a manuscript table take. ``pulls`` are the notes on comparisons that Firth's
    penalty has moved far.
    """

    categories: JointCategories
    measure: Measure
    conditional: bool
    effects: dict[Entry, Effect]
    joint: Findings
    pulls: list[tuple[Entry, Note]]

    def estimate(self, category: Category) -> float:
        return self.effects[Entry("joint", category)].estimate

    def if_additive(self, category: Category) -> float:
        """What a doubly exposed category would have, if the single effects added up."""
        i, j = category
        return self.estimate((i, 0)) + self.estimate((0, j)) - self.measure.null

    @property
    def lowest(self) -> Category | None:
        """The category with the lowest ratio, if RERI is shown and that is not the reference."""
        shown = [e.estimate for entry, e in self.effects.items() if entry.quantity == "reri"]
        if np.isnan(shown).all():
            return None
        every = self.categories.all
        lowest = every[np.nanargmin([self.estimate(category) for category in every])]
        return lowest if self.estimate(lowest) < 1 - 1e-6 else None

    def as_reference(self, category: Category) -> str:
        """The option that makes a category the reference."""
        names = [variable.name for variable in self.categories.exposures]
        return f"ref={pasted(dict(zip(names, self.categories.values(category), strict=True)))}"

    @property
    def better_ratio(self) -> Measure | None:
        """The ratio of means that this study could show in place of the conditional one."""
        data = self.categories.designs[0].data
        if not self.conditional or not data.permits("population means"):
            return None
        return next((m for m in data.family.measures if m.is_ratio and not m.conditional), None)

    @property
    def highest_risk(self) -> float:
        """The greatest share of events in any category, with the sampling weights."""
        risks = []
        for design, members in zip(self.categories.designs, self.categories.members, strict=True):
            data = design.data
            events, subjects = np.array([data.events, data.trials]) * data.weights * data.sampling
            risks.append([events[rows].sum() / subjects[rows].sum() for rows in members.values()])
        return float(np.mean(risks, axis=0).max())


def find_interaction(
    profiler: Profiler, categories: JointCategories, measure: Measure, alpha: float
) -> InteractionFindings:
    effects = {}
    for entry, numbers in interaction_numbers(profiler, categories, measure, alpha).items():
        estimate, lower, upper, pvalue, lone = numbers.tolist()
        is_reference = entry == Entry("joint", REFERENCE)
        effects[entry] = Effect(estimate, lower, upper, pvalue, is_reference, lone == 1)
    joint = Findings("", list(profiler.estimates), counts=_counts(categories))
    for category, (below, above) in _open_ends(categories).items():
        effect = effects[Entry("joint", category)]._replace(open_below=below, open_above=above)
        joint.effects[joint_row(categories, category)] = effect
    conditional = is_conditional(categories, measure)
    pulls = _pulls(profiler, categories, measure)
    return InteractionFindings(categories, measure, conditional, effects, joint, pulls)


def joint_row(categories: JointCategories, category: Category) -> Row:
    """A category as a row of a manuscript table, whose level is the pair of positions."""
    subgroup = tuple(Condition(name, level, False) for name, level in categories.within.items())
    return Row(categories.first.name, subgroup, category)


def _counts(categories: JointCategories) -> dict[Row, Count]:
    """There are none if an exposure is a number, since no subjects need have the values shown."""
    if len(categories.counted) < 2:
        return {}
    rows = {}
    for category in categories.all:
        own, (first, second) = joint_row(categories, category), categories.values(category)
        subgroup = (*own.subgroup, Condition(categories.second.name, second, False))
        rows[own] = Row(own.variable, subgroup, first)
    counts = find_counts(categories.designs, rows.values())
    return {own: counts[row] for own, row in rows.items()}


def _open_ends(categories: JointCategories) -> dict[Category, list[bool]]:
    """The sides on which, in some data set, the unpenalized likelihood puts no bound on each
    category's comparison with the reference.
    """
    ends = np.zeros((len(categories.all), 2), dtype=bool)
    for k, design in enumerate(categories.designs):
        with suppress(Undecided):
            cone = design.problem.cone
            if cone.span.size:
                changes = np.array([categories.mean_change(own, k) for own in categories.all[1:]])
                changes = changes @ design.problem.basis
                ends[1:] |= np.column_stack([cone.unbounded(-changes), cone.unbounded(changes)])
    return dict(zip(categories.all, ends.tolist(), strict=True))


def _pulls(
    profiler: Profiler, categories: JointCategories, measure: Measure
) -> list[tuple[Entry, Note]]:
    """For each exposure, its effect that was pulled farthest, if any was pulled far."""
    found = []
    for side, quantity in enumerate(("first", "second")):
        name, levels = categories.exposures[side].name, categories.levels[side]
        by: Any = categories.by(1 - side)
        for note in pull_notes(profiler.estimates, name, measure, levels, levels[0], by=by):
            if categories.is_shown(key := note.values["subgroup"]):
                own = levels.index(note.values["level"])
                other = categories.levels[1 - side].index(key[0])
                found.append((Entry(quantity, (other, own) if side else (own, other)), note))
    return found
