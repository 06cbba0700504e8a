"""The family of matched sets.

The outcome is read as in logistic regression. But the likelihood is conditional on the number of
cases in each set, which eliminates the intercept and with it every risk.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from ..._common.messages import counted, listing
from ..._common.notes import Note, Wording
from ..._common.warning_classes import TuningWarning
from ..._design.frames.needs import Need
from ..._design.frames.outcome import Outcome, read_outcome
from ..._design.frames.selection import Dropped
from ..._design.frames.study import GROUPS, SAMPLING, Study, with_source
from ..._design.inputs.data import WEIGHTS, Data
from ..._design.inputs.family import Given, Observations
from ..._design.problems.strata import refuse_constant_columns, varies_within
from ..._numerics.arrays import Array
from ..._numerics.objectives.firth import Firth
from ..._numerics.rows.arrow import Arrow
from ..._numerics.rows.sample import Counts, Sample
from ..._numerics.solver.separation import Cone, find_cone
from ..binomial.binomial_family import BinomialFamily
from .conditional_likelihood import Conditional, ConditionalFirth
from .sets import Sets, make_sets

MATCHED = "matched="
# In one matched set, cases times controls.
_MOST_PAIRS = 1_000_000
# In a large set, each member is first compared with only this many of the other outcome.
_FEW_PARTNERS = 4

_NO_RISKS = (
    "needs risks, and matched sets have none: the design fixed the number of cases in each set, so "
    "only odds ratios can be estimated. Use those, with Firth's plain correction or a prior such "
    "as log_f=1."
)
_LACKS: dict[Need, str] = {
    "fitted values": _NO_RISKS,
    "refitted intercept": _NO_RISKS,
    "binary risks": _NO_RISKS,
    "population means": _NO_RISKS,
    "pseudo-observations": "Pseudo-observations belong to no matched set. Use ridge_logit.",
}
_B_IS_SHORT = Wording(
    "In matched sets B's intervals are too short: in our simulations, 95% intervals covered "
    "87% to 92% wherever there was an effect. Use firth_logit, or fit(log_f=1).",
    "In matched sets these intervals tend to be too short, unlike those of Firth's method or "
    "of a log-F(1, 1) prior.",
    TuningWarning,
)
_DISCORDANT = Wording("Discordant sets, which alone inform a term: {listed}.")


@dataclass(frozen=True)
class ConditionalFamily(BinomialFamily):
    name = "conditional"
    regression = "conditional logistic regression"
    has_intercept = False
    block, block_in_full, stratum = "set", "matched set", "matched set"
    labelled: ClassVar[Mapping[str, str]] = {MATCHED: "matched set"}
    lacks = _LACKS

    # Reading the data

    def strata(self, columns: Mapping[str, pd.Series], rows: int) -> Array:
        return pd.factorize(columns[MATCHED])[0]

    def informative(self, given: Given, dropped: Dropped) -> tuple[Array, Dropped]:
        """A set informs the model only if it has both a case and a control."""
        outcome = read_outcome(given.sides, given.labels, given.event)
        _refuse_other_designs(given.columns, outcome)
        events = outcome.counts(given.sides)[0]
        codes, labels = pd.factorize(given.columns[MATCHED])
        cases, controls = np.bincount(codes, events), np.bincount(codes, 1 - events)
        _check_sizes(cases, controls, pd.Index(labels))
        present = (cases * controls)[codes] > 0
        dropped = dropped.with_rows("in sets without a case or without a control", ~present)
        dropped = dropped.with_blocks("no case", int((cases == 0).sum()))
        return present, dropped.with_blocks("no control", int((controls == 0).sum()))

    def with_lost_blocks(
        self, dropped: Dropped, columns: Mapping[str, pd.Series], chosen: Array, kept: Array
    ) -> Dropped:
        before, after = (columns[MATCHED][rows].nunique() for rows in (chosen, kept))
        return dropped.with_blocks("no complete row", before - after - sum(dropped.blocks.values()))

    def read(self, given: Given, study: Study) -> Observations:
        codes, labels = pd.factorize(given.columns[MATCHED])
        study = Study(blocks=codes.astype(np.int64), case_control=True, labels=pd.Index(labels))
        return super().read(given, study)

    def check_columns(self, data: Data) -> None:
        if not data.names:
            raise ValueError(
                "A model of matched sets has no intercept, so this one is empty. Add a term."
            )
        refuse_constant_columns(data, np.asarray(_discordant(data).any(axis=0)))

    # The likelihood

    def sample(self, data: Data, merged: Sample, pattern: Array) -> tuple[Sample, Array]:
        return make_sets(merged.x, merged.offset, pattern, _sets_of(data), data.events)

    def likelihood(self, sample: Sample, counts: Counts | None = None) -> Conditional:
        assert isinstance(sample, Sets)
        return Conditional(sample, counts or sample.counts)

    def firth(
        self, sample: Sample, counts: Counts | None = None, padding: Array | Arrow | None = None
    ) -> Firth:
        return ConditionalFirth(self.likelihood(sample, counts), padding)

    def separation(self, sample: Sample, columns: Array | None = None) -> Cone:
        """The likelihood never falls if no case's logit falls behind that of one of its controls.

        A few pairs from each set are tried first, since they usually prove that there is no such
        direction.
        """
        assert isinstance(sample, Sets)
        most_partners = max(min(s.cases, s.size - s.cases) for s in sample.shapes)
        for partners in (_FEW_PARTNERS, most_partners):
            case, control = sample.pairs(partners)
            differences = sample.x[case] - sample.x[control]
            cone = find_cone(differences, np.arange(len(case)), np.ones(len(case)), columns)
            if not cone.span.size or partners >= most_partners:
                break
        # A member is separated if every pair that it belongs to is.
        separated = np.ones(len(sample.x), dtype=bool)
        separated[case[~cone.separated]] = separated[control[~cone.separated]] = False
        return replace(cone, separated=separated)

    # Words

    def block_facts(self, data: Data) -> list[tuple[str, str]]:
        cases = np.bincount(_sets_of(data), data.events).astype(int)
        controls = np.bincount(_sets_of(data), 1 - data.events).astype(int)
        shapes = Counter(f"{m}:{n}" for m, n in zip(cases, controls, strict=True) if m)
        if len(shapes) > 4:
            sizes = " : ".join(f"{n[n > 0].min()} to {n.max()}" for n in (cases, controls))
        else:
            sizes = ", ".join(f"{shape} ({count:,})" for shape, count in shapes.most_common())
        sets = with_source(f"{shapes.total():,}", data.sources, MATCHED)
        return [("Matched sets", sets), ("Cases:controls", sizes)]

    def notes(self, data: Data) -> Iterator[Note]:
        varying = _discordant(data)
        counts = [
            f"{term} {varying[:, own].any(axis=1).sum():,}" for term, own in data.terms.items()
        ]
        yield Note("discordant", wording=_DISCORDANT, listed="; ".join(counts))

    def method_notes(self, method: str) -> Iterator[Note]:
        if method == "B":
            yield Note("B in matched sets", wording=_B_IS_SHORT)


def _sets_of(data: Data) -> Array:
    assert data.study.blocks is not None
    return data.study.blocks


def _discordant(data: Data) -> Array:
    return varies_within(data.exog, _sets_of(data))


def _refuse_other_designs(columns: Mapping[str, pd.Series], outcome: Outcome) -> None:
    for option in (GROUPS, SAMPLING):
        if option in columns:
            raise ValueError(
                f"matched= cannot be combined with {option}: the conditional likelihood takes the "
                "sets to be independent and of equal weight. Leave one of the two out."
            )
    if outcome.grouped or WEIGHTS in columns:
        raise ValueError(
            "matched= needs one row for each subject, since a count could mean copies of a member "
            "or of a set. For stratified 2 × 2 tables, such as a trial's counts by centre, give "
            "one row for each subject under the centre's label. If a count says how many matched "
            "sets are alike, repeat the rows, and give each copy of a set a label of its own."
        )


def _check_sizes(cases: Array, controls: Array, labels: pd.Index) -> None:
    pairs = cases * controls
    if pairs.max() > _MOST_PAIRS:
        k = int(pairs.argmax())
        raise ValueError(
            f"The matched set {listing([labels[k]])} has {cases[k]:,.0f} cases and "
            f"{controls[k]:,.0f} controls, and the limit is {_MOST_PAIRS:,} for their product. "
            "Sets this large need no conditioning: leave matched= out, and add C(set) to the "
            "formula."
        )
    if not pairs.any():
        raise ValueError(
            f"None of the {counted(len(labels), 'set')} in matched= has both a case and a control. "
            "Name the column whose value a case shares with its controls."
        )
