"""The words of an interaction table: the names of its rows, and its footnotes."""

import math
from collections.abc import Mapping
from typing import Any

from ..._common.messages import joined
from ..._design.frames.measures import Measure
from ..._inference.effects.interactions import Entry
from ..._inference.effects.joint_categories import REFERENCE, Category, JointCategories
from ..._inference.manuscript.interaction_findings import COMMON, InteractionFindings
from ..._inference.manuscript.tabulation import Condition
from ..words.methods import POSTERIOR_P, method_sentences
from ..words.naming import Names
from ..words.wording import mean_notes
from . import footnotes, marks
from .cells import Style
from .outline import Model

_DEFINITIONS = (
    "RERI, relative excess risk due to interaction: the {ratio} for both exposures, minus that for "
    "each alone, plus 1. AP, attributable proportion: RERI over the {ratio} for both."
)


class InteractionNames(Names):
    """Adds the names of the table's sections and rows."""

    def __init__(
        self, categories: JointCategories, measure: Measure, labels: Mapping[Any, Any] | None
    ) -> None:
        super().__init__(categories.designs[:1], labels, {})
        self._categories, self._measure = categories, measure

    def _condition(self, side: int, category: Category) -> Condition:
        categories = self._categories
        name, value = categories.exposures[side].name, categories.values(category)[side]
        return Condition(name, value, side not in categories.counted)

    def category(self, category: Category) -> str:
        return self.subgroup([self._condition(side, category) for side in (0, 1)])

    def section(self, entry: Entry) -> str:
        abbreviation, categories = self._measure.abbreviation, self._categories
        if entry.quantity == "joint":
            return f"{abbreviation} of each joint category"
        if entry.quantity in ("first", "second"):
            exposure = categories.first if entry.quantity == "first" else categories.second
            return f"{abbreviation} for {self.variable(exposure.name)}"
        if len(categories.doubly_exposed) == 1:
            return "Interaction"
        return f"Interaction at {self.category(entry.category)}"

    def entry(self, entry: Entry) -> str:
        if entry.quantity == "joint":
            return self.category(entry.category)
        if entry.quantity in ("first", "second"):
            side = int(entry.quantity == "second")
            name, value, _ = self._condition(side, entry.category)
            reference = self._categories.levels[side][0]
            within = self.subgroup([self._condition(1 - side, entry.category)])
            return f"{self.level(name, value)} vs {self.level(name, reference)}, at {within}"
        abbreviation = self._measure.abbreviation
        return {
            "ratio": f"Multiplicative: ratio of {abbreviation}s",
            "reri": "Additive: RERI",
            "ap": "Additive: AP",
            "difference": f"Additive: difference of {abbreviation}s",
        }[entry.quantity]


def notes(found: InteractionFindings, names: InteractionNames, style: Style) -> list[str]:
    fits, effects = found.joint.fits, list(found.effects.values())
    key = style.key(effects, [], [fits[0].method.is_credible])
    if found.measure.is_ratio:
        key += " " + _DEFINITIONS.format(ratio=found.measure.abbreviation)
    paragraphs = [
        [key],
        *([note] for note in _marks(found)),
        _against_reri(found, names),
        footnotes.subject_sentences(fits, names),
        method_sentences(fits, names, found.measure) + _method(found),
        _adjustment(found, names) + _coding(found, names),
        _pulls(found, names, style),
        footnotes.cautions(Model("", found.joint, None), names) + _no_estimate(found),
        found.joint.further,
    ]
    return [" ".join(dict.fromkeys(sentences)) for sentences in paragraphs if sentences]


def on_additivity(found: InteractionFindings) -> str:
    """The plot's note on the value that it sets beside each doubly exposed category."""
    less = ", minus 1" if found.measure.is_ratio else ""
    singles = f"the {found.measure.abbreviation}s for each exposure alone"
    note = f"Additivity predicts the sum of {singles}{less}."
    values = map(found.if_additive, found.categories.doubly_exposed)
    if found.measure.is_ratio and any(value <= 0 for value in values):
        note += " No ratio can be 0 or less, so such a value is not drawn."
    return note


def lower_than_reference(found: InteractionFindings, name: str) -> str:
    """Why RERI misleads, if the category of this ``name`` is the lowest and not the reference."""
    assert found.lowest is not None
    return (
        f"The category with {name} has a lower {found.measure.compares} than the reference, so "
        "RERI and AP can mislead: they are meant for exposures that raise it. To compare with the "
        f"lowest category, give {found.as_reference(found.lowest)}."
    )


def _marks(found: InteractionFindings) -> list[str]:
    joint = found.joint
    said = [note for note in marks.explained([joint], found.measure) if note[0] in marks.SIGNS]
    estimated = not any(math.isnan(effect.estimate) for effect in found.effects.values())
    if said and estimated:
        penalty = joint.fits[0].method.penalty_noun
        said[-1] += f" Other rows that use a marked category depend on the {penalty} too."
    return [*said, *marks.no_interval(found.effects.values())]


def _against_reri(found: InteractionFindings, names: InteractionNames) -> list[str]:
    said = []
    if found.lowest is not None:
        said.append(lower_than_reference(found, f"“{names.category(found.lowest)}”"))
    if (better := found.better_ratio) is not None and (risk := found.highest_risk) > COMMON:
        where = " in one category" if found.categories.counted else ""
        said.append(
            f"The outcome is common ({risk:.0%}{where}), so in a cohort RERI and AP from "
            f"{found.measure.abbreviation}s are not those of the {better.name}s. For those, give "
            f'measure="{better.key}".'
        )
    return said


def _method(found: InteractionFindings) -> list[str]:
    first, ratio, said = found.joint.fits[0], found.measure.is_ratio, []
    if first.method.point == "mean" and ratio:
        said.append("RERI and AP are posterior medians, since their means can be infinite.")
    test = POSTERIOR_P if first.method.is_credible else "from the same profile as the interval"
    said.append(f"p: {test}; RERI and AP share one." if ratio else f"p: {test}.")
    if ratio and not first.mixture.effects.plain:
        said.append("Both take the larger of their two allowances for the study's design.")
    return said


def _adjustment(found: InteractionFindings, names: InteractionNames) -> list[str]:
    categories, said = found.categories, []
    design = categories.designs[0]
    given = [Condition(name, level, False) for name, level in categories.within.items()]
    given += [Condition(name, value, True) for name, value in categories.fixed.items()]
    if given:
        said.append(f"All rows are for {names.subgroup(given)}.")
    named = [categories.first.name, categories.second.name, *(c.variable for c in given)]
    others = [names.variable(v.name) for v in design.variables if v.name not in named]
    if others:
        said.append(f"Adjusted for {joined(others)}.")
    said += footnotes.model_sentences(design, names)
    if not found.conditional and (others or design.data.offset is not None):
        mean = design.data.family.require_mean("A standardized effect").name
        whom = f"all {design.data.study.noun}s"
        if not design.data.family.counts_subjects:
            whom = "all the person-time"
        if categories.within:
            whom += " of that subgroup"
        said.append(f"{mean.capitalize()}s are standardized to {whom}.")
    if not found.conditional:
        said += mean_notes(found.joint.fits, found.measure)
    return said


def _coding(found: InteractionFindings, names: InteractionNames) -> list[str]:
    """Sentences on levels that are not shown, and on a penalty that has another reference."""
    first, categories, said = found.joint.fits[0], found.categories, []
    penalty = first.tuning.penalty if first.tuning and first.tuning.lam else None
    for side, variable in enumerate(categories.exposures):
        name, shown = names.variable(variable.name), categories.levels[side]
        left = [names.level(variable.name, v) for v in variable.levels if v not in shown]
        if left and variable.kind == "factor":
            said.append(f"{name} also has {joined(left)}, not shown.")
        moved = variable.levels and categories.values(REFERENCE)[side] != variable.reference
        if moved and penalty and penalty.penalized[list(variable.columns)].any():
            said.append(
                f"The {first.method.penalty_noun} is on the model's own coding of {name}, which "
                "does not change with the reference shown."
            )
    return said


def _pulls(found: InteractionFindings, names: InteractionNames, style: Style) -> list[str]:
    said = []
    for entry, note in found.pulls:
        exposure = found.categories.exposures[entry.quantity == "second"]
        row = f"{names.variable(exposure.name)} ({names.entry(entry)})"
        said += footnotes.pull_sentences(row, note.values, style)
    return said


def _no_estimate(found: InteractionFindings) -> list[str]:
    first = found.joint.fits[0]
    if first.method.is_credible and any(math.isnan(e.estimate) for e in found.effects.values()):
        return [
            "Where there is no estimate, the posterior could not be approximated. The posterior "
            "mode has profile limits, which need no such approximation."
        ]
    if first.cone is None or not any(math.isnan(found.estimate(c)) for c in found.categories.all):
        return []
    return [
        "Additive interaction is assessed only where all four categories have an estimate, as "
        "they do with Firth's penalty or a prior."
    ]
