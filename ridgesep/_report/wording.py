"""What a summary and a warning say about a fit."""

import textwrap
from collections.abc import Sequence

import numpy as np

from .._design.data import OFFSET, WEIGHTS, Data
from .._design.formula import bare_name
from .._design.scaling import STANDARDIZATIONS
from .._design.survey import GROUPS, SAMPLING
from .._design.variable import Variable
from .._design.variables import Variables
from .._inference.estimate import Estimate
from .._inference.profiler import ONE_CLUSTER
from .._messages import counted, listing
from .._numerics.arrays import Array
from .._tuning import prior
from .._tuning.prior import OFF_CENTRE
from .._warnings import (
    ConvergenceWarning,
    DataWarning,
    RidgesepWarning,
    SeparationWarning,
    TuningWarning,
)
from . import numbers

Facts = list[tuple[str, str]]

FEW_CLUSTERS = 10

NAIVE = (
    "The intervals and p-values treat lambda as known and ignore the tuning, so they can be far "
    "too narrow: in the simulations of Sinkovec et al. (2020) their coverage fell as low as 19%."
)
_CORRECTIONS = {
    "flic": "FLIC refits the intercept by maximum likelihood. The interval and p-value of the "
    "intercept, or of a prediction, are Firth's moved by that correction, and so are not profile "
    "intervals; those of the slopes are.",
    "flac": "FLAC is maximum likelihood with Firth's pseudo-observations and an indicator for "
    "them. The profiles are those of that augmented likelihood, with the leverages held fixed.",
}


def title(estimate: Estimate) -> str:
    if estimate.tuning is None:
        correction = f" ({estimate.correction.upper()})" if estimate.correction else ""
        return f"Logistic regression with Firth's correction{correction}"
    if estimate.tuning.penalty.family == "log-F":
        return "Logistic regression with log-F priors"
    return "Ridge logistic regression" if estimate.tuning.lam else "Logistic regression"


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
    return facts + _survey_facts(data)


def _rounded(count: float) -> float:
    return round(count, 1) if count >= 1 else float(f"{count:.2g}")


def _survey_facts(data: Data) -> Facts:
    if data.survey is None:
        return []
    groups, weights = data.survey.groups, data.survey.weights
    source = {
        key: f" ({data.sources[key]})" if data.sources.get(key) else ""
        for key in (GROUPS, SAMPLING)
    }
    clusters = "each subject" if groups is None else f"{len(np.unique(groups)):,}{source[GROUPS]}"
    facts = [("Clusters", clusters)]
    if weights is not None:
        facts.append(
            ("Sample weights", f"{weights.min():.4g} to {weights.max():.4g}{source[SAMPLING]}")
        )
    effective = data.subjects**2 / (data.trials * data.weights @ data.sampling**2)
    return [*facts, ("Effective size", f"{effective:,.1f} (Kish)")]


def survey_notes(estimate: Estimate) -> list[str]:
    """How the intervals allow for clusters and sampling weights."""
    survey, sandwich = estimate.design.data.survey, estimate.mixture.sandwich
    if survey is None or sandwich is None:
        return []
    units = "subjects" if survey.groups is None else f"{sandwich.clusters:,.0f} clusters"
    lines = [
        f"Each profile is rescaled by its design effect, from a jackknife over the {units}, and "
        f"referred to Student's t on {_rounded(sandwich.df):,.12g} df."
    ]
    if survey.weights is not None:
        lines.append("The sampling weights are taken as known. Counts are unweighted.")
    return lines


def _data_notes(estimate: Estimate) -> list[str]:
    data, sandwich, lines = estimate.design.data, estimate.mixture.sandwich, survey_notes(estimate)
    if sandwich:
        lines.append("The effective size allows for unequal weights, and not for clustering.")
        if (lone := sandwich.unidentified(estimate.mixture.basis)).any():
            lines.append(ONE_CLUSTER.format(listing(np.array(data.names)[lone])))
    if (data.weights % 1).any():
        lines.append(
            "freq_weights count subjects, so the counts above are sums of fractions, rounded. For "
            "inverse-probability or survey weights use sample_weights=, or the intervals are wrong."
        )
    return lines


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
    if tuning.lam:
        facts.append(("Standardized", STANDARDIZATIONS[str(estimate.standardize)]))
    return facts + list(tuning.facts)


def interval_note(estimate: Estimate) -> str:
    tuning = estimate.tuning
    if tuning is not None and tuning.draws is not None:
        point = "the fit at the mean lambda"
        if tuning.estimate == "mode":
            point = "modes of the combined profiles (predictions use the fit at the mean lambda)"
        return (
            "Intervals and p-values: combined likelihood profiles (CLIP) over the resamples' "
            f"lambdas. Estimates: {point}."
        )
    penalized = "" if tuning is not None and not tuning.lam else " penalized"
    return f"Intervals and p-values: profile{penalized} likelihood."


def notes(estimate: Estimate) -> list[str]:
    """The footer, but for the diagnosis of separation."""
    tuning, problem = estimate.tuning, estimate.design.problem
    lines = [interval_note(estimate), *_data_notes(estimate)]
    if estimate.correction:
        lines.append(_CORRECTIONS[estimate.correction])
    if tuning is not None:
        lines += [NAIVE] * tuning.naive + list(tuning.notes)
        free = np.flatnonzero(~tuning.penalty.penalized)
        if tuning.lam and (names := [problem.names[j] for j in free if j != problem.intercept]):
            lines.append(f"Not penalized: {', '.join(names)}.")
        if dependent := problem.dependent():
            lines.append(
                f"Constant or collinear, so told apart by the penalty alone: {listing(dependent)}."
            )
    if outlying := problem.outlying:
        lines.append(
            f"Values of {listing(outlying)} lie far from the rest and may dominate the "
            "fit. Check that they are no codes for missing."
        )
    if coded := _codes_as_numbers(estimate.design.data):
        lines.append(
            f"Fitted as a slope, but with only a few whole values: {', '.join(coded)}. If those "
            f"are codes for categories, write C({coded[0]})."
        )
    if splines := spline_names(problem.variables):
        lines.append(
            f"The coefficients of {splines} belong to a basis and are no odds ratios. See "
            'plot_effects(), effects(at=...) and anova(by="variable").'
        )
    if references := problem.variables.references():
        levels = "; ".join(f"{name} = {level}" for name, level in references.items())
        effect = " Ridge shrinks other levels towards these."
        if estimate.rule in prior.NAMES:
            effect = " A level's prior is about its odds ratio against these."
        shrunk = tuning is not None and tuning.lam > 0
        lines.append(f"Reference levels: {levels}." + effect * shrunk)
    if problem.intercept is None:
        lines.append("The model has no intercept.")
    else:
        lines.append(f"The odds ratio of {problem.names[problem.intercept]} is the baseline odds.")
    return lines + [message for message, _ in cautions(estimate)]


def cautions(estimate: Estimate) -> list[tuple[str, type[RidgesepWarning]]]:
    """What the user is warned of at the fit, and reads again in the summary."""
    found: list[tuple[str, type[RidgesepWarning]]] = []
    tuning, problem = estimate.tuning, estimate.design.problem
    names = problem.names
    absent = listing(np.array(names)[estimate.open(np.eye(len(names)))], 12)
    if not estimate.converged:
        message = (
            f"The fit did not converge, so the estimates of {listing(names)} are NaN. "
            + problem.advice()
        )
        found.append((message, ConvergenceWarning))
    if (sandwich := estimate.mixture.sandwich) and sandwich.clusters < FEW_CLUSTERS:
        message = (
            f"There are only {sandwich.clusters:g} clusters, too few to say how they vary, so the "
            "intervals are unreliable. If the exposure varies within the clusters, adjust for them "
            "as a factor instead."
        )
        found.append((message, DataWarning))
    if tuning is None:
        return found
    if tuning.draws is not None and (failed := int(np.isnan(tuning.draws).sum())):
        message = (
            f"Firth's fit did not converge in {counted(failed, 'resample')}. Their lambda is NaN "
            f"in tuning.draws, and the results rest on the others. {problem.advice()}"
        )
        found.append((message, ConvergenceWarning))
    if estimate.vanished:
        effect = f"there is no estimate for {absent}" if absent else "no penalty is favoured"
        other = "log_f=1" if tuning.draws is not None else 'tuning="B"'
        message = (
            "The penalty vanished: the criterion is least at the lower edge, lambda = "
            f"{tuning.lam:.3g}, so {effect}. For estimates that stay finite under separation use "
            f"{other} or Firth's correction (firth_logit)."
        )
        found.append((message, TuningWarning))
    elif absent:
        message = (
            f"The data are separated, and without a penalty there is no finite estimate for "
            f'{absent}. Use tuning="B" with those terms penalized, or firth_logit.'
        )
        found.append((message, SeparationWarning))
    if tuning.boundary and not estimate.vanished:
        remedy = " Extend grid= to look further." if tuning.naive else ""
        message = (
            f"The criterion is least at the {tuning.boundary} edge, lambda = {tuning.lam:.3g}. The "
            f"edge, not the data, decides how far the estimates are shrunk.{remedy}"
        )
        found.append((message, TuningWarning))
    return found


def _codes_as_numbers(data: Data) -> list[str]:
    def looks_coded(column: Array) -> bool:
        return not (column % 1).any() and np.ptp(column) < 10 and 2 < len(np.unique(column)) <= 5

    bare = [code for code in (data.coder.formula.factors if data.coder else ()) if bare_name(code)]
    columns = {code: data.exog[:, data.names.index(code)] for code in bare if code in data.names}
    return [code for code, x in columns.items() if np.ptp(x[:50]) < 10 and looks_coded(x)]


def spline_names(variables: Variables) -> str:
    return ", ".join(dict.fromkeys(p.code for parts in variables.parts for p in parts if p.basis))


def risk_notes(estimate: Estimate) -> list[str]:
    """What must be said wherever risks are shown."""
    lines = ["Risks mean nothing in a case-control study."]
    if estimate.tuning is None and not estimate.correction:
        remedy = ", which FLAC and FLIC undo" * (estimate.design.data.survey is None)
        lines.append(f"Firth's penalty pulls them towards 1/2{remedy}.")
    return lines


def additive_notes(variable: Variable, by: Sequence[str]) -> list[str]:
    """Effects by subgroup look like a subgroup analysis even in an additive model."""
    if not (others := [name for name in by if name not in variable.modifiers]):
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
    combined = len(estimates) > 1 or first.mixture.draws is not None
    kind = "combined likelihood profiles (CLIP)" if combined else "profile likelihood"
    if first.correction == "flic" and what:
        kind = "Firth's profile likelihood, moved by FLIC's correction"
    lines = [f"{head}. {numbers.percent(alpha)} intervals: {kind}.", *more]
    lines += survey_notes(first)
    lines += [OFF_CENTRE] * bool(
        measure != "risk" and first.tuning and first.tuning.penalty.centre is not None
    )
    lines += [NAIVE] * bool(first.tuning and first.tuning.naive)
    lines += risk_notes(first) * bool(what)
    lines += ["NaN: the data are separated, and this fit has no estimate."] * (
        absent and first.converged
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
    return (
        _penalty_in_test(first)
        + design * bool(first.mixture.sandwich)
        + pooling * (len(estimates) > 1)
    )


def _penalty_in_test(estimate: Estimate) -> str:
    tuning = estimate.tuning
    text = "Penalized likelihood-ratio test under the full model's penalty."
    if tuning is not None and tuning.draws is not None:
        return (
            f"{text}\nThe p-value is averaged over the resamples' lambdas, which are not tuned "
            "again under the\nhypothesis; the statistic is the chi-squared value with that p-value."
        )
    if tuning is not None and tuning.naive:
        return f"{text}\nLambda is treated as known, so the test ignores the tuning."
    if tuning is not None and tuning.penalty.centre is not None:
        return f"{text}\n{prior.OFF_CENTRE}"
    if estimate.correction == "flac":
        return "Likelihood-ratio test on FLAC's augmented data, with the leverages held fixed."
    if estimate.correction == "flic":
        return f"{text}\nIt is Firth's test, moved by FLIC's correction for the intercept."
    return text
