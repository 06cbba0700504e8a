"""What was fitted, and on whom, in words for a journal's readers."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..._common.messages import counted
from ..._design.frames.selection import Dropped
from ..._design.inputs.data import Data
from ..._inference.fit.estimate import Estimate
from ..._inference.manuscript.crude import prior_limits
from . import wording
from .naming import Names
from .note_texts import joined

POSTERIOR_P = "twice the posterior probability on the less likely side of no effect"
_SCALES = {
    "unit": "per standard deviation",
    "gelman": "per two standard deviations, or per level",
    "none": "per unit",
}
_RULES = {"B": "the bootstrap estimate of mean squared error", "A": "AIC"}
_CORRECTIONS = {"flic": "a refitted intercept (FLIC)", "flac": "an added covariate (FLAC)"}


def method_sentences(
    fits: Sequence[Estimate], names: Names, measure: str, one_of_many: bool = False
) -> list[str]:
    """``one_of_many`` models leaves out the value of a λ that each of them has tuned."""
    return _penalty(fits, names, one_of_many) + _intervals(fits, measure)


def span(values: Sequence[float]) -> str:
    """Counts in full, and other numbers to three digits without an exponent."""
    texts = (
        f"{x:,}" if isinstance(x, int) else np.format_float_positional(float(f"{x:.3g}"), trim="-")
        for x in (min(values), max(values))
    )
    return " to ".join(dict.fromkeys(texts))


def odds_range(low: float, high: float, digits: int = 4) -> str:
    lower = f"1/{high:.{digits}g}" if math.isclose(low * high, 1) else f"{low:.{digits}g}"
    return f"{lower} to {high:.{digits}g}"


def _penalty(fits: Sequence[Estimate], names: Names, one_of_many: bool) -> list[str]:
    first, tuning = fits[0], fits[0].tuning
    model = first.design.data.study.regression
    opening = model.capitalize()
    if tuning is None:
        added = f" and {_CORRECTIONS[first.method.correction]}" if first.method.correction else ""
        return [f"{opening} with Firth's penalty{added}."]
    lams = [fit.tuning.lam for fit in fits if fit.tuning]
    if not any(lams):
        flat = first.method.is_credible
        how = "under a flat prior" if flat else "by maximum likelihood, with no penalty"
        return [f"{opening} {how}."]
    penalty, scale = tuning.penalty, _SCALES[str(first.method.standardize)]
    if first.method.name == "prior":
        whose: dict[str, list[int]] = {}
        limits = prior_limits(tuning)
        for j in np.flatnonzero(penalty.penalized).tolist():
            whose.setdefault(odds_range(*limits[j]), []).append(j)
        intervals = "; ".join(
            f"{text} for {joined(names.columns(first.design, own, not text.startswith('1/')))}"
            if tuning.details.get("by_term")
            else text
            for text, own in whose.items()
        )
        said = [
            f"{opening} with {penalty.family} priors, whose 95% limits for the odds "
            f"ratio per unit are {intervals}."
        ]
    elif penalty.family == "log-F":
        said = [f"{opening} with a {tuning.title} on the log odds ratios {scale}."]
    else:
        anew = one_of_many and not first.method.is_fixed
        lam = "each model's own λ" if anew else f"λ = {span(lams)}"
        said = [f"Ridge {model} with {lam} on the log odds ratios {scale}."]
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


def _intervals(fits: Sequence[Estimate], measure: str) -> list[str]:
    modes = fits[0].tuning is not None and fits[0].tuning.estimate == "mode" and measure == "or"
    kind = wording.interval_kind(fits, measure != "or")
    if fits[0].method.is_credible:
        scale = ", taken on the log scale," * (fits[0].method.point == "mean" and measure != "rd")
        return [f"Estimates are posterior {fits[0].method.point}s{scale or ','} with {kind}."]
    return [f"Intervals: {kind}.", *["Estimates: modes of the combined profiles."] * modes]


def row_noun(data: Data) -> str:
    """What a row of the data is to the reader."""
    return "row" if data.outcome.grouped or (data.weights != 1).any() else data.study.noun


def gaps_by_column(each: Sequence[Mapping[str, int]], label: Callable[[str], str]) -> str:
    """'age, 40; sex, 3', with the worst column first; over several data sets, their range."""
    names = sorted({n: 0 for gaps in each for n in gaps}, key=lambda n: -each[0].get(n, 0))
    plain = (n[5:-1] if n.startswith("exog[") else n.removesuffix("=") for n in names)
    return "; ".join(
        f"{label(shown)}, {span([gaps.get(name, 0) for gaps in each])}"
        for name, shown in zip(names, plain, strict=True)
    )


def exclusions(each: Sequence[Dropped], noun: str, label: Callable[[str], str]) -> list[str]:
    gaps = gaps_by_column([dropped.gaps for dropped in each], label)
    causes = {
        "missing": (noun, "with missing values" + f" ({gaps})" * bool(gaps)),
        "weightless": ("row", "with a weight of 0"),
        "unmatched": (noun, "in sets without a case or without a control"),
        "subset": (noun, "outside the subset analysed"),
    }
    parts = [
        f"{span(counts)} {what}{'s' * (max(counts) != 1)} {reason}"
        for cause, (what, reason) in causes.items()
        if any(counts := [getattr(dropped, cause) for dropped in each])
    ]
    return [f"Excluded: {joined(parts)}."] if parts else []
