"""What a summary, and the line beneath a frame, say about a fit."""

import textwrap
from collections.abc import Sequence
from itertools import zip_longest

from ..._common.messages import counted
from ..._design.inputs.data import OFFSET, WEIGHTS, Data
from ..._design.problems.design import STANDARDIZATIONS
from ..._design.variables.description import Variable
from ..._inference.fit.estimate import Estimate
from ..._inference.fit.notes import design_notes
from ..._inference.manuscript.prior_figures import prior_notes
from . import numbers
from .note_texts import WORDINGS, for_analyst, general_notes, joined

Facts = list[tuple[str, str]]


def title(estimate: Estimate) -> str:
    model = estimate.design.data.study.regression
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
    outcome = data.outcome
    if outcome.grouped:
        return "Outcome", f"{outcome.event} (vs {outcome.other})"
    return "Outcome", f"{outcome.name} = {outcome.event} (vs {outcome.other})"


def data_facts(data: Data) -> Facts:
    dropped = data.dropped
    causes = {"missing": dropped.missing, "weight 0": dropped.weightless, "subset": dropped.subset}
    causes["in dropped sets"] = dropped.unmatched
    why = ", ".join(f"{count:,} {cause}" for cause, count in causes.items() if count)
    single = sum(map(bool, causes.values())) == 1
    total = f"{sum(causes.values()):,}" + (
        f" ({why.split(' ', 1)[1] if single else why})" if why else ""
    )
    facts = [
        model_line(data),
        outcome_line(data),
        (
            "Events",
            f"{_rounded(data.total_events):,.12g} of {counted(_rounded(data.subjects), 'subject')}",
        ),
        ("Rows used", f"{len(data.index):,}"),
        ("Rows dropped", total),
    ]
    for key, label in ((WEIGHTS, "Weights"), (OFFSET, "Offset")):
        if key in data.sources:
            facts.append((label, data.sources[key] or "given as values"))
    facts += data.study.facts(data.events, data.trials * data.weights, data.sources)
    lost = ", ".join(f"{count:,} with {reason}" for reason, count in dropped.sets.items())
    return facts + [("Sets dropped", lost)] * bool(lost)


def _rounded(count: float) -> float:
    return round(count, 1) if count >= 1 else float(f"{count:.2g}")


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
    if estimate.method.is_prior:
        family = tuning.penalty.family
        named = tuning.title.removesuffix(" prior")
        facts[0] = "Prior", named if estimate.method.name == "log-F" else f"{family}, see below"
    if tuning.lam:
        facts.append(("Standardized", STANDARDIZATIONS[str(estimate.method.standardize)]))
    return facts + list(tuning.facts)


def interval_kind(estimates: Sequence[Estimate], risks: bool = False) -> str:
    """What the intervals are, for odds ratios or else for ``risks``."""
    first, correction = estimates[0], estimates[0].method.correction
    penalized = "" if first.tuning and not first.tuning.lam else "penalized "
    over = ["the imputed data sets"] * (len(estimates) > 1)
    over += ["the resamples' λ"] * (first.mixture.draws is not None)
    if first.method.is_credible:
        return (
            "equal-tailed credible intervals"
            + f", of the posteriors mixed over {joined(over)}" * bool(over)
        )
    if over:
        kind = "augmented " if correction == "flac" else penalized
        return f"combined {kind}likelihood profiles (CLIP) over {joined(over)}"
    if correction == "flac":
        return "profile likelihood of the augmented data"
    moved = ", moved by FLIC's correction" * (correction == "flic" and risks)
    return f"profile {penalized}likelihood{moved}"


def interval_note(estimates: Sequence[Estimate], what: str = "Intervals and p-values") -> str:
    tuning, point = estimates[0].tuning, "their mean" * (len(estimates) > 1)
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
        return f"Estimates: posterior {centre}s of the log odds ratios, with {kind}." + tails * (
            "p-values" in what
        )
    return f"{what}: {kind}." + f" Estimates: {point}." * bool(point)


def footer(estimates: Sequence[Estimate], shown: Sequence[str]) -> list[str]:
    """The recorded notes. Of pooled fits: those that hold for all, and every caution."""
    first = estimates[0]
    each = [
        [for_analyst(n, e.design, shown) for n in (*e.notes, *design_notes(e.design))]
        for e in estimates
    ]
    lines = [for_analyst(note, first.design, shown) for note in prior_notes(estimates)]
    for estimate, own in zip(estimates, each, strict=True):
        warned = [bool(WORDINGS[note.kind].warning) for note in estimate.notes]
        lines += [a for a, w in zip_longest(own, warned) if w or all(a in other for other in each)]
    if references := first.design.variables.references():
        levels = "; ".join(f"{name} = {level}" for name, level in references.items())
        effect = " Ridge shrinks other levels towards these."
        if first.method.is_prior:
            effect = " A level's prior is about its odds ratio against these."
        lines.append(
            f"Reference levels: {levels}." + effect * bool(first.tuning and first.tuning.lam)
        )
    return lines


def risk_notes(estimate: Estimate) -> list[str]:
    """For the analyst who asks for risks. Sampling weights undo the choice by outcome."""
    return ["Risks mean nothing in a case-control study."] * (
        estimate.design.data.study.weights is None
    )


def additive_notes(variable: Variable, by: Sequence[str]) -> list[str]:
    """Effects by subgroup look like a subgroup analysis even in an additive model."""
    if not (others := [name for name in by if name not in (*variable.modifiers, variable.name)]):
        return []
    return [
        f"The model has no interaction of {variable.name} with {' or '.join(others)}, so it "
        "assumes one odds ratio throughout, and this is no subgroup analysis."
    ]


def effect_note(
    estimates: Sequence[Estimate],
    measure: str,
    fitted: bool,
    alpha: float,
    absent: bool,
    more: Sequence[str],
) -> str:
    first, population = estimates[0], "the fitted subjects" if fitted else "data="
    what = {"risk": "Risks", "rr": "Risk ratios", "rd": "Risk differences"}.get(measure)
    head = f"{what}, standardized to {population}" if what else "Conditional odds ratios"
    kind = interval_kind(estimates, bool(what)).replace("λ", "lambdas")
    lines = [f"{head}. {numbers.percent(alpha)} intervals: {kind}.", *more]
    if (centre := first.method.point) != "mode":
        scale = ", taken on the log scale," * (centre == "mean" and measure in ("or", "rr"))
        lines[0] = f"{head}: posterior {centre}s{scale} with {numbers.percent(alpha)} {kind}."
    lines += general_notes(first)
    lines += risk_notes(first) * bool(what)
    lines += ["NaN: the data are separated, and this fit has no estimate."] * (
        absent and first.cone is not None
    )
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
    return (
        _penalty_in_test(first)
        + tails * (first.method.is_credible)
        + design * (not first.mixture.effects.plain)
        + pooling * (len(estimates) > 1)
    )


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
        return f"{text}\n{WORDINGS['off centre'].analyst}"
    if estimate.method.correction == "flac":
        return "Likelihood-ratio test on FLAC's augmented data, with the leverages held fixed."
    if estimate.method.correction == "flic":
        return f"{text}\nIt is Firth's test, moved by FLIC's correction for the intercept."
    return text
