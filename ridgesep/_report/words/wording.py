"""What a summary, and the line beneath a frame, say about a fit."""

import textwrap
from collections.abc import Sequence
from itertools import zip_longest

from ..._common.messages import joined
from ..._common.notes import Note
from ..._design.frames.measures import Measure
from ..._design.inputs.data import OFFSET, WEIGHTS, Data
from ..._design.problems.design import STANDARDIZATIONS
from ..._design.variables.description import Variable
from ..._inference.fit.data_notes import design_notes
from ..._inference.fit.estimate import Estimate
from ..._inference.manuscript.prior_figures import prior_notes
from . import numbers
from .dropped_rows import dropped_rows
from .note_texts import for_analyst, general_notes, wording_of

Facts = list[tuple[str, str]]


def title(estimate: Estimate) -> str:
    model = estimate.design.data.family.regression
    if estimate.tuning is None:
        correction = (
            f" ({estimate.method.correction.upper()})" if estimate.method.correction else ""
        )
        return f"{model.capitalize()} with Firth's correction{correction}"
    if estimate.tuning.penalty.family == "log-F":
        return f"{model.capitalize()} with log-F priors"
    if estimate.method.is_prior:
        return f"{model.capitalize()} with normal priors"
    return f"Ridge {model}" if estimate.tuning.lam else model.capitalize()


def model_line(data: Data) -> tuple[str, str]:
    return "Model", data.coder.formula.text if data.coder else f"{data.outcome.name} on arrays"


def outcome_line(data: Data) -> tuple[str, str]:
    return data.family.outcome_facts(data)[0]


def data_facts(data: Data) -> Facts:
    dropped = data.dropped
    facts = [
        model_line(data),
        *data.family.outcome_facts(data),
        ("Rows used", f"{len(data.index):,}"),
        ("Rows dropped", dropped_rows(dropped)),
    ]
    for key, label in ((WEIGHTS, "Weights"), (OFFSET, "Offset")):
        if key in data.sources:
            facts.append((label, data.sources[key] or "given as values"))
    facts += data.study.facts(data.trials * data.weights, data.sources, data.noun)
    facts += data.family.block_facts(data)
    if dropped.blocks:
        lost = ", ".join(f"{count:,} with {reason}" for reason, count in dropped.blocks.items())
        facts.append((f"{data.family.block.capitalize()}s dropped", lost))
    return facts


def penalty_facts(estimate: Estimate, lam_error: float | None) -> Facts:
    tuning = estimate.tuning
    if tuning is None:
        return [("Penalty", "Jeffreys prior (Firth)")]
    lam = "by term, see below" if tuning.details.get("by_term") else f"{tuning.lam:.4g}"
    if tuning.boundary:
        lam += f" ({tuning.boundary} edge)"
    elif lam_error is not None:
        lam += f" (MC SE {lam_error:.2g})"
    strength = "Lambda" if tuning.penalty.family == "normal" else "Prior's m"
    facts = [("Tuning rule", tuning.title), (strength, lam)]
    if not tuning.lam and estimate.design.data.family.has_prior_of_further:
        facts[0] = "Tuning rule", "none"
    if estimate.method.is_prior:
        family = tuning.penalty.family
        named = tuning.title.removesuffix(" prior")
        facts[0] = "Prior", named if estimate.method.name == "log-F" else f"{family}, see below"
    if tuning.lam:
        facts.append(("Standardized", STANDARDIZATIONS[str(estimate.method.standardize)]))
    return facts + list(tuning.facts)


def interval_kind(estimates: Sequence[Estimate], risks: bool = False) -> str:
    """What the intervals are, for the model's own ratio or else for standardized ``risks``."""
    first, correction = estimates[0], estimates[0].method.correction
    free = first.tuning and not first.tuning.lam
    penalized = "" if free and not first.design.data.family.has_prior_of_further else "penalized "
    over = ["the imputed data sets"] if len(estimates) > 1 else []
    if first.mixture.draws is not None:
        over.append("the resamples' λ")
    if first.method.is_credible:
        return "equal-tailed credible intervals" + (
            f", of the posteriors mixed over {joined(over)}" if over else ""
        )
    if over:
        kind = "augmented " if correction == "flac" else penalized
        return f"combined {kind}likelihood profiles (CLIP) over {joined(over)}"
    if correction == "flac":
        return "profile likelihood of the augmented data"
    moved = ", moved by FLIC's correction" if correction == "flic" and risks else ""
    return f"profile {penalized}likelihood{moved}"


def interval_note(estimates: Sequence[Estimate], what: str = "Intervals and p-values") -> str:
    tuning, point = estimates[0].tuning, "their mean" if len(estimates) > 1 else ""
    if tuning is not None and tuning.estimate == "mode":
        point = "modes of the combined profiles (predictions use the fit at the mean lambda)"
    elif tuning is not None and tuning.draws is not None:
        point = point or "the fit at the mean lambda"
    kind = interval_kind(estimates).replace("λ", "lambdas")
    if (centre := estimates[0].method.point) != "mode":
        tails = (
            " A p-value is twice the posterior probability on the lesser side of no effect; tests "
            "of several terms are likelihood-ratio tests."
        )
        ratio = estimates[0].design.data.family.ratio.name
        note = f"Estimates: posterior {centre}s of the log {ratio}s, with {kind}."
        return note + tails if "p-values" in what else note
    return f"{what}: {kind}." + (f" Estimates: {point}." if point else "")


def footer(estimates: Sequence[Estimate], shown: Sequence[str]) -> list[str]:
    """The notes beneath a summary.

    For pooled fits, those that hold in every data set, and all warnings.
    """
    first = estimates[0]
    each = [
        [for_analyst(n, e.design, shown) for n in (*e.notes, *design_notes(e.design))]
        for e in estimates
    ]
    lines = [for_analyst(note, first.design, shown) for note in prior_notes(estimates)]
    for estimate, own in zip(estimates, each, strict=True):
        warned = [bool(wording_of(note).warning) for note in estimate.notes]
        lines += [a for a, w in zip_longest(own, warned) if w or all(a in other for other in each)]
    if references := first.design.variables.references():
        levels = "; ".join(f"{name} = {level}" for name, level in references.items())
        effect = " Ridge shrinks other levels towards these."
        if first.method.is_prior:
            ratio = first.design.data.family.ratio.name
            effect = f" A level's prior is about its {ratio} against these."
        if not (first.tuning and first.tuning.lam):
            effect = ""
        lines.append(f"Reference levels: {levels}.{effect}")
    return lines


def mean_notes(estimates: Sequence[Estimate], measure: Measure) -> list[str]:
    """What the family says of Firth's means. A ratio of two means is not concerned."""
    if measure.is_ratio or not estimates[0].method.is_plain_firth:
        return []
    data = estimates[0].design.data
    return data.family.firth_mean_notes(data)


def additive_notes(variable: Variable, by: Sequence[str], ratio: Measure) -> list[str]:
    """A note if effects are shown by subgroup although the model has no such interaction."""
    if not (others := [name for name in by if name not in (*variable.modifiers, variable.name)]):
        return []
    return [
        f"The model has no interaction of {variable.name} with {' or '.join(others)}, so it "
        f"assumes one {ratio.name} throughout, and this is no subgroup analysis."
    ]


def effect_note(
    estimates: Sequence[Estimate],
    measure: Measure,
    fitted: bool,
    alpha: float,
    absent: bool,
    more: Sequence[str],
) -> str:
    first, population = estimates[0], "data="
    if fitted:
        counts_subjects = first.design.data.family.counts_subjects
        population = "the fitted subjects" if counts_subjects else "the fitted person-time"
    standardized = not measure.conditional
    if standardized:
        head = f"{measure.name.capitalize()}s{measure.unit}, standardized to {population}"
    else:
        head = f"Conditional {measure.name}s"
    kind = interval_kind(estimates, standardized).replace("λ", "lambdas")
    lines = [f"{head}. {numbers.percent(alpha)} intervals: {kind}.", *more]
    if (centre := first.method.point) != "mode":
        scale = ", taken on the log scale," if centre == "mean" and measure.is_ratio else ""
        lines[0] = f"{head}: posterior {centre}s{scale} with {numbers.percent(alpha)} {kind}."
    lines += general_notes(first)
    if absent and first.cone is not None:
        lines.append("NaN: the data are separated, and this fit has no estimate.")
    return textwrap.fill(" ".join(lines), 92, break_on_hyphens=False)


def main_effect_note(terms: Sequence[str]) -> str:
    note = (
        f"The test of {', '.join(terms)} is of the effect where the variables it interacts with "
        'are at their reference level or 0. anova(by="variable") does not depend on that choice.'
    )
    return "\n" + textwrap.fill(note, 92, break_on_hyphens=False) if terms else ""


def overall_note(statistic: float, df: int, pvalue: float) -> list[str]:
    p = numbers.pvalue(pvalue)
    test = f"{statistic:.2f} on {df} df, p {p if p[0] == '<' else '= ' + p}"
    return [f"Likelihood-ratio test of all slopes: {test}."] if df else []


def test_note(estimates: Sequence[Estimate]) -> str:
    """How a likelihood-ratio test treats the penalty and the imputations."""
    pooling = (
        "\nOne coefficient gets its CLIP p-value. For several, the imputed data sets' statistics "
        "are\ncombined by the D2 rule; the statistic is the chi-squared value with that p-value."
    )
    design = (
        "\nIt is divided by the mean design effect and referred to an F distribution (Rao and "
        "Scott);\nthe statistic is the chi-squared value with that p-value."
    )
    first = estimates[0]
    tails = (
        "\nThat is for several coefficients. One gets the posterior p-value of its credible "
        "interval."
    )
    note = _penalty_in_test(first)
    if first.method.is_credible:
        note += tails
    if not first.mixture.effects.plain:
        note += design
    if len(estimates) > 1:
        note += pooling
    return note


def _penalty_in_test(estimate: Estimate) -> str:
    tuning = estimate.tuning
    text = f"Penalized likelihood-ratio test under the full model's {estimate.method.penalty_noun}."
    if tuning is not None and tuning.draws is not None:
        return (
            f"{text}\nThe p-value is averaged over the resamples' lambdas, which are not tuned "
            "again under the\nhypothesis; the statistic is the chi-squared value with that p-value."
        )
    if tuning is not None and tuning.naive:
        return f"{text}\nLambda is treated as known, so the test ignores the tuning."
    if tuning is not None and tuning.penalty.centre is not None:
        return f"{text}\n{for_analyst(Note('off centre'), estimate.design)}"
    if estimate.method.correction == "flac":
        return "Likelihood-ratio test on FLAC's augmented data, with the leverages held fixed."
    if estimate.method.correction == "flic":
        return f"{text}\nIt is Firth's test, moved by FLIC's correction for the intercept."
    return text
