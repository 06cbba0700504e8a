"""What a manuscript table says above and beneath itself, in words for a journal's readers."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._common.messages import joined
from ..._design.frames.measures import Measure
from ..._design.inputs.data import OFFSET, Data
from ..._design.problems.design import Design
from ..._inference.effects.populations import Shift
from ..._inference.fit.data_notes import design_notes
from ..._inference.fit.diagnosis import Separation
from ..._inference.fit.estimate import Estimate
from ..._inference.manuscript.imputed import imputed_columns
from ..._inference.manuscript.prior_figures import prior_notes
from ..._inference.manuscript.tabulation import Findings
from ..words import numbers
from ..words.dropped_rows import exclusions, row_noun
from ..words.methods import POSTERIOR_P, method_sentences
from ..words.naming import Names
from ..words.note_texts import PULL_CAUSE, PULL_FIGURES, WORDINGS, for_reader, wording_of
from ..words.numbers import span
from ..words.wording import mean_notes
from . import marks
from .cells import Style
from .outline import Model, shown_count


def same_rows(one: Data, other: Data) -> bool:
    """Whether two models have the same subjects, as far as row labels and outcomes tell."""
    sides = [
        [data.trials * data.weights, *([data.events] if one.outcome == other.outcome else [])]
        for data in (one, other)
    ]
    if one.index.equals(other.index):
        return all(map(np.array_equal, *sides))
    if len(one.index) != len(other.index):
        return False
    rows = [zip(d.index, *side, strict=True) for d, side in zip((one, other), sides, strict=True)]
    return Counter(rows[0]) == Counter(rows[1])


def alerts(models: Sequence[Model]) -> list[str]:
    """A warning to stand above the table, if its models were fitted to different rows."""
    data = [model.adjusted.fits[0].design.data for model in models]
    if all(same_rows(data[0], other) for other in data[1:]):
        return []
    sizes = "; ".join(
        f"{model.name}: {numbers.count(own.subjects)}"
        for model, own in zip(models, data, strict=True)
    )
    return [
        f"These models were fitted to different rows ({data[0].noun}s in {sizes}), so their "
        "estimates may differ for that reason alone."
    ]


def notes(models: Sequence[Model], names: Names, style: Style) -> list[str]:
    findings, measure = [own for model in models for own in model.findings], style.measure
    effects = [effect for own in findings for effect in own.effects.values()]
    pvalues = [test[2] for own in findings for test in own.tests.values()]
    lines = [style.key(effects, pvalues, (m.adjusted.fits[0].method.is_credible for m in models))]
    lines += marks.explained(findings, measure)
    adjusted = [model.adjusted for model in models]
    variables = {row.variable for own in adjusted for row in own.effects}
    topics = [
        [[" ".join(subject_sentences(own.fits, names))] for own in adjusted],
        [[" ".join(method_sentences(own.fits, names, measure))] for own in adjusted],
        [_adjustment(model, names, variables) + _coding(model.adjusted, names) for model in models],
        [_tests(adjusted) + _test_details(own, names, measure) for own in adjusted],
        [_risks(model, names, style) if not measure.conditional else [] for model in models],
        [cautions(model, names) for model in models],
        [_further(model) for model in models],
    ]
    for topic in topics:
        lines += said_once([model.name for model in models], topic)
    return lines


def said_once(names: Sequence[str], sentences: Sequence[Sequence[str]]) -> list[str]:
    """Merge the models' lists of sentences, so that each sentence is said once.

    A sentence that does not hold for all the models is prefixed with the names of those for which
    it does.
    """
    merged: dict[tuple[str, ...], list[str]] = {}
    for sentence in dict.fromkeys(s for own in sentences for s in own):
        whose = tuple(name for name, own in zip(names, sentences, strict=True) if sentence in own)
        merged.setdefault(whose, []).append(sentence)
    return [
        (f"{joined(whose)}: " if len(whose) < len(names) else "") + " ".join(own)
        for whose, own in merged.items()
    ]


def subject_sentences(fits: Sequence[Estimate], names: Names) -> list[str]:
    each = [fit.design.data for fit in fits]
    what = names.outcome(each[0].outcome)
    events, subjects = (
        numbers.count(shown_count(float(mean), fits))
        for mean in np.mean([(data.total_events, data.subjects) for data in each], axis=0)
    )
    sample = f", in {events} of {subjects} {each[0].study.noun}s"
    if not each[0].family.counts_subjects:
        sample = f"; {events} {'event' if events == '1' else 'events'}"
    sample += _person_time(each, names)
    if each[0].study.case_control:
        controls = np.mean([data.subjects - data.total_events for data in each])
        sample = (
            f"; {events} cases and {numbers.count(shown_count(float(controls), fits))} controls"
        )
    if each[0].study.blocks is not None and each[0].family.block_in_full:
        blocks = span([len(data.units()[1]) for data in each])
        sample += f" in {blocks} {each[0].family.block_in_full}s"
    said = [f"Outcome: {what}{sample}."]
    said += exclusions([data.dropped for data in each], row_noun(each[0]), names.variable)
    said += each[0].family.design_sentences(each[0], names.variable)
    if len(fits) > 1:
        if imputed := imputed_columns(each):
            said.append(f"Missing values of {joined(map(names.variable, imputed))} were imputed.")
        said.append(f"Counts are rounded means over {len(fits)} imputed data sets.")
    return said


def _person_time(each: Sequence[Data], names: Names) -> str:
    """The end of the sentence on the outcome, for a model of follow-up time."""
    totals = []
    for data in each:
        time = data.family.person_time(data)
        if time is None:
            return ""
        totals.append(time @ data.weights)
    column = each[0].family.time_column(each[0])
    unit = f" ({names.variable(column)})" if column else ""
    return f", over a person-time of {numbers.amount(float(np.mean(totals)))}{unit}"


def _adjustment(model: Model, names: Names, variables: set[str]) -> list[str]:
    design, said = model.adjusted.fits[0].design, []
    shown = {row.variable for row in model.adjusted.effects}
    hidden = [names.variable(v.name) for v in design.variables if v.name not in shown]
    if model.is_adjusted:
        where = "shown" if shown == variables else "that have estimates in this column"
        others = [f"the other variables {where}"] if len(shown) > 1 else []
        others += [joined(hidden)] if hidden else []
        said.append(f"Adjusted for {', and for '.join(others)}.")
    said += model_sentences(design, names, model.crude is not None)
    if model.crude:
        alone = "alone but within the strata" if "strata=" in design.data.sources else "alone"
        said.append(f"Crude: each variable {alone}, by the same method and on the same subjects.")
        said += _crude_penalties(model.adjusted.fits[0], model.crude.fits, names)
    return said


def model_sentences(design: Design, names: Names, beside_crude: bool = False) -> list[str]:
    """What a reader would not expect of the model's terms."""
    said = []
    if design.data.offset is not None:
        source = design.data.sources.get(OFFSET)
        said.append(f"The model has an offset{f' ({names.variable(source)})' if source else ''}.")
    if design.problem.intercept is None and design.data.family.has_intercept:
        unlike = ", unlike the crude ones" if beside_crude else ""
        said.append(f"The model has no intercept{unlike}.")
    return said


def _coding(own: Findings, names: Names) -> list[str]:
    """Sentences on factors that are shown with other levels, or against another reference, than
    were fitted.
    """
    first, said = own.fits[0], []
    for variable in (v for v in first.design.variables if v.kind == "factor"):
        rows = {row: effect for row, effect in own.effects.items() if row.variable == variable.name}
        name, shown = names.variable(variable.name), [row.level for row in rows]
        if rows and (
            left := [names.level(variable.name, v) for v in variable.levels if v not in shown]
        ):
            tested = " but part of its test" if (variable.name, "") in own.tests else ""
            said.append(f"{name} also has {joined(left)}, not shown{tested}.")
        penalty = first.tuning.penalty if first.tuning and first.tuning.lam else None
        moved = any(e.is_reference and row.level != variable.reference for row, e in rows.items())
        # Two levels, each shrunk towards the other, get the same penalty either way.
        simple = len(variable.columns) == 1 and penalty is not None and penalty.centre is None
        if moved and penalty and penalty.penalized[list(variable.columns)].any() and not simple:
            level = names.level(variable.name, variable.reference)
            said.append(
                f"The {first.method.penalty_noun} on {name} compares each level with {level}, not "
                "with the reference shown."
            )
    return said


def _further(model: Model) -> list[str]:
    """The sentences on further parameters. Each crude model has estimates of its own for those."""
    said = model.adjusted.further
    if said and model.crude and model.is_adjusted:
        return [f"In the adjusted model, {said[0][0].lower()}{said[0][1:]}", *said[1:]]
    return said


def _crude_penalties(adjusted: Estimate, fits: Sequence[Estimate], names: Names) -> list[str]:
    if not (adjusted.tuning and adjusted.tuning.lam):
        return []
    said, lams = [], [fit.tuning.lam for fit in fits if fit.tuning and fit.tuning.lam]
    if lams and not adjusted.method.is_fixed:
        said.append(f"λ was chosen anew for each crude model ({span(lams)}).")
    if free := [fit for fit in fits if fit.tuning and not fit.tuning.lam]:
        said.append(
            f"That leaves no {adjusted.method.penalty_noun} in {_crude_models(free, names)}."
        )
    return said


def _crude_models(fits: Sequence[Estimate], names: Names) -> str:
    whose = dict.fromkeys(names.variable(v.name) for fit in fits for v in fit.design.variables)
    models = "models" if len(whose) > 1 else "model"
    return f"the crude {models} of {joined(whose)}"


def _tests(adjusted: Sequence[Findings]) -> list[str]:
    fits = [own.fits[0] for own in adjusted]
    if not (parts := {part for own in adjusted for _, part in own.tests}):
        return []
    whole = "the whole variable"
    if "interaction" in parts:
        whole += " with its interactions"
    which = "adjusted " if any(len(list(fit.design.variables)) > 1 for fit in fits) else ""
    penalized = [fit.tuning is None or bool(fit.tuning.lam) for fit in fits]
    nouns = sorted({fit.method.penalty_noun for fit in fits})
    under = (
        f" and under {'its' if all(penalized) else 'any'} {' or '.join(nouns)}"
        if any(penalized)
        else ""
    )
    test = f"likelihood-ratio test of {whole}, in the {which}model{under}"
    tails = [
        own.fits[0].method.is_credible and t[1] == 1 for own in adjusted for t in own.tests.values()
    ]
    if all(tails) or not any(tails):
        return [f"p: {POSTERIOR_P if all(tails) else test}."]
    return [f"p: for one coefficient with a credible interval, {POSTERIOR_P}; otherwise, {test}."]


def _test_details(own: Findings, names: Names, measure: Measure) -> list[str]:
    first, said = own.fits[0], []
    if own.tests and not first.mixture.effects.plain:
        said.append("Tests have a Rao–Scott correction for the study's design.")
    if len(own.fits) > 1 and any(df > 1 for _, df, _ in own.tests.values()):
        said.append("Imputations are pooled by the D2 rule for tests of several coefficients.")
    kinds = {"interaction": "interaction", "nonlinear": "nonlinearity"}
    if not measure.conditional and (parts := [kinds[part] for _, part in own.tests if part]):
        scale = first.design.data.family.scale
        said.append(f"Tests of {joined(parts)} are on the scale of {scale}.")
    shown = {row.variable for row in own.effects}
    if fixed := [v.name for v in first.design.variables if v.in_offset and v.name in shown]:
        said.append(
            f"The estimates for {joined(map(names.variable, fixed))} include the offset, so no "
            "overall test is given."
        )
    return said


def _risks(model: Model, names: Names, style: Style) -> list[str]:
    own, said = model.adjusted, []
    design = own.fits[0].design
    moved = any(isinstance(row.level, Shift) for row in own.effects)
    if moved or len(list(design.variables)) > 1 or design.data.offset is not None:
        within = any(not part.fixed for row in own.effects for part in row.subgroup)
        whom = f"all {design.data.study.noun}s"
        if not design.data.family.counts_subjects:
            whom = "all the person-time" + (", or to that of the subgroup" if within else "")
        elif within:
            whom += ", or to those of the subgroup"
        mean = design.data.family.require_mean("A standardized effect").name
        said.append(f"{mean.capitalize()}s are standardized to {whom}.")
    said += mean_notes(own.fits, style.measure)
    crude = [p for p in (model.crude.pulls if model.crude else ()) if p[0] not in dict(own.pulls)]
    for pulls, where in ((own.pulls, ""), (crude, " (crude)")):
        for row, note in pulls:
            said += pull_sentences(names.row(row) + where, note.values, style)
    return said


class _Figure(str):
    """A number that is already rounded as in the table, whatever format a note asks for."""

    def __format__(self, _: str) -> str:
        return str(self)


def pull_sentences(row: str, values: Mapping[str, Any], style: Style) -> list[str]:
    """The first sentence stands apart, as it is the same for every row."""
    exact = {0.0: "0", math.inf: "infinity"}
    figures = {
        key: _Figure(exact.get(values[key]) or style.in_a_note(values[key]))
        for key in ("firth", "unpenalized")
    }
    return [PULL_CAUSE, PULL_FIGURES.format(row=row, **figures)]


def cautions(model: Model, names: Names) -> list[str]:
    own, said = model.adjusted, []
    first, diagnoses = own.fits[0], [Separation(fit.design) for fit in own.fits]
    if any(diagnosis.kind == "undecided" for diagnosis in diagnoses):
        said.append("The diagnosis of separation is undecided, as some values are nearly tied.")
    terms = {term for diagnosis in diagnoses for term in diagnosis.terms}
    columns = {j for j, name in enumerate(first.design.data.names) if name in terms}
    if separated := [v.name for v in first.design.variables if columns.intersection(v.columns)]:
        said.append(
            "The data are separated: maximum likelihood has no finite estimate for some effect of "
            f"{joined(map(names.variable, separated))}."
        )
    recorded = [(fit, n) for fit in own.fits for n in (*fit.notes, *design_notes(fit.design))]
    recorded += [(first, note) for note in prior_notes(own.fits)]
    said += [for_reader(note, fit.design, names, "the full model") for fit, note in recorded]
    effects = [effect for found in model.findings for effect in found.effects.values()]
    if first.method.is_credible and any(math.isnan(effect.estimate) for effect in effects):
        said.append(WORDINGS["posterior fails"].reader)
    warned: dict[str, list[Estimate]] = {}
    for fit in model.crude.fits if model.crude else ():
        for note in (note for note in fit.notes if wording_of(note).warning):
            warned.setdefault(for_reader(note, fit.design, names, "\0"), []).append(fit)
    said += [text.replace("\0", _crude_models(fits, names)) for text, fits in warned.items()]
    crude = model.crude.fits if model.crude and len(own.fits) > 1 else []
    if unpooled := [fit for fit in crude if fit.cone is not None]:
        where = _crude_models(unpooled, names)
        said.append(f"In {where}, some imputed data set has no estimate, so none is pooled.")
    return list(filter(None, said))
