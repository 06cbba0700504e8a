"""What a manuscript table says above and beneath itself, in words for a journal's readers."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ..._design.inputs.data import OFFSET, Data
from ..._inference.crude import prior_limits
from ..._inference.diagnosis import Separation
from ..._inference.estimate import Estimate
from ..._inference.notes import design_notes
from ..._inference.prior_figures import prior_notes
from ..._inference.settings import Shift
from ..._inference.tabulation import Findings, Row
from ..._messages import counted
from ..words import numbers, wording
from ..words.naming import Names
from ..words.note_texts import WORDINGS, for_reader, joined
from . import outline
from .outline import Model

_SCALES = {
    "unit": "per standard deviation",
    "gelman": "per two standard deviations, or per level",
    "none": "per unit",
}
_RULES = {"B": "the bootstrap estimate of mean squared error", "A": "AIC"}
_CORRECTIONS = {"flic": "a refitted intercept (FLIC)", "flac": "an added covariate (FLAC)"}


def same_rows(one: Data, other: Data) -> bool:
    """Whether two models have the same subjects, as far as row labels and outcomes tell."""
    sides = [
        [data.trials * data.weights, *[data.events] * (one.outcome == other.outcome)]
        for data in (one, other)
    ]
    if one.index.equals(other.index):
        return all(map(np.array_equal, *sides))
    if len(one.index) != len(other.index):
        return False
    rows = [zip(d.index, *side, strict=True) for d, side in zip((one, other), sides, strict=True)]
    return Counter(rows[0]) == Counter(rows[1])


def alerts(models: Sequence[Model]) -> list[str]:
    data = [model.adjusted.fits[0].design.data for model in models]
    if all(same_rows(data[0], other) for other in data[1:]):
        return []
    sizes = "; ".join(
        f"{model.name}: {numbers.count(own.subjects)}"
        for model, own in zip(models, data, strict=True)
    )
    return [
        f"These models were fitted to different rows (subjects in {sizes}), so their estimates "
        "may differ for that reason alone."
    ]


def notes(models: Sequence[Model], names: Names, measure: str) -> list[str]:
    findings = [own for model in models for own in model.findings]
    effects = [effect for own in findings for effect in own.effects.values()]
    key = f"CI, confidence interval; {measure.upper()}, {numbers.MEASURE_NAMES[measure]}"
    if any(math.isnan(effect.estimate) for effect in effects):
        key += "; NE, no estimate"
    lines = [f"{key}.", *_marks(findings, measure)]
    adjusted = [model.adjusted for model in models]
    variables = {row.variable for own in adjusted for row in own.effects}
    topics = [
        [[" ".join(_subjects(own.fits, names))] for own in adjusted],
        [[" ".join(_method(own.fits, names) + _intervals(own.fits, measure))] for own in adjusted],
        [_adjustment(model, names, variables) + _coding(model.adjusted, names) for model in models],
        [_tests(adjusted, measure)] * len(models),
        [_cautions(model, names, measure) for model in models],
    ]
    for topic in topics:
        lines += _by_model([model.name for model in models], topic)
    return lines


def _by_model(names: Sequence[str], sentences: Sequence[Sequence[str]]) -> list[str]:
    """A sentence is said once, with the names of its models unless it holds for all."""
    merged: dict[tuple[str, ...], list[str]] = {}
    for sentence in dict.fromkeys(s for own in sentences for s in own):
        whose = tuple(name for name, own in zip(names, sentences, strict=True) if sentence in own)
        merged.setdefault(whose, []).append(sentence)
    return [
        f"{joined(whose)}: " * (len(whose) < len(names)) + " ".join(own)
        for whose, own in merged.items()
    ]


def _span(values: Sequence[float]) -> str:
    """Counts in full, and other numbers to three digits without an exponent."""
    texts = (
        f"{x:,}" if isinstance(x, int) else np.format_float_positional(float(f"{x:.3g}"), trim="-")
        for x in (min(values), max(values))
    )
    return " to ".join(dict.fromkeys(texts))


def _marks(findings: Sequence[Findings], measure: str) -> Iterator[str]:
    for sign, what, side in (
        (outline.NO_EVENTS, "No events", 0),
        (outline.ONLY_EVENTS, "Only events", 1),
    ):
        marked = [
            (own, row)
            for own in findings
            for row, count in own.counts.items()
            if sign in outline.mark(count)
        ]
        if marked:
            counts = [own.counts[row] for own, row in marked]
            always = all(count.events == count.n * side for count in counts)
            where = "" if always else " in some or all of the imputed data sets"
            yield f"{sign} {what}{where}: {' '.join(_consequences(marked, side, measure))}"
    if any(not count.n for own in findings for count in own.counts.values()):
        yield f"{outline.NO_SUBJECTS} No subjects: the estimate rests on the model and the penalty."
    causes = [
        "one cluster alone identifies this effect" if surveyed else "the search did not converge"
        for own in findings
        if any(map(outline.has_no_interval, own.effects.values()))
        for surveyed in [not own.fits[0].mixture.effects.plain]
    ]
    if causes:
        yield f"{outline.NO_INTERVAL} No interval: {', or '.join(dict.fromkeys(causes))}."


def _consequences(marked: Sequence[tuple[Findings, Row]], side: int, measure: str) -> list[str]:
    """``side`` is 0 for rows without events, and 1 for those with nothing else."""
    limits, null = ("lower", "upper"), float(measure != "rd")
    compared, against, slopes = list[float](), list[float](), list[float]()
    for own, row in marked:
        for other, effect in own.effects.items():
            subgroup = tuple(part for part in other.subgroup if not part.fixed)
            if other._replace(subgroup=subgroup) == row and not effect.is_reference:
                (slopes if isinstance(row.level, Shift) else compared).append(effect.estimate)
            elif other._replace(subgroup=subgroup) == row:
                against += [
                    e.estimate
                    for r, e in own.effects.items()
                    if r[:2] == other[:2] and not e.is_reference
                ]
    said = []
    if not all(map(math.isnan, compared)):
        said.append(f"the estimate and the {limits[side]} limit rest on the penalty.")
        if any(x < null if side else x > null for x in compared):
            way, risk = ("below", "lower") if side else ("above", "higher")
            said.append(f"an estimate {way} {null:g} is then no evidence of a {risk} risk.")
    if not all(map(math.isnan, against)):
        said.append(
            f"{'where' if compared else 'as'} this is the reference, the estimates against it and "
            f"their {limits[1 - side]} limits rest on the penalty."
        )
    if not all(map(math.isnan, slopes)):
        said.append("an effect per unit in such a subgroup rests on the penalty.")
    if any(map(math.isnan, compared + against + slopes)):
        said.append("without a penalty there is no estimate (NE).")
    first, *rest = said or ["the estimates rest on the penalty."]
    return [first, *(sentence[0].upper() + sentence[1:] for sentence in rest)]


def _subjects(fits: Sequence[Estimate], names: Names) -> list[str]:
    each = [fit.design.data for fit in fits]
    outcome = each[0].outcome
    what = names.variable(outcome.event if outcome.grouped else outcome.name)
    what += "" if outcome.grouped else f" = {names.level(outcome.name, outcome.event)}"
    events = numbers.count(float(np.mean([data.total_events for data in each])))
    subjects = numbers.count(float(np.mean([data.subjects for data in each])))
    said = [f"Outcome: {what}, in {events} of {subjects} {each[0].study.noun}s."]
    causes = {"missing": "for missing values", "weightless": "for a weight of 0"}
    dropped = [
        f"{_span(counts)} {'row' if max(counts) == 1 else 'rows'} {reason}"
        for cause, reason in (causes | {"subset": "outside the subset"}).items()
        if any(counts := [getattr(data.dropped, cause) for data in each])
    ]
    said.append(f"Dropped: {joined(dropped)}." if dropped else "No rows were dropped.")
    if len(fits) > 1:
        said.append(f"Counts are means over {len(fits)} imputed data sets.")
    return said


def _method(fits: Sequence[Estimate], names: Names) -> list[str]:
    first, tuning = fits[0], fits[0].tuning
    if tuning is None:
        added = f" and {_CORRECTIONS[first.method.correction]}" if first.method.correction else ""
        return [f"Logistic regression with Firth's penalty{added}."]
    lams = [fit.tuning.lam for fit in fits if fit.tuning]
    if not any(lams):
        return ["Logistic regression by maximum likelihood, with no penalty."]
    penalty, scale = tuning.penalty, _SCALES[str(first.method.standardize)]
    if first.method.name == "prior":
        whose: dict[str, list[int]] = {}
        limits = prior_limits(tuning)
        for j in np.flatnonzero(penalty.penalized).tolist():
            low, high = limits[j]
            lower = f"1/{high:.4g}" if math.isclose(low * high, 1) else f"{low:.4g}"
            whose.setdefault(f"{lower} to {high:.4g}", []).append(j)
        intervals = "; ".join(
            f"{text} for {joined(names.columns(first.design, own, not text.startswith('1/')))}"
            if tuning.details.get("by_term")
            else text
            for text, own in whose.items()
        )
        said = [
            f"Logistic regression with {penalty.family} priors, whose 95% limits for the odds "
            f"ratio per unit are {intervals}."
        ]
    elif penalty.family == "log-F":
        said = [f"Logistic regression with a {tuning.title} on the log odds ratios {scale}."]
    else:
        said = [f"Ridge logistic regression with λ = {_span(lams)} on the log odds ratios {scale}."]
        said += _choice(first)
    return said


def _choice(fit: Estimate) -> list[str]:
    tuning = fit.tuning
    assert tuning is not None
    if fit.method.name == "fixed":
        return []
    if fit.method.name == "df":
        return [f"λ was set to leave {tuning.title} for the penalized terms."]
    criterion = (
        _RULES.get(str(fit.method.name)) or tuning.criterion[:1].lower() + tuning.criterion[1:]
    )
    criterion = criterion.replace("-fold ", "-fold cross-validated ")
    details = [f"rule {fit.method.name}"]
    details += ["focused on some coefficients"] * ("focus" in fit.method.options)
    details += [] if tuning.draws is None else [counted(len(tuning.draws), "resample")]
    details += [f"seed {tuning.details['seed']}"] if "seed" in tuning.details else []
    return [f"λ was chosen by {criterion} ({', '.join(details)})."]


def _adjustment(model: Model, names: Names, variables: set[str]) -> list[str]:
    design, said = model.adjusted.fits[0].design, []
    shown = {row.variable for row in model.adjusted.effects}
    hidden = [names.variable(v.name) for v in design.variables if v.name not in shown]
    if len(list(design.variables)) > 1:
        where = "shown" if shown == variables else "that have estimates in this column"
        others = [f"the other variables {where}"] * (len(shown) > 1)
        others += [joined(hidden)] if hidden else []
        said.append(f"Adjusted for {', and for '.join(others)}.")
    if design.data.offset is not None:
        source = design.data.sources.get(OFFSET)
        said.append(f"The model has an offset{f' ({names.variable(source)})' if source else ''}.")
    if design.problem.intercept is None:
        said.append(f"The model has no intercept{', unlike the crude ones' * bool(model.crude)}.")
    if model.crude:
        said.append("Crude: each variable alone, by the same method and on the same subjects.")
        said += _crude_penalties(model.adjusted.fits[0], model.crude.fits, names)
    return said


def _coding(own: Findings, names: Names) -> list[str]:
    """Where a factor is shown otherwise than it was fitted."""
    first, said = own.fits[0], []
    for variable in (v for v in first.design.variables if v.kind == "factor"):
        rows = {row: effect for row, effect in own.effects.items() if row.variable == variable.name}
        name, shown = names.variable(variable.name), [row.level for row in rows]
        if rows and (
            left := [names.level(variable.name, v) for v in variable.levels if v not in shown]
        ):
            said.append(f"{name} also has {joined(left)}, not shown but part of its test.")
        penalty = first.tuning.penalty if first.tuning and first.tuning.lam else None
        moved = any(e.is_reference and row.level != variable.reference for row, e in rows.items())
        # Two levels, each shrunk towards the other, get the same penalty either way.
        simple = len(variable.columns) == 1 and penalty is not None and penalty.centre is None
        if moved and penalty and penalty.penalized[list(variable.columns)].any() and not simple:
            level = names.level(variable.name, variable.reference)
            said.append(
                f"The penalty on {name} compares each level with {level}, not with the "
                "reference shown."
            )
    return said


def _crude_penalties(adjusted: Estimate, fits: Sequence[Estimate], names: Names) -> list[str]:
    if not (adjusted.tuning and adjusted.tuning.lam):
        return []
    said, lams = [], [fit.tuning.lam for fit in fits if fit.tuning and fit.tuning.lam]
    if lams and not adjusted.method.is_fixed:
        said.append(f"λ was chosen anew for each crude model ({_span(lams)}).")
    if free := [fit for fit in fits if fit.tuning and not fit.tuning.lam]:
        said.append(f"That leaves no penalty in {_crude_models(free, names)}.")
    return said


def _crude_models(fits: Sequence[Estimate], names: Names) -> str:
    whose = dict.fromkeys(names.variable(v.name) for fit in fits for v in fit.design.variables)
    return f"the crude model{'s' * (len(whose) > 1)} of {joined(whose)}"


def _intervals(fits: Sequence[Estimate], measure: str) -> list[str]:
    modes = fits[0].tuning is not None and fits[0].tuning.estimate == "mode" and measure == "or"
    kind = wording.interval_kind(fits, measure != "or")
    return [f"Intervals: {kind}.", *["Estimates: modes of the combined profiles."] * modes]


def _tests(adjusted: Sequence[Findings], measure: str) -> list[str]:
    fits = [own.fits[0] for own in adjusted]
    interacts = any(part == "interaction" for own in adjusted for _, part in own.tests)
    which = "adjusted " * any(len(list(fit.design.variables)) > 1 for fit in fits)
    penalized = any(fit.tuning is None or fit.tuning.lam for fit in fits)
    said = [
        f"p: likelihood-ratio test of the whole variable{' with its interactions' * interacts}, "
        f"in the {which}model{' and under its penalty' * penalized}."
    ]
    if any(not fit.mixture.effects.plain for fit in fits):
        said.append("Under clusters or sampling weights it is adjusted as by Rao and Scott.")
    if any(len(own.fits) > 1 and df > 1 for own in adjusted for _, df, _ in own.tests.values()):
        said.append("Imputations are pooled by the D2 rule for tests of several coefficients.")
    curved = any(part == "nonlinear" for own in adjusted for _, part in own.tests)
    if measure != "or" and (interacts or curved):
        said.append("Interaction and nonlinearity are tested on the scale of log odds.")
    return said


def _cautions(model: Model, names: Names, measure: str) -> list[str]:
    own, said = model.adjusted, []
    first = own.fits[0]
    if measure != "or":
        within = ", or to those of the subgroup" * any(row.subgroup for row in own.effects)
        said += [f"Risks are standardized to all subjects{within}.", *wording.risk_notes(first)]
    terms = {term for fit in own.fits for term in Separation(fit.design).terms}
    columns = {j for j, name in enumerate(first.design.data.names) if name in terms}
    if separated := [v.name for v in first.design.variables if columns.intersection(v.columns)]:
        said.append(
            "The data are separated: maximum likelihood has no finite estimate for some effect of "
            f"{joined(map(names.variable, separated))}."
        )
    recorded = [(fit, n) for fit in own.fits for n in (*fit.notes, *design_notes(fit.design))]
    recorded += [(first, note) for note in prior_notes(own.fits)]
    said += [for_reader(note, fit.design, names, "the full model") for fit, note in recorded]
    warned: dict[str, list[Estimate]] = {}
    for fit in model.crude.fits if model.crude else ():
        for note in (note for note in fit.notes if WORDINGS[note.kind].warning):
            warned.setdefault(for_reader(note, fit.design, names, "\0"), []).append(fit)
    said += [text.replace("\0", _crude_models(fits, names)) for text, fits in warned.items()]
    crude = model.crude.fits if model.crude and len(own.fits) > 1 else []
    if unpooled := [fit for fit in crude if fit.cone is not None]:
        where = _crude_models(unpooled, names)
        said.append(f"In {where}, some imputed data set has no estimate, so none is pooled.")
    return list(filter(None, said))
