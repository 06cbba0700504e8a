"""The words for each kind of ``Note``, so that warnings, summaries and tables tell the same facts.

``{terms}`` are the coefficients concerned, and ``{model}`` is the full model or some crude ones.
"""

from collections.abc import Sequence

from ..._common.messages import joined, listing
from ..._common.notes import Note, Wording
from ..._common.warning_classes import (
    ConvergenceWarning,
    DataWarning,
    RidgesepWarning,
    SeparationWarning,
    TuningWarning,
)
from ..._design.problems.design import Design
from ..._inference.fit.estimate import Estimate
from ..._inference.fit.posterior import UNTRUSTED
from ..._inference.intervals.profiler import NO_DESIGN_EFFECT, ONE_CLUSTER
from .naming import Names


def _for_both(text: str, general: bool = False) -> Wording:
    return Wording(text, text, None, general)


_VANISHED = (
    "The penalty vanished: the criterion is least at the lower edge, lambda = {lam:.3g}, so %s. "
    "For estimates that stay finite under separation use {other} or Firth's correction "
    "({firth_model})."
)
_HAS_VANISHED = "In {model}, λ lies at the lower edge of its range, so the penalty has vanished."
# A table says the cause once, and then the figures for each of its models.
PULL_CAUSE = "Firth's penalty pulls risks towards 1/2."
PULL_FIGURES = "For {row} it gives {firth:.2g}, against {unpenalized:.2g} without a penalty."
WORDINGS = {
    "rule": Wording("{text}"),
    "tuning ignored": Wording(
        "The intervals and p-values treat lambda as known and ignore the tuning, so they can be "
        "far too narrow: in the simulations of Sinkovec et al. (2020) their coverage fell as low "
        "as 19%.",
        "The intervals and p-values treat λ as known and ignore the tuning, so they can be far too "
        "narrow.",
        general=True,
    ),
    "off centre": _for_both(
        "A p-value still tests {a_ratio} of 1. Under a prior centred elsewhere it holds that "
        "prior's evidence as well as the data's.",
        general=True,
    ),
    "unpenalized": _for_both("Not penalized: {plain}."),
    "no prior": _for_both("No prior: {plain}."),
    "flic": Wording(
        "FLIC refits the intercept by maximum likelihood. The interval and p-value of the "
        "intercept, or of a prediction, are Firth's moved by that correction, and so are not "
        "profile intervals; those of the slopes are."
    ),
    "flac": Wording(
        "FLAC is maximum likelihood with Firth's pseudo-observations and an indicator for "
        "them. The profiles are those of that augmented likelihood, with the leverages held fixed."
    ),
    "unconverged": Wording(
        "The fit did not converge, so the estimates of {terms} are NaN. {advice}",
        "The fit of {model} did not converge.",
        ConvergenceWarning,
    ),
    "failed resamples": Wording(
        "Firth's fit did not converge in {resamples}. Their lambda is NaN in tuning.draws, and the "
        "results rest on the others. {advice}",
        "In {model}, the fit failed in {resamples}, and λ rests on the others.",
        ConvergenceWarning,
    ),
    "vanished": Wording(
        _VANISHED % "there is no estimate for {terms}", _HAS_VANISHED, TuningWarning
    ),
    "no penalty": Wording(_VANISHED % "no penalty is favoured", _HAS_VANISHED, TuningWarning),
    "no estimate": Wording(
        "The data are separated, and without a {penalty} there is no finite estimate for {terms}. "
        "Use {finite_fit} with those terms penalized, or {firth_model}.",
        "In {model}, some effect has no finite estimate, since it has no {penalty}.",
        SeparationWarning,
    ),
    "edge": Wording(
        "The criterion is least at the {side} edge, lambda = {lam:.3g}. The edge, not the data, "
        "decides how far the estimates are shrunk.{remedy}",
        "In {model}, λ lies at the {side} edge of its range, so the edge sets the penalty.",
        TuningWarning,
    ),
    "design effects": Wording(
        "Each profile is rescaled by its design effect, from a jackknife over the {units}, and "
        "referred to Student's t on {df} df.",
        "Intervals and p-values allow for {features} (jackknife method).",
        general=True,
    ),
    "weighted": Wording(
        "The sampling weights are taken as known. Counts are unweighted.",
        "Estimates use the sampling weights, which are taken as known. Counts are unweighted.",
        general=True,
    ),
    "effective size": Wording(
        "The effective size allows for unequal weights, and not for clustering."
    ),
    "few clusters": Wording(
        "There are only {clusters:g} clusters, too few to say how they vary, so the intervals are "
        "unreliable. If the exposure varies within the clusters, {for_few_clusters} instead.",
        "With so few clusters the intervals are unreliable.",
        DataWarning,
    ),
    "rests on few": Wording(
        "In effect, {terms} may rest on as few as {least} of the {clusters:,.0f} clusters, and the "
        "intervals are widened for that.",
        "Most of the information on {terms} may come from as few as {least} of the "
        "{clusters:,.0f} clusters, which widens the intervals.",
        general=True,
    ),
    "outcome weights": Wording(
        "The non-events' weights are {factor:.3g} times the events', other things equal. That "
        "factor is fitted as an offset, so that the {penalty} does not swamp either outcome. This "
        "assumes that the model is correctly specified. If it is not, the estimates differ from "
        "those of the plain weighted fit (lam=0), even in large samples.",
        "The non-events' weights are {factor:.3g} times the events'. This ratio entered the model "
        "as an offset, which assumes that the model is correctly specified.",
        general=True,
    ),
    "one cluster": Wording(ONE_CLUSTER),
    "no design effect": Wording(
        NO_DESIGN_EFFECT,
        "An effect with no estimate has no interval or p-value.",
    ),
    "pulled": _for_both(f"{PULL_CAUSE} {PULL_FIGURES}"),
    "gaps": Wording("Rows were dropped for missing values in {listed}."),
    "fractions": Wording(
        "freq_weights count subjects, so the numbers of subjects are sums of fractions. For "
        "inverse-probability or survey weights use sample_weights=, or the intervals are wrong.",
        "The weights are fractions, but are taken to count subjects. If they are sampling weights, "
        "the intervals are wrong.",
    ),
    "collinear": _for_both(
        "Constant or collinear, so the data cannot tell their effects apart: {terms}."
    ),
    "outlying": Wording(
        "Values of {terms} lie far from the rest and may dominate the fit. Check that they are no "
        "codes for missing.",
        "Values of {terms} lie far from the rest and may dominate the fit.",
    ),
    "codes": Wording(
        "Fitted as a slope, but with only a few whole values: {names}. If those are codes for "
        "categories, write C({first})."
    ),
    "basis": Wording(
        "The coefficients of {splines} belong to a basis and are no {ratio}s. See "
        'plot_effects(), effects(at=...) and anova(by="variable").'
    ),
    "discordant": Wording("Discordant sets, which alone inform a term: {listed}."),
    "looks matched": Wording(
        "The groups of {what} look like matched sets, since each has cases and controls in about "
        "the same numbers. Then this fit is biased, and can even square the {ratio}. Give that "
        "column as matched= instead.",
        "The data look like matched sets, but the analysis is not conditional on them, and may be "
        "biased.",
        DataWarning,
    ),
    "no intercept": Wording("The model has no intercept."),
    "sampled intercept": Wording(
        "In this case-control study the intercept reflects how many cases and controls were "
        "sampled, and is no baseline risk."
    ),
    "sampled, no intercept": _for_both(
        "With no intercept to absorb it, the sampling of cases and controls affects the other "
        "coefficients."
    ),
    "constants": Wording("To apply the model elsewhere: {listed}."),
    "prior decides test": _for_both(
        "The prior alone all but decides the test of {terms}: before any data, it puts "
        "{share:.0%} or more on one side of {a_ratio} of 1. Such a p-value does not measure "
        "this study's evidence."
    ),
    "prior decides estimate": _for_both(
        "The prior alone all but decides the estimate and interval of {terms}: it supplies "
        "{share:.0%} or more of the information."
    ),
    "prior decides limit": Wording(
        "The data put no bound on {terms} in at least one direction, so that limit is the prior's "
        "doing, and the estimate moves with it.",
        remedy="If the effect may be huge, report {weaker} too.",
    ),
    "prior in conflict": Wording(
        "The estimate of {terms} lies outside its prior's 95% interval, so data and prior "
        "disagree. Check the unit.",
        "The estimate of {terms} lies outside its prior's 95% interval.",
        remedy="Also report {weaker} beside this one.",
    ),
    "prior strained": Wording(
        "For {terms}, the estimate is so large that under this prior its interval may fall short "
        "of the true effect.",
        "For {terms}, the estimate is so large that under this prior its interval may fall short "
        "of the true effect.",
        remedy="Report {weaker} beside it.",
    ),
    "posterior fails": Wording(
        UNTRUSTED,
        "The posterior of some effect could not be approximated, as happens where a weak prior "
        "meets complete separation. A stronger prior, or the posterior mode, gives an estimate.",
    ),
}


def wording_of(note: Note) -> Wording:
    return note.wording or WORDINGS[note.kind]


def family_words(design: Design) -> dict[str, str]:
    """The words that any template may use, and that depend on the kind of outcome."""
    family = design.data.family
    return {
        "ratio": family.ratio.name,
        "a_ratio": family.ratio.with_article,
        "firth_model": family.firth_model,
        "for_few_clusters": family.for_few_clusters,
        "finite_fit": 'tuning="B"' if design.data.permits("tuning") else "log_f=1",
    }


def for_analyst(note: Note, design: Design, shown: Sequence[str] | None = None) -> str:
    """``shown`` are the coefficients' names in the table, if those are not the model's."""
    text, names = (
        wording_of(note).analyst,
        [(shown or design.data.names)[j] for j in note.columns],
    )
    if "weaker" in note.values:
        text += f" {wording_of(note).remedy}"
    advice = design.problem.advice() if "{advice}" in text else ""
    return text.format(
        terms=listing(names, 12),
        plain=", ".join(names),
        advice=advice,
        **family_words(design),
        **note.values,
    )


def for_reader(note: Note, design: Design, names: Names, model: str) -> str:
    terms = names.columns(design, note.columns, note.kind.startswith("prior"))
    return wording_of(note).reader.format(
        terms=joined(terms),
        plain="; ".join(terms),
        model=model,
        **family_words(design),
        **note.values,
    )


def cautions(estimate: Estimate) -> list[tuple[str, type[RidgesepWarning]]]:
    """What the user is warned of at the fit, and reads again in the summary."""
    return [
        (for_analyst(note, estimate.design), category)
        for note in estimate.notes
        if (category := wording_of(note).warning)
    ]


def general_notes(estimate: Estimate) -> list[str]:
    return [for_analyst(n, estimate.design) for n in estimate.notes if wording_of(n).general]
