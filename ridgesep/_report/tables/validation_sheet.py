"""The table of a validation, with what was repeated and what it can show."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._common.messages import counted, listing
from ..._common.warning_classes import ConvergenceWarning, RidgesepWarning, SeparationWarning
from ..._inference.fit.estimate import Estimate
from ..._inference.validation.assessment import Assessment
from ..._inference.validation.performance import margin_of_c, rates_differ
from ..formats.sheet import Sheet
from ..words import numbers, wording
from ..words.dropped_rows import dropped_rows

_LABELS = (
    "c-statistic",
    "Brier score",
    "Calibration slope (ideal 1)",
    "Calibration intercept (ideal 0)",
    "Observed/expected (ideal 1)",
)
_DECIMALS = (3, 4, 2, 2, 2)
# With fewer of the rarer outcome a validation is imprecise, and then the bootstrap flatters.
_FEW, _VERY_FEW = 100, 50


def validation_sheet(found: Assessment, estimate: Estimate) -> Sheet:
    header, columns = ["Measure", "Apparent", "Validated"], [found.apparent, found.validated]
    rows = [
        [label, *(number(column[j], _DECIMALS[j]) for column in columns)]
        for j, label in enumerate(_LABELS)
    ]
    if found.limits is not None:
        header.append("95% CI")
        for row, limits, decimals in zip(rows, found.limits, _DECIMALS, strict=True):
            ends = [number(limit, decimals) for limit in limits]
            row.append("NE" if np.isnan(limits).all() else " to ".join(ends))
    elif found.plan and found.plan.seed is not None:
        header.append("Monte Carlo|error")
        for row, error, decimals in zip(rows, found.mc_error, _DECIMALS, strict=True):
            row.append(number(error, decimals + 1))
    notes = [*_method(found, estimate), *(text for text, _ in cautions(found)), *_remarks(found)]
    if any("NE" in cell for row in rows for cell in row[1:]):
        notes.append("NE: not estimable.")
    title = f"{_kind(found)}: {wording.title(estimate)}"
    return replace(
        Sheet.of(header, rows, title), facts=tuple(_facts(found, estimate)), notes=tuple(notes)
    )


def number(value: float, decimals: int) -> str:
    if not np.isfinite(value):
        return "NE" if np.isnan(value) else "∞" if value > 0 else "−∞"
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "−")


def caption(found: Assessment) -> str:
    c, _, slope, intercept, _ = (number(value, 2) for value in found.validated)
    return f"{_kind(found)}: c {c}, slope {slope}, intercept {intercept}"


def _kind(found: Assessment) -> str:
    if found.plan is None:
        return "External validation"
    return "Bootstrap validation" if found.plan.kind == "bootstrap" else "Cross-validation"


def _facts(found: Assessment, estimate: Estimate) -> Iterator[tuple[str, str]]:
    data, plan, tuning = found.data, found.plan, estimate.tuning
    yield wording.model_line(estimate.design.data)
    events, subjects = numbers.count(data.total_events), numbers.count(data.subjects)
    yield "Events", f"{events} of {subjects} {data.study.noun}s"
    if tuning:
        strength = (
            f" {tuning.lam:.4g}" if estimate.method.name == "fixed" and tuning.lam > 0 else ""
        )
        yield estimate.method.penalty_noun.capitalize(), tuning.title + strength
    if found.cells.cluster is not None:
        yield "Clusters", f"{found.cells.cluster.max() + 1:,}"
    if plan is None:
        if data.dropped.missing:
            yield "Rows dropped", dropped_rows(data.dropped)
        return
    failed = sum(bool(refit.failure) for refit in found.refits)
    lost = sum(bool(refit.lost or refit.lacking or refit.incomplete) for refit in found.refits)
    yield "Refits", f"{plan.refits:,} ({failed:,} failed, {lost:,} lost a column)"
    if plan.seed is not None:
        yield "Seed", str(plan.seed)


def _method(found: Assessment, estimate: Estimate) -> Iterator[str]:
    plan, study = found.plan, found.data.study
    clustered = study.groups is not None
    if plan is None:
        how = interval_methods(found)
        yield f"Apparent: on the model's own subjects. Validated: on the others. Intervals: {how}."
    elif plan.kind == "bootstrap":
        units = "whole clusters" if clustered else f"{study.noun}s"
        yield f"Harrell's correction for optimism, from {plan.refits:,} resamples of {units}."
    else:
        folds = f"Each of the {plan.folds:,} given folds was held out in turn"
        if plan.kind == "cv":
            repeats = counted(plan.refits // plan.folds, "repeat")
            whole = " of whole clusters" if clustered else ""
            folds = f"{repeats} of {plan.folds:,} folds{whole}, stratified by the outcome"
        yield f"{folds}. c compares pairs within a fold; the other measures pool the folds."
    if plan is not None:
        repeated = what_was_repeated(estimate)
        yield f"Each refit repeated {repeated}. The model's columns were taken as given."
    if (point := estimate.method.point) != "mode":
        yield f"The risks are those of the coefficients' posterior {point}s."
    if study.weights is not None:
        yield "All measures use the sampling weights."


def interval_methods(found: Assessment) -> str:
    """How the limits of an external validation were found."""
    if found.data.study.is_survey:
        return (
            "from the sandwich variance, which allows for the design, on the logit scale for c and "
            "the Brier score, and on the log scale for observed/expected"
        )
    return (
        "DeLong's method on the logit scale for c, profile likelihood for the slope and intercept, "
        "and the delta method for the Brier score (logit scale) and observed/expected (log scale)"
    )


def absent_level_notes(found: Assessment) -> Iterator[str]:
    """What the refits assumed where their rows said nothing about a factor."""
    if count := sum(bool(refit.lacking) for refit in found.refits):
        names = dict.fromkeys(name for refit in found.refits for name in refit.lacking)
        yield (
            f"In {counted(count, 'refit')} the training data lacked a level of "
            f"{' or '.join(names)}. That level got the unweighted mean of the other levels' "
            "log odds."
        )
    if count := sum(refit.incomplete for refit in found.refits):
        yield (
            f"In {counted(count, 'refit')} the training data could not estimate an effect at a "
            "level that they did hold, as with an empty cell. It was set as near as possible to "
            "the other levels' mean."
        )


def what_was_repeated(estimate: Estimate) -> str:
    method, tuning = estimate.method, estimate.tuning
    if tuning is None:
        return "Firth's fit" + (f" and {method.correction.upper()}" if method.correction else "")
    if method.is_fixed and not tuning.lam:
        return "the fit by maximum likelihood"
    scaling = "the scaling of the columns and " if method.standardize != "none" else ""
    if not method.is_fixed:
        return f"{scaling}the choice of λ"
    return f"{scaling}the fit, with the same {'prior' if method.is_prior else 'λ'}"


def cautions(found: Assessment) -> Iterator[tuple[str, type[RidgesepWarning]]]:
    """The notes that are warnings too."""
    if failures := [refit.failure for refit in found.refits if refit.failure]:
        text = (
            f"{len(failures):,} of the {len(found.refits):,} refits failed and are left out, which "
            f"may flatter the model. The first reason: {failures[0]}"
        )
        yield text, ConvergenceWarning
    if separated := sum(refit.separated for refit in found.refits):
        text = (
            f"In {counted(separated, 'refit')} an unpenalized term separated the outcomes. Their "
            "risks of nearly 0 or 1 are kept, and make the calibration slope and intercept "
            "unreliable. A penalty on every term, or Firth's, avoids this."
        )
        yield text, SeparationWarning


def _remarks(found: Assessment) -> Iterator[str]:
    refits, plan, (count, noun) = found.refits, found.plan, found.cells.rarer
    yield from absent_level_notes(found)
    if lost := sorted({j for refit in refits for j in refit.lost}):
        names = listing(found.data.names[j] for j in lost)
        yield f"A column that a refit's rows could not estimate got the coefficient 0: {names}."
    for edge in ("lower", "upper"):
        if at_edge := sum(refit.edge == edge for refit in refits):
            yield f"In {counted(at_edge, 'refit')} λ was at the {edge} edge of its range."
    if found.unpaired:
        yield f"{counted(found.unpaired, 'fold')} held only one outcome, and so no pair for c."
    if plan is not None and plan.kind == "labels" and rates_differ(found.cells):
        yield (
            "The event rates differ between the folds. A fold of high risk is predicted from those "
            "of lower risk, and the reverse, which pulls the pooled slope down."
        )
    yield from slope_notes(found)
    if count < _FEW:
        few = f"With only {counted(round(count, 1), noun)}"
        if plan is None:
            yield f"{few}, the intervals are wide and approximate."
            return
        margin = margin_of_c(found.validated[0], found.cells)
        yield (
            f"{few}, even a test on new subjects would leave c uncertain by about ±{margin:.2f}."
            + (" The Monte Carlo error leaves that out." if plan.seed is not None else "")
        )
        if plan.kind == "bootstrap" and count < _VERY_FEW:
            yield "With so few, the bootstrap tends to overstate c."


def slope_notes(found: Assessment) -> Iterator[str]:
    slopes, apparent = found.each[:, 2], found.apparent[2]
    absent = int((~np.isfinite(slopes)).sum())
    bootstrap = found.plan is not None and found.plan.kind == "bootstrap"
    if np.isnan(apparent):
        yield "The model gives all its subjects the same risk, so it has no calibration slope."
        return
    if np.isinf(apparent):
        yield "The fitted risks separate the outcomes, so the apparent slope is infinite."
    if absent == len(slopes) and not (bootstrap and np.isinf(apparent)):
        which = "resamples'" if bootstrap else "held-out"
        yield f"The {which} risks separate the outcomes or are all equal: no slope is finite."
    elif 0 < absent < len(slopes):
        yield (
            f"The slope leaves out {counted(absent, 'resample' if bootstrap else 'repeat')} whose "
            "risks separated the outcomes or were all equal."
        )
