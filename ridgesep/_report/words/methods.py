"""What was fitted, and on whom, in words for a journal's readers."""

import math
from collections.abc import Sequence

import numpy as np

from ..._common.messages import counted, joined
from ..._design.frames.measures import Measure
from ..._inference.fit.estimate import Estimate
from ..._inference.fit.narrowing import prior_limits
from . import wording
from .naming import Names
from .numbers import span

POSTERIOR_P = "twice the posterior probability on the less likely side of no effect"
_SCALES = {
    "unit": "per standard deviation",
    "gelman": "per two standard deviations, or per level",
    "none": "per unit",
}
_RULES = {"B": "the bootstrap estimate of mean squared error", "A": "AIC"}
_CORRECTIONS = {"flic": "a refitted intercept (FLIC)", "flac": "an added covariate (FLAC)"}


def method_sentences(
    fits: Sequence[Estimate], names: Names, measure: Measure, one_of_many: bool = False
) -> list[str]:
    """How the model was fitted, and what its intervals are.

    If it is ``one_of_many`` models that each tuned their own λ, the value of λ is left out.
    """
    return penalty_sentences(fits, names, one_of_many) + _intervals(fits, measure)


def ratio_range(low: float, high: float, digits: int = 4) -> str:
    lower = f"1/{high:.{digits}g}" if math.isclose(low * high, 1) else f"{low:.{digits}g}"
    return f"{lower} to {high:.{digits}g}"


def penalty_sentences(fits: Sequence[Estimate], names: Names, one_of_many: bool) -> list[str]:
    first, tuning = fits[0], fits[0].tuning
    model, ratio = first.design.data.family.regression, first.design.data.family.ratio.name
    opening = model.capitalize()
    if tuning is None:
        added = f" and {_CORRECTIONS[first.method.correction]}" if first.method.correction else ""
        return [f"{opening} with Firth's penalty{added}."]
    lams = [fit.tuning.lam for fit in fits if fit.tuning]
    if not any(lams):
        if first.design.data.family.has_prior_of_further:
            return [f"{opening} with no penalty on the coefficients."]
        flat = first.method.is_credible
        how = "under a flat prior" if flat else "by maximum likelihood, with no penalty"
        return [f"{opening} {how}."]
    penalty, scale = tuning.penalty, _SCALES[str(first.method.standardize)]
    if first.method.name == "prior":
        whose: dict[str, list[int]] = {}
        limits = prior_limits(tuning)
        for j in np.flatnonzero(penalty.penalized).tolist():
            whose.setdefault(ratio_range(*limits[j]), []).append(j)
        intervals = "; ".join(
            f"{text} for {joined(names.columns(first.design, own, not text.startswith('1/')))}"
            if tuning.details.get("by_term")
            else text
            for text, own in whose.items()
        )
        said = [
            f"{opening} with {penalty.family} priors, whose 95% limits for the {ratio} "
            f"per unit are {intervals}."
        ]
    elif penalty.family == "log-F":
        said = [f"{opening} with a {tuning.title} on the log {ratio}s {scale}."]
    else:
        anew = one_of_many and not first.method.is_fixed
        lam = "each model's own λ" if anew else f"λ = {span(lams)}"
        said = [f"Ridge {model} with {lam} on the log {ratio}s {scale}."]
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
    if "focus" in fit.method.options:
        details.append("focused on some coefficients")
    details += [] if tuning.draws is None else [counted(len(tuning.draws), "resample")]
    details += [f"seed {tuning.details['seed']}"] if "seed" in tuning.details else []
    return [f"λ was chosen by {criterion} ({', '.join(details)})."]


def _intervals(fits: Sequence[Estimate], measure: Measure) -> list[str]:
    modes = fits[0].tuning is not None and fits[0].tuning.estimate == "mode" and measure.conditional
    kind = wording.interval_kind(fits, not measure.conditional)
    if fits[0].method.is_credible:
        scale = (
            ", taken on the log scale,"
            if fits[0].method.point == "mean" and measure.is_ratio
            else ""
        )
        return [f"Estimates are posterior {fits[0].method.point}s{scale or ','} with {kind}."]
    return [
        f"Intervals: {kind}.",
        *(["Estimates: modes of the combined profiles."] if modes else []),
    ]
