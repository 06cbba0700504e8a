"""The family of times to an event, under Cox's model of proportional hazards.

The partial likelihood compares each event with the others who were then at risk in its stratum.
That eliminates the baseline hazard, and with it the intercept and every fitted mean.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._common.memory import require_room
from ..._common.messages import check_choice, counted, joined, listing
from ..._common.notes import Note, Wording
from ..._common.warning_classes import DataWarning
from ..._design.formulas.parsing import Formula, bare_name
from ..._design.frames.measures import Measure
from ..._design.frames.needs import Need
from ..._design.frames.study import Study, with_source
from ..._design.inputs.data import WEIGHTS, Data
from ..._design.inputs.family import (
    Alike,
    Family,
    Given,
    Merged,
    Observations,
    Tally,
)
from ..._design.inputs.from_input import read_weights
from ..._design.problems.strata import refuse_constant_columns, varies_within
from ..._numerics.arrays import Array, distinct_rows
from ..._numerics.objectives.firth import Firth
from ..._numerics.rows.arrow import Arrow
from ..._numerics.rows.sample import Counts, Sample
from ..._numerics.solver.separation import Cone
from ..._report.words import numbers
from .cox_firth import CoxFirth
from .follow_up import episodes, read_follow_up, strata_of, stratum_labels, timeline_of
from .monotone import monotone_directions
from .partial_likelihood import PartialLikelihood
from .risk_sets import RiskSets, linked_rows, make_risk_sets
from .risk_sums import Ranges
from .surv_formula import ENTRY, ID, STATUS, STRATA, parse_survival, strata_keys

HAZARD_RATIO = Measure("hr", "hazard ratio", "ratio", conditional=True, compares="hazard")

_NO_MEAN = (
    "needs one risk for each subject, but in Cox's model the risk depends on the time. Use hazard "
    "ratios, or predict(new, times=[...]) for the risks by given times. For standardized rates "
    "use firth_poisson."
)
_LACKS: dict[Need, str] = {
    "tuning": "has not been studied for Cox's model. Use firth_cox, or ridge_cox with log_f=1.",
    "fitted values": _NO_MEAN,
    "refitted intercept": "corrects the intercept, and Cox's model has none. Use plain fit().",
    "binary risks": "is for logistic models, and Cox's model has no single risk for a subject. Use "
    "plain fit(), and predict(new, times=[...]) for the risks by given times.",
    "population means": _NO_MEAN,
    "calibration": _NO_MEAN,
    "pseudo-observations": "Pseudo-observations belong to no risk set. Use ridge_cox.",
}
_REPEATED = Wording(
    "Events recur in {subjects}. The intervals take a subject's events to be independent, and are "
    "too short if some subjects are more prone than others. Keep each subject's rows only up to "
    "the first event.",
    "Events recurred in {subjects}. Each is counted, and they were taken to be independent.",
    DataWarning,
    general=True,
)
_LOOKS_SPLIT = Wording(
    "Each row is counted as a subject, but many begin where another ends. If some rows are one "
    "subject's, give id=. Give it also if a prior is scaled by a standard deviation, for which "
    "such rows otherwise count as one subject."
)
_COMPETING = Wording(
    "Rows with {status} = {others} are censored. If that includes a competing event, the hazard "
    "ratios are cause-specific, and predicted risks are those of a world without it.",
    "Any competing events were censored, so the hazard ratios are cause-specific.",
)


@dataclass(frozen=True)
class CoxFamily(Family):
    ties: str = "efron"

    name = "cox"
    regression = "Cox regression"
    measures = (HAZARD_RATIO,)
    predictor, scale = "log relative hazard", "log hazard"
    firth_model, ridge_model = "firth_cox", "ridge_cox"
    row_options = ("status", "entry", "strata", "id", "freq_weights", "offset")
    labelled: ClassVar[Mapping[str, str]] = {STRATA: "stratum", ID: "subject"}
    has_intercept = False
    events_have_a_ceiling = False
    refits_by_counts = False
    block, stratum = "subject", "risk set"
    lacks = _LACKS

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, ["efron", "breslow"])

    # Reading the data

    def parse(
        self, text: str, columns: pd.Index, options: Mapping[str, Any]
    ) -> tuple[Formula, Mapping[str, Any]]:
        return parse_survival(text, columns, options)

    def strata(self, columns: Mapping[str, pd.Series], rows: int) -> Array:
        if keys := strata_keys(columns):
            return pd.factorize(stratum_labels([columns[key] for key in keys]))[0]
        return np.zeros(rows, dtype=np.intp)

    def read(self, given: Given, study: Study) -> Observations:
        _check_weights(given)
        return read_follow_up(given)

    def check_columns(self, data: Data) -> None:
        if not data.names:
            raise ValueError("Cox's model has no intercept, so this one is empty. Add a term.")
        line = timeline_of(data)
        used = np.flatnonzero(line.at_risk)
        spells = Ranges(np.arange(len(used)), line.first[used], line.last[used], data.weights[used])
        varying = varies_within(data.exog[used], linked_rows(spells, len(line.time))).any(axis=0)
        if varying.all():
            return
        if "stratum" in data.extra:
            in_strata = varies_within(data.exog, strata_of(data)[0]).any(axis=0)
            refuse_constant_columns(data, np.asarray(in_strata), "stratum")
        refuse_constant_columns(data, np.asarray(varying))

    # Merging rows

    def merge(self, data: Data, pattern: Array, tilted: bool) -> Merged:
        counts = Counts(np.bincount(pattern, data.events * data.weights), episodes(data, pattern))
        return Merged(counts, np.ones((2, 1)))

    def sample(self, data: Data, merged: Sample, pattern: Array) -> tuple[Sample, Array]:
        efron = self.ties == "efron"
        if efron:
            shape = round(data.total_events), len(data.names) + 2
            require_room(4, shape, "Efron's method for ties", 'Use ties="breslow".')
        line = timeline_of(data)
        return make_risk_sets(merged, pattern, line, data.events > 0, data.weights, efron)

    def subjects_in(self, data: Data, rows: Array | slice) -> float:
        if data.study.blocks is None:
            return super().subjects_in(data, rows)
        return float(np.count_nonzero(np.bincount(data.study.blocks[rows])))

    def alike(self, data: Data) -> Alike:
        return Alike(np.arange(len(data.index)), data.events, data.trials, data.weights)

    def likeness(self, data: Data, group: Array) -> Array:
        line = timeline_of(data)
        spans = (np.where(line.at_risk, end, -1.0) for end in (line.first, line.last))
        return distinct_rows(group.astype(float), *spans, data.events)[1]

    # The likelihood

    def likelihood(self, sample: Sample, counts: Counts | None = None) -> PartialLikelihood:
        assert isinstance(sample, RiskSets)
        return PartialLikelihood(sample, counts or sample.counts)

    def firth(
        self, sample: Sample, counts: Counts | None = None, padding: Array | Arrow | None = None
    ) -> Firth:
        assert padding is None
        return CoxFirth(self.likelihood(sample, counts))

    def separation(self, sample: Sample, columns: Array | None = None) -> Cone:
        assert isinstance(sample, RiskSets)
        return monotone_directions(sample, columns)

    # Words

    def measure(self, key: str | None, or_mean: bool = False, per_time: Any = None) -> Measure:
        if key in ("risk", "rr", "rd"):
            raise ValueError(f"measure={key!r} {_NO_MEAN}")
        return super().measure(key, or_mean, per_time)

    def traits(self, data: Data) -> dict[str, list[Any]]:
        return {"time": [self.time_column(data)], "strata": _strata_names(data)}

    def outcome_facts(self, data: Data) -> list[tuple[str, str]]:
        outcome = data.outcome
        censored = f" (censored: {outcome.other})" if outcome.other else ""
        return [
            ("Outcome", f"{outcome.name} = {outcome.event}{censored}"),
            ("Events", f"{data.total_events:,.12g} in {counted(data.subjects, 'subject')}"),
        ]

    def block_facts(self, data: Data) -> list[tuple[str, str]]:
        time = numbers.amount(float(self.person_time(data) @ data.weights))
        unit = self.time_column(data)
        facts = [("Person-time", f"{time} ({unit})" if unit else time), ("Ties", self.ties.title())]
        if "stratum" in data.extra:
            codes, labels = strata_of(data)
            strata = f"{len(labels):,}"
            if named := ", ".join(_strata_names(data)):
                strata += f" ({named})"
            if idle := np.count_nonzero(np.bincount(codes, data.events) == 0):
                strata += f", {idle:,} with no event"
            facts.append(("Strata", strata))
        if ID in data.sources:
            facts.append(("Subjects", with_source(f"{data.subjects:,.0f}", data.sources, ID)))
        return facts

    def notes(self, data: Data) -> Iterator[Note]:
        others = data.outcome.other
        if " or " in others:
            yield Note("competing", wording=_COMPETING, status=data.outcome.name, others=others)
        if data.study.blocks is None and _looks_split(data):
            yield Note("looks split", wording=_LOOKS_SPLIT)

    def fit_notes(self, data: Data, predictor: Callable[[bool], Array]) -> Iterator[Note]:
        if data.study.blocks is None:
            return
        if repeated := int((np.bincount(data.study.blocks, data.events) > 1).sum()):
            yield Note("repeated", wording=_REPEATED, subjects=counted(repeated, "subject"))

    def separated(self, kind: str, subjects: str) -> str:
        return f"The likelihood is monotone ({kind} separation)"

    def person_time(self, data: Data) -> Array:
        return data.extra["exit"] - data.extra.get("entry", 0.0)

    def time_column(self, data: Data) -> str | None:
        if "days" in data.extra:
            return "days"
        if data.coder is None:
            return None
        codes = data.coder.formula.outcome
        times = codes if STATUS in data.sources else codes[:-1]
        names = [bare_name(code) or code for code in reversed(times)]
        if ENTRY in data.sources:
            names.append(data.sources[ENTRY] or "entry")
        return " - ".join(names)

    def design_sentences(self, data: Data, label: Callable[[str], str]) -> list[str]:
        said, line = [], timeline_of(data)
        if "stratum" in data.extra:
            by = joined(map(label, _strata_names(data)))
            count = len(strata_of(data)[1])
            strata = "1 stratum" if count == 1 else f"{count:,} strata"
            said.append(f"Stratified by {by} ({strata})." if by else f"Stratified ({strata}).")
        if data.total_events > len(line.time):
            said.append(f"Tied events were handled by {self.ties.title()}'s method.")
        blocks = data.study.blocks
        if blocks is not None and _covariates_change(data.exog, blocks):
            said.append("A subject whose level changes is counted at each level.")
        return said

    def tallies(self, study: Study) -> tuple[Tally, ...]:
        return Tally("Events/n", "events", "level"), Tally("Person-time", "time")


def _strata_names(data: Data) -> list[str]:
    return [name for key in strata_keys(data.sources) if (name := data.sources[key])]


def _covariates_change(exog: Array, subject: Array) -> bool:
    return bool(varies_within(exog, subject).any())


def _check_weights(given: Given) -> None:
    if WEIGHTS in given.columns and ID in given.columns:
        raise ValueError(
            "id= cannot be combined with freq_weights=, since a row cannot be both one subject's "
            "and several subjects. Leave id= out."
        )
    weights = read_weights(given.columns, given.sources, WEIGHTS, len(given.sides[0]))
    if len(fractions := weights[weights % 1 > 0]):
        raise ValueError(
            f"freq_weights= holds fractions such as {listing(fractions[:1])}, but must count whole "
            "subjects, who are then tied. Cox's model takes no sampling weights: adjust for the "
            "variables behind them instead."
        )


def _looks_split(data: Data) -> bool:
    """Whether nearly all the rows that enter late begin just where a censored row ends."""
    if "entry" not in data.extra:
        return False
    entry = data.extra["entry"]
    late = entry[entry > entry.min()]
    return len(late) > 0 and np.isin(late, data.extra["exit"][data.events == 0]).mean() > 0.95
