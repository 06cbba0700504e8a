"""The family of yes-or-no outcomes, given one subject to a row or as counts."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, log_expit, logit, xlogy

from ..._common.messages import counted
from ..._common.notes import Note, Wording
from ..._design.formulas.parsing import logged_column
from ..._design.frames.misreads import names_a_log_time, warn_of_counts
from ..._design.frames.outcome import read_outcome
from ..._design.frames.selection import Dropped
from ..._design.frames.study import Study
from ..._design.inputs.data import OFFSET, WEIGHTS, Data
from ..._design.inputs.family import (
    COMMON_OPTIONS,
    Alike,
    Family,
    Given,
    Merged,
    Observations,
    Tally,
)
from ..._design.inputs.from_input import read_weights
from ..._numerics.arrays import Array, invert
from ..._numerics.logistic import moments
from ..._numerics.objectives.firth import Firth
from ..._numerics.objectives.objective import Likelihood
from ..._numerics.objectives.rowwise_firth import RowwiseFirth
from ..._numerics.rows.arrow import Arrow
from ..._numerics.rows.sample import Counts, Sample
from ..._numerics.solver.fits import Fits, fit
from ..._numerics.solver.separation import Cone, find_cone
from .binomial_likelihood import Binomial
from .risk_measures import ODDS_RATIO, RISK, RISK_DIFFERENCE, RISK_RATIO

_LOG_OFFSET = Wording(
    "The offset is a logarithm: {offset}. If that is of follow-up time, these odds ratios are no "
    "rate ratios, and can be far from them. For rates use firth_poisson or ridge_poisson, with the "
    "time as exposure=."
)


@dataclass(frozen=True)
class BinomialFamily(Family):
    name = "binomial"
    regression = "logistic regression"
    measures = (ODDS_RATIO, RISK_RATIO, RISK_DIFFERENCE)
    mean = RISK
    predictor, scale = "logit", "log odds"
    firth_model, ridge_model = "firth_logit", "ridge_logit"
    # With either of these the model gets another family, but a mistyped option should be told of
    # them.
    row_options = (*COMMON_OPTIONS, "matched", "random")
    for_few_clusters = "give them a random intercept, (1 | cluster), or adjust for them as a factor"
    takes_case_control = True

    # Reading the data

    def informative(self, given: Given, dropped: Dropped) -> tuple[Array, Dropped]:
        if len(given.sides) == 1:
            return super().informative(given, dropped)
        present = read_outcome(given.sides, given.labels, None).counts(given.sides)[1] > 0
        return present, replace(dropped, weightless=dropped.weightless + int((~present).sum()))

    def read(self, given: Given, study: Study) -> Observations:
        outcome = read_outcome(given.sides, given.labels, given.event)
        events, trials = outcome.counts(given.sides)
        for name, count in ((outcome.event, events), (outcome.other, trials - events)):
            if not count.any():
                raise ValueError(
                    f"The count {name!r} is 0 in every row used. The data need both events and "
                    "non-events."
                )
        weights = read_weights(given.columns, given.sources, WEIGHTS, len(events))
        warn_of_counts(outcome, events, trials, weights)
        return Observations(outcome, events, trials, study, {})

    def can_be_fitted(self, data: Data) -> bool:
        return 0 < data.total_events < data.subjects

    # Merging rows

    def merge(self, data: Data, pattern: Array, tilted: bool) -> Merged:
        counts = data.by_outcome
        sampling, tilt = data.study.fitting_weights(data.exog, counts, tilted)
        others, events = (np.bincount(pattern, side) for side in counts * sampling)
        return Merged(Counts(events, events + others), sampling, tilt)

    def alike(self, data: Data) -> Alike:
        counts = data.by_outcome.T
        row, outcome = np.nonzero(counts)
        return Alike(row, outcome, np.ones(len(row)), counts[row, outcome])

    def without_one(self, data: Data, row: int, events: float) -> Data:
        all_events, all_trials = data.events * data.weights, data.trials * data.weights
        all_events[row] -= events
        all_trials[row] -= 1
        return replace(data, events=all_events, trials=all_trials, weights=np.ones(len(all_events)))

    # The likelihood

    def likelihood(self, sample: Sample, counts: Counts | None = None) -> Likelihood:
        return Binomial(sample, counts or sample.counts)

    def firth(
        self, sample: Sample, counts: Counts | None = None, padding: Array | Arrow | None = None
    ) -> Firth:
        return RowwiseFirth(Binomial(sample, counts or sample.counts), padding)

    def start(self, sample: Sample, intercept: int | None) -> Array:
        beta = super().start(sample, intercept)
        if intercept is not None:
            events = sample.counts.events.sum()
            beta[intercept] = np.log((events + 0.5) / (sample.subjects - events + 0.5))
            if sample.offset is not None:
                beta[intercept] -= sample.counts.trials @ sample.offset / sample.subjects
        return beta

    def separation(self, sample: Sample, columns: Array | None = None) -> Cone:
        """The likelihood never falls if no event's logit falls, and no other subject's rises."""
        row, outcome, _ = sample.cells
        return find_cone(sample.x, row, 2.0 * outcome - 1, columns)

    def limiting_count(self, sample: Sample) -> float:
        """The number of subjects with the rarer outcome."""
        events = float(sample.counts.events.sum())
        return min(events, sample.subjects - events)

    def flac(self, firth: Fits) -> Fits:
        """Maximum likelihood with Firth's pseudo-observations, which get an indicator of their own.

        Each row is repeated with as many trials as its leverage, half of which are events.
        """
        sample, beta = firth.objective.sample, firth.maximum.beta
        inverse = invert(self.likelihood(sample).at(beta).curvature)
        events, trials = sample.counts.events, sample.counts.trials
        leverage = (trials * self.variance(sample.predictor(beta)) * sample.quadratic(inverse))[0]
        counts = Counts(np.append(events, leverage / 2), np.append(trials, leverage))
        rows = np.tile(np.arange(len(sample.x)), 2)
        indicator = np.repeat([0.0, 1.0], len(sample.x))
        augmented = sample.extended(rows, indicator, counts)
        return fit(self.likelihood(augmented), np.append(beta, 0.0)[None])

    # Risks

    def inverse_link(self, eta: Array) -> Array:
        return expit(eta)

    def link(self, mean: Array) -> Array:
        return logit(mean)

    def variance(self, eta: Array) -> Array:
        return moments(eta).variance

    def floor_factors(self, has_events: Array, expected: Array, ratio: float) -> Array:
        """The mean of w (y − π)² is π (1 − π) times (1 − π) w₁ + π w₀, for the two outcomes' w."""
        return ((1 - expected) * ratio + expected) / np.where(has_events, ratio, 1.0)

    def pearson_residuals(self, data: Data, eta: Array) -> Array:
        # In this form an infinite logit gives 0 where the outcome agrees with it, and not NaN.
        others = data.trials - data.events
        with np.errstate(all="ignore"):
            above = np.where(data.events > 0, data.events * np.exp(-eta / 2), 0.0)
            below = np.where(others > 0, others * np.exp(eta / 2), 0.0)
        return (above - below) / np.sqrt(data.trials)

    def deviance_residuals(self, data: Data, eta: Array) -> Array:
        sides = ((data.events, eta), (data.trials - data.events, -eta))
        half = sum(xlogy(n, n / data.trials) - n * log_expit(own) for n, own in sides)
        return np.copysign(np.sqrt(2 * np.abs(half)), self.pearson_residuals(data, eta))

    # Words

    def outcome_facts(self, data: Data) -> list[tuple[str, str]]:
        outcome = data.outcome
        modelled = outcome.event if outcome.grouped else f"{outcome.name} = {outcome.event}"
        events, subjects = _rounded(data.total_events), _rounded(data.subjects)
        return [
            ("Outcome", f"{modelled} (vs {outcome.other})"),
            ("Events", f"{events:,.12g} of {counted(subjects, 'subject')}"),
        ]

    def notes(self, data: Data) -> Iterator[Note]:
        offsets = list(data.coder.formula.offsets) if data.coder else []
        if source := data.sources.get(OFFSET):
            offsets.append(source)
        for code in offsets:
            # A constant factor only changes the unit, as in log(days / 365.25).
            plain = re.sub(r" [*/] [\d.]+\)$", ")", code)
            if logged_column(plain) or names_a_log_time(code):
                yield Note("log offset", wording=_LOG_OFFSET, offset=code)

    def tallies(self, study: Study) -> tuple[Tally, ...]:
        if study.case_control:
            return Tally("Cases", "events", "outcome"), Tally("Controls", "others", "outcome")
        return (Tally("Events/n", "events", "level"),)


def _rounded(count: float) -> float:
    """Fractional weights give fractional counts, and none of those must read as 0."""
    return round(count, 1) if count >= 1 else float(f"{count:.2g}")
