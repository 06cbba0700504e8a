"""The family of rates: a row has some number of events in some person-time.

A row may be a subject, a part of one's follow-up, or the cell of a table. The likelihood cannot
tell these apart, so no estimate depends on the number of rows: columns are standardized, and rates
averaged, over the person-time.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, logsumexp, xlogy

from ..._common.messages import counted
from ..._common.notes import Note, Wording
from ..._design.formulas.parsing import Formula
from ..._design.frames.measures import Measure
from ..._design.frames.needs import Need
from ..._design.frames.outcome import is_yes_and_no
from ..._design.frames.selection import Dropped
from ..._design.frames.study import Study, with_source
from ..._design.inputs.data import Data
from ..._design.inputs.family import (
    COMMON_OPTIONS,
    Alike,
    Family,
    Given,
    Merged,
    Observations,
    Tally,
)
from ..._numerics.arrays import Array
from ..._numerics.objectives.firth import Firth
from ..._numerics.rows.arrow import Arrow
from ..._numerics.rows.sample import Counts, Sample
from ..._numerics.solver.separation import Cone, find_cone
from ..._report.words import numbers
from .overdispersion import is_overdispersed
from .person_time import EXPOSURE, TIME, offset_as_exposure, read_events, read_time, warn_of_codes
from .poisson_likelihood import Poisson, PoissonFirth, TimedSample
from .rate_measures import RATE, RATE_DIFFERENCE, RATE_RATIO, relative_to

_LACKS: dict[Need, str] = {
    "tuning": "has not been studied for rates. Use firth_poisson, or a prior such as log_f=1.",
    "binary risks": "is made for the risks of a yes-or-no outcome, and this model has rates. Use "
    'rates() and effects() for its effects, correction="flic" for rates that are right on '
    "average, and resid_dev or leave_one_out() to check it.",
    "pseudo-observations": "Pseudo-observations are made for logistic models. Use ridge_poisson.",
}
_NO_TIME = Wording(
    "No person-time was given, so each row counts as one unit of it. If the rows differ in their "
    "follow-up, give that as exposure=.",
    "Each row counts as one unit of person-time.",
)
_RISKS_MEANT = Wording(
    "The outcome is 0 or 1 and there is no person-time, so these intervals are too wide for a risk "
    'ratio. For that, fit firth_logit and ask for effects(variable, measure="rr"). For a rate '
    "ratio, give the follow-up time as exposure=.",
    "Each row counts as one unit of person-time.",
)
_OVERDISPERSED = Wording(
    "The counts vary clearly more than Poisson's distribution allows, so the intervals are too "
    "short and the p-values too small. Give the model groups= with each subject's label, or "
    "groups=range(len(data)) if the rows are independent. The intervals then allow for it.",
    "The counts are overdispersed, so the intervals are too short and the p-values too small.",
    general=True,
)
# Firth's rates get a note if the events that the penalty adds exceed this share of those observed.
_MANY_ADDED = 0.2


@dataclass(frozen=True)
class PoissonFamily(Family):
    name = "poisson"
    regression = "Poisson regression"
    measures = (RATE_RATIO, RATE_DIFFERENCE)
    mean = RATE
    predictor, scale = "log rate", "log rates"
    firth_model, ridge_model = "firth_poisson", "ridge_poisson"
    row_options = (*COMMON_OPTIONS, "exposure")
    population_option = EXPOSURE
    events_have_a_ceiling = False
    counts_subjects = False
    lacks = _LACKS

    # Reading the data

    def parse(
        self, text: str, columns: pd.Index, options: Mapping[str, Any]
    ) -> tuple[Formula, Mapping[str, Any]]:
        formula, options = super().parse(text, columns, options)
        return offset_as_exposure(formula, columns, options)

    def informative(self, given: Given, dropped: Dropped) -> tuple[Array, Dropped]:
        present = read_time(given, read_events(given)[1]) > 0
        return present, dropped.with_rows("with neither time nor events", ~present)

    def read(self, given: Given, study: Study) -> Observations:
        outcome, events = read_events(given)
        if not events.any():
            raise ValueError(
                f"The count {outcome.name!r} is 0 in every row used. A model of rates needs at "
                "least one event."
            )
        warn_of_codes(outcome, events)
        extra = {TIME: read_time(given, events)}
        return Observations(outcome, events, np.ones(len(events)), study, extra)

    # Merging rows

    def merge(self, data: Data, pattern: Array, tilted: bool) -> Merged:
        sampling, per_event = _sampling(data), _time_per_event(data)
        weights = data.weights * sampling
        events = np.bincount(pattern, data.events * weights)
        time = np.bincount(pattern, data.extra[TIME] * weights) / per_event
        return Merged(Counts(events, time), sampling[None], shift=float(np.log(per_event)))

    def sample(self, data: Data, merged: Sample, pattern: Array) -> tuple[Sample, Array]:
        offset = np.zeros(len(merged.x)) if merged.offset is None else merged.offset
        return TimedSample(merged.x, merged.counts, offset), pattern

    def alike(self, data: Data) -> Alike:
        time = data.extra[TIME] / _time_per_event(data)
        return Alike(np.arange(len(time)), data.events, time, data.weights)

    # The likelihood

    def likelihood(self, sample: Sample, counts: Counts | None = None) -> Poisson:
        return Poisson(sample, counts or sample.counts)

    def firth(
        self, sample: Sample, counts: Counts | None = None, padding: Array | Arrow | None = None
    ) -> Firth:
        return PoissonFirth(self.likelihood(sample, counts), padding)

    def start(self, sample: Sample, intercept: int | None) -> Array:
        if intercept is None:
            return self.likelihood(sample).origin
        beta, counts = super().start(sample, intercept), sample.counts
        expected = logsumexp(sample.offset, b=counts.trials)
        beta[intercept] = np.log(counts.events.sum() + 0.5) - expected
        return beta

    def separation(self, sample: Sample, columns: Array | None = None) -> Cone:
        """The likelihood never falls if no row's rate rises, and none falls that has events."""
        every, with_events = np.arange(len(sample.x)), np.flatnonzero(sample.counts.events)
        sign = np.repeat([-1.0, 1.0], [len(every), len(with_events)])
        return find_cone(sample.x, np.append(every, with_events), sign, columns)

    def loglike_constant(self, data: Data) -> float:
        time = data.extra[TIME] / _time_per_event(data)
        terms = data.events * np.log(time) - gammaln(data.events + 1)
        return float(terms @ (data.weights * _sampling(data)))

    # Rates

    def inverse_link(self, eta: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def link(self, mean: Array) -> Array:
        return np.log(mean)

    def variance(self, eta: Array) -> Array:
        return self.inverse_link(eta)

    def population(self, data: Data) -> Array:
        return data.extra[TIME] * data.weights

    def observed(self, data: Data) -> Array:
        return data.events / data.extra[TIME]

    def floor_factors(self, has_events: Array, expected: Array, ratio: float) -> Array:
        """The mean of w (y − μ)² is w₁ μ, plus (w₀ − w₁) μ² for those without events.

        If w₀ is the smaller weight that could be negative, so the floor is then left as it is.
        """
        if ratio > 1:
            return np.ones(len(expected))
        return np.where(has_events, 1.0, ratio + (1 - ratio) * expected)

    def pearson_residuals(self, data: Data, eta: Array) -> Array:
        # In this form a rate of 0 gives 0 in a row without events, and not NaN.
        root = np.sqrt(data.extra[TIME] * self.inverse_link(eta))
        with np.errstate(all="ignore"):
            return np.where(data.events > 0, data.events / root, 0.0) - root

    def deviance_residuals(self, data: Data, eta: Array) -> Array:
        events, expected = data.events, data.extra[TIME] * self.inverse_link(eta)
        half = xlogy(events, events) - xlogy(events, expected) - (events - expected)
        return np.copysign(np.sqrt(2 * np.abs(half)), events - expected)

    def for_search(self, measure: Measure, data: Data) -> Measure:
        # Rounded, so that the order of the rows leaves no trace in the names of cached numbers.
        return relative_to(measure, float(f"{1 / _time_per_event(data):.10g}"))

    # Words

    def traits(self, data: Data) -> dict[str, list[Any]]:
        # Another column may have another unit, and rates in two units cannot be averaged.
        return {"person-time": [self.time_column(data)]}

    def outcome_facts(self, data: Data) -> list[tuple[str, str]]:
        outcome = data.outcome
        modelled = outcome.name
        if not is_yes_and_no(outcome.event, outcome.other):
            modelled += f" = {outcome.event}"
        time = numbers.amount(float(self.population(data).sum()))
        if EXPOSURE not in data.sources:
            time += " (1 for each row)"
        return [
            ("Outcome", modelled),
            ("Events", numbers.count(data.total_events)),
            ("Person-time", with_source(time, data.sources, EXPOSURE)),
        ]

    def notes(self, data: Data) -> Iterator[Note]:
        if EXPOSURE not in data.sources:
            yield Note("no time", wording=_RISKS_MEANT if data.events.max() == 1 else _NO_TIME)

    def fit_notes(self, data: Data, predictor: Callable[[bool], Array]) -> Iterator[Note]:
        # The jackknife allows for any variance, and counts of 0 and 1 cannot show theirs.
        if data.study.is_survey or data.events.max() < 2:
            return
        # A strong prior fits badly, which looks the same. So the fit without one must agree.
        for penalized in (True, False):
            expected = data.extra[TIME] * self.inverse_link(predictor(penalized))
            if not is_overdispersed(data.events, expected, data.weights):
                return
        yield Note("overdispersed", wording=_OVERDISPERSED)

    def firth_mean_notes(self, data: Data) -> list[str]:
        added = len(data.names) / 2
        if added <= _MANY_ADDED * data.total_events:
            return []
        return [
            f"Firth's penalty adds {counted(added, 'event')} to the "
            f"{numbers.count(data.total_events)} observed, which raises the rates."
        ]

    def separated(self, kind: str, subjects: str) -> str:
        return f"The data show {kind} separation: the rate of {subjects} without events goes to 0"

    def person_time(self, data: Data) -> Array:
        return data.extra[TIME]

    def time_column(self, data: Data) -> str | None:
        return data.sources.get(EXPOSURE)

    def tallies(self, study: Study) -> tuple[Tally, ...]:
        return Tally("Events", "events"), Tally("Person-time", "time"), Tally("Rate", "rate")


def _sampling(data: Data) -> Array:
    """The sampling weights, scaled so that the weighted events are as many as those observed.

    The events hold the information. So a penalty keeps its strength however the rows are split, and
    even if rows without events have far larger weights.
    """
    return data.study.sampling(data.events * data.weights)


def _time_per_event(data: Data) -> float:
    """One over the crude rate, under any sampling weights."""
    return float(data.extra[TIME] @ (data.weights * _sampling(data))) / data.total_events
