"""The manuscript table of one validation, or of several side by side."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._common.messages import counted
from ..._inference.fit.estimate import Estimate
from ..._inference.validation.assessment import Assessment
from ..._inference.validation.performance import MEASURES
from ..._numerics.arrays import Array
from ..formats.printed import Printed
from ..formats.sheet import Cell, Column, Line, Sheet
from ..words import methods, numbers, wording
from ..words.naming import Names
from . import validation_sheet as printout
from .manuscript import Captions

_LABELS = (
    "c-statistic",
    "Brier score",
    "Calibration slope",
    "Calibration intercept",
    "Observed/expected events",
)
_DECIMALS = (3, 3, 2, 2, 2)
_HEADINGS = {
    "cv": "Cross-validated",
    "labels": "Cross-validated",
    "bootstrap": "Optimism-corrected",
    "external": "Validated",
}
_KEY = (
    "Apparent: in the data to which the model was fitted. Perfect calibration has a slope of 1, an "
    "intercept of 0 (with the slope fixed at 1) and a ratio of observed to expected events of 1."
)


@dataclass(frozen=True, eq=False)
class Performance:
    """One column of the table: the ``MEASURES`` in some subjects, with any 95% ``limits``."""

    heading: str
    subjects: float
    events: float
    values: Array
    limits: Array | None = None

    def agrees_with(self, other: "Performance") -> bool:
        same_counts = (self.subjects, self.events) == (other.subjects, other.events)
        return same_counts and np.allclose(self.values, other.values, 1e-9, 1e-9, equal_nan=True)

    def cells(self) -> Iterator[Cell]:
        yield Cell(numbers.count(self.subjects))
        yield Cell(numbers.count(self.events))
        for j, decimals in enumerate(_DECIMALS):
            if MEASURES[j] == "brier" and self.values[j] < 0.01:
                # With rare events, three decimals would leave one digit or none.
                decimals = min(1 - int(np.floor(np.log10(max(self.values[j], 1e-7)))), 8)
            text = printout.number(self.values[j], decimals)
            if self.limits is not None and not np.isnan(self.values[j]):
                lower, upper = (printout.number(limit, decimals) for limit in self.limits[j])
                text += " (NE)" if lower == upper == "NE" else f" ({lower} to {upper})"
            yield Cell(text)


@dataclass(frozen=True, eq=False)
class ValidationRecord:
    """What the table needs of a validation. It holds none of the data."""

    apparent: Performance
    validated: Performance
    model: str
    method: str

    @classmethod
    def of(cls, found: Assessment, estimate: Estimate) -> "ValidationRecord":
        own, judged = estimate.design.data, found.data
        heading = _HEADINGS[found.plan.kind if found.plan else "external"]
        return cls(
            Performance("Apparent", own.subjects, own.total_events, found.apparent),
            Performance(
                heading, judged.subjects, judged.total_events, found.validated, found.limits
            ),
            _model(estimate),
            " ".join(_method(found, estimate)),
        )


def _model(estimate: Estimate) -> str:
    try:
        names = Names([estimate.design], None, {})
    except ValueError:  # A loaded formula may lack its functions.
        return f"{wording.title(estimate)}."
    return " ".join(methods.penalty_sentences([estimate], names, False))


def _method(found: Assessment, estimate: Estimate) -> Iterator[str]:
    """How the validation was done and what qualifies it, without advice to the analyst."""
    plan, data = found.plan, found.data
    units = f"{data.study.noun}s" if data.study.groups is None else "whole clusters"
    if plan is None:
        yield "The model was applied to other subjects without refitting."
        if data.dropped.missing:
            yield f"Excluded: {counted(data.dropped.missing, 'row')} with missing values."
        yield f"Intervals: {printout.interval_methods(found)}."
    elif plan.kind == "bootstrap":
        yield (
            f"Harrell's correction for optimism, from {plan.refits:,} bootstrap resamples of "
            f"{units}."
        )
    elif plan.kind == "cv":
        yield (
            f"{counted(plan.refits // plan.folds, 'repeat')} of {plan.folds:,}-fold "
            f"cross-validation of {units}, stratified by the outcome."
        )
    else:
        yield f"Each of {plan.folds:,} groups of subjects was held out in turn."
    if plan is not None:
        yield f"Each refit repeated {printout.what_was_repeated(estimate)}."
        if plan.kind != "bootstrap":
            yield "The c-statistic compares pairs within a fold; the other measures pool the folds."
    if (point := estimate.method.point) != "mode":
        yield f"The risks are those of the coefficients' posterior {point}s."
    if data.study.weights is not None:
        yield "The measures use the sampling weights, and the counts do not."
    if failed := sum(bool(refit.failure) for refit in found.refits):
        yield f"{failed:,} of the {len(found.refits):,} refits failed and were left out."
    if separated := sum(refit.separated for refit in found.refits):
        yield (
            f"In {counted(separated, 'refit')} the outcomes were separated, which makes the "
            "measures of calibration unreliable."
        )
    yield from printout.absent_level_notes(found)
    if lost := sum(bool(refit.lost) for refit in found.refits):
        yield f"In {counted(lost, 'refit')} a coefficient could not be estimated, and was set to 0."
    yield from printout.slope_notes(found)


class ValidationTable(Printed):
    """A prediction model's performance, with counts and footnotes. It prints as text."""

    def __init__(self, records: Mapping[str, ValidationRecord], captions: Captions) -> None:
        self._columns = _columns(records)
        columns = tuple(
            Column("estimate", own.heading, "" if own.limits is None else "(95% CI)", name)
            for name, own in self._columns
        )
        rows = zip(*(own.cells() for _, own in self._columns), strict=True)
        labels = ("Subjects", "Events", *_LABELS)
        lines = tuple(Line(label, 0, cells) for label, cells in zip(labels, rows, strict=True))
        notes = [*_by_validation(records), _KEY]
        abbreviations = []
        if any(column.detail for column in columns):
            abbreviations.append("CI, confidence interval")
        if any("NE" in cell.text for line in lines for cell in line.cells):
            abbreviations.append("NE, not estimable")
        if abbreviations:
            notes.append("; ".join(abbreviations) + ".")
        self._sheet = captions.on(Sheet(columns, lines, "Measure", notes=tuple(notes)))

    @property
    def notes(self) -> list[str]:
        """The footnotes, as they are printed."""
        return list(self._sheet.notes)

    @property
    def frame(self) -> pd.DataFrame:
        """The unrounded numbers, in one row for each printed column and measure.

        The columns are ``validation, column, measure, events, n, estimate, lower, upper``.
        """
        rows = []
        for name, own in self._columns:
            for j, measure in enumerate(MEASURES):
                limits = (np.nan, np.nan) if own.limits is None else own.limits[j]
                counts = own.events, own.subjects
                rows.append((name, own.heading, measure, *counts, own.values[j], *limits))
        header = ["validation", "column", "measure", "events", "n", "estimate", "lower", "upper"]
        return pd.DataFrame(rows, columns=header)

    def _sheets(self) -> Sequence[Sheet]:
        return [self._sheet]

    def _frames(self) -> Mapping[str, pd.DataFrame]:
        return {"Numbers": self.frame}


def _columns(records: Mapping[str, ValidationRecord]) -> list[tuple[str, Performance]]:
    """Each column with the heading above it. Validations of one model share the apparent column."""
    first, *others = (record.apparent for record in records.values())
    if others and all(first.agrees_with(other) for other in others):
        return [("", first), *((name, record.validated) for name, record in records.items())]
    return [
        (name, own)
        for name, record in records.items()
        for own in (record.apparent, record.validated)
    ]


def _by_validation(records: Mapping[str, ValidationRecord]) -> Iterator[str]:
    """The notes on the models and on the methods. One that holds for all is given once."""
    models = {name: record.model for name, record in records.items()}
    ways = {name: record.method for name, record in records.items()}
    for texts in (models, ways):
        if len(set(texts.values())) == 1:
            yield next(iter(texts.values()))
        else:
            yield from (f"{name}: {text}" for name, text in texts.items())
