"""A ``Family`` says what kind of outcome a model has.

All else is shared: the formula, the solver, the search for limits, and the tables. Wherever one of
those would differ between kinds of outcome, it asks the family, and it never asks which family it
has. Each family is a folder of ``_families``. The methods below are in the order in which a fit
meets them, and those of ``NumericalFamily`` come between the merging of rows and the means.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from ..._common.messages import check_choice, is_number
from ..._common.notes import Note
from ..._numerics.arrays import Array
from ..._numerics.rows.sample import Counts, Sample
from ..._numerics.solver.fits import Fits
from ..._numerics.solver.numerical_family import NumericalFamily
from ..formulas.parsing import Formula, parse
from ..frames.measures import Measure
from ..frames.needs import Need
from ..frames.outcome import Outcome
from ..frames.selection import Dropped
from ..frames.study import GROUPS, Study

if TYPE_CHECKING:
    from .data import Data

# The options that give a value for each row, in every family.
COMMON_OPTIONS = ("freq_weights", "offset", "sample_weights", "groups")


class Given(NamedTuple):
    """What the user gave, in the rows that have no missing value.

    ``sides`` are the columns on the left of the formula, and ``labels`` their names. ``columns``
    has those of the options, under keys such as ``"groups="``, and ``sources`` their names in the
    user's frame. ``event`` is the option of that name.
    """

    sides: list[pd.Series]
    labels: list[str]
    event: Any
    columns: Mapping[str, pd.Series]
    sources: Mapping[str, str | None]


class Observations(NamedTuple):
    """The outcome of each row. The fields are explained in ``Data``."""

    outcome: Outcome
    events: Array
    trials: Array
    study: Study
    extra: dict[str, Array]


class Merged(NamedTuple):
    """The ``counts`` of each distinct row of the design. The other fields are as in ``Design``."""

    counts: Counts
    sampling: Array
    tilt: float = 0.0
    shift: float = 0.0


class Alike(NamedTuple):
    """Groups of identical subjects. Group k is ``number[k]`` subjects of the data's ``row[k]``.

    Each of them adds ``events[k]`` and ``trials[k]`` to the counts of its merged row, before any
    sampling weight.
    """

    row: Array
    events: Array
    trials: Array
    number: Array


class Tally(NamedTuple):
    """One column of counts in a manuscript table.

    It shows the subjects of each level who had the event, or else the ``"others"``. They are shown
    out of all the subjects of the same ``"level"``, or out of all with the same ``"outcome"``, or
    alone. A family with ``person_time`` can also show each level's ``"time"``, and its ``"rate"``.
    """

    title: str
    of: Literal["events", "others", "time", "rate"]
    out_of: Literal["level", "outcome"] | None = None


_BY_NAME: dict[str, type["Family"]] = {}


@dataclass(frozen=True)
class Family(NumericalFamily):
    """A subclass's fields are its settings, which are saved with a result."""

    # Its name in saved files, which must never change.
    name: ClassVar[str]
    # As in "ridge logistic regression".
    regression: ClassVar[str]
    # The public functions that fit it, for advice in messages.
    firth_model: ClassVar[str]
    ridge_model: ClassVar[str]
    # The model's own ratio comes first.
    measures: ClassVar[tuple[Measure, ...]]
    # What the mean of the outcome is called, if the model has one.
    mean: ClassVar[Measure | None] = None
    # What one value of the linear predictor is called, and the scale on which effects add up.
    predictor: ClassVar[str]
    scale: ClassVar[str]
    # The options of the model that give a value for each row.
    row_options: ClassVar[tuple[str, ...]] = COMMON_OPTIONS
    # Whether its subjects may have been sampled by their outcome: the option ``case_control=``.
    takes_case_control: ClassVar[bool] = False
    # The row options that hold labels, each with the noun for what it labels.
    labelled: ClassVar[Mapping[str, str]] = {GROUPS: "cluster"}
    # The row option, if any, that says how much a row of new data counts in a standardized mean.
    population_option: ClassVar[str | None] = None
    # False if the likelihood has eliminated the intercept, as that of matched sets has.
    has_intercept: ClassVar[bool] = True
    # Whether a group in which everyone has the event is as extreme as one in which nobody has.
    events_have_a_ceiling: ClassVar[bool] = True
    # False if a row may be the cell of a table, so that the number of subjects is not known.
    counts_subjects: ClassVar[bool] = True
    # Whether leaving a subject out only changes the ``Counts``, so that refits can be batched.
    refits_by_counts: ClassVar[bool] = True
    # What one of the study's ``blocks`` is called, in short and in full. A table counts the blocks
    # only if they have a name in full.
    block: ClassVar[str] = ""
    block_in_full: ClassVar[str] = ""
    # What the groups of ``strata`` are called.
    stratum: ClassVar[str] = ""
    # What to do in place of ``groups=``, if the exposure varies within a few clusters.
    for_few_clusters: ClassVar[str] = "adjust for them as a factor"
    # What the family cannot serve. Each sentence goes on from the name of the feature.
    lacks: ClassVar[Mapping[Need, str]] = {}

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            _BY_NAME[cls.name] = cls

    # Reading the data

    def parse(
        self, text: str, columns: pd.Index, options: Mapping[str, Any]
    ) -> tuple[Formula, Mapping[str, Any]]:
        """The formula and the row options. A family may turn terms of its own into options."""
        named = [value for value in options.values() if isinstance(value, str)]
        return parse(text, columns, named), options

    def strata(self, columns: Mapping[str, pd.Series], rows: int) -> Array | None:
        """For a family without an intercept: the groups of rows that each stand for one."""
        return None

    def informative(self, given: Given, dropped: Dropped) -> tuple[Array, Dropped]:
        """Which rows can inform the model, and ``dropped`` with the others counted."""
        return np.ones(len(given.sides[0]), dtype=bool), dropped

    def with_lost_blocks(
        self, dropped: Dropped, columns: Mapping[str, pd.Series], chosen: Array, kept: Array
    ) -> Dropped:
        """Counts the blocks that had some ``chosen`` rows, of which none is ``kept``."""
        return dropped

    def read(self, given: Given, study: Study) -> Observations:
        """The checked outcome of the informative rows. The ``study`` has no blocks yet."""
        raise NotImplementedError

    def can_be_fitted(self, data: "Data") -> bool:
        """Whether some rows have outcomes enough for any fit."""
        return data.total_events > 0

    def check_columns(self, data: "Data") -> None:
        """Refuse columns that this likelihood can say nothing about."""

    # Merging rows

    def merge(self, data: "Data", pattern: Array, tilted: bool) -> Merged:
        """Add up the rows with equal covariates and offsets, which ``pattern`` numbers.

        The resulting ``trials`` also weight each column's mean and standard deviation.
        ``tilted`` is as in ``Study.fitting_weights``.
        """
        raise NotImplementedError

    def sample(self, data: "Data", merged: Sample, pattern: Array) -> tuple[Sample, Array]:
        """The sample that the likelihood takes, and the place in it of each row of the data."""
        return merged, pattern

    def subjects_in(self, data: "Data", rows: Array | slice) -> float:
        """The number of subjects in some rows of the data."""
        return float(data.trials[rows] @ data.weights[rows])

    def likeness(self, data: "Data", group: Array) -> Array:
        """A number for each row of the data, equal where the likelihood cannot tell rows apart.

        Their counts may still differ. ``group`` has each row's place in the sample.
        """
        return group

    def alike(self, data: "Data") -> Alike:
        """The subjects who can be left out one at a time, or be taken as clusters of one."""
        raise NotImplementedError

    def without_one(self, data: "Data", row: int, events: float) -> "Data":
        """The data without one subject of a row, who has so many ``events``."""
        weights = data.weights.copy()
        weights[row] -= 1
        return replace(data, weights=weights)

    def loglike_constant(self, data: "Data") -> float:
        """The terms of the reported log-likelihood that the solver's leaves out."""
        return 0.0

    # Means, for a family that has them

    def inverse_link(self, eta: Array) -> Array:
        raise NotImplementedError

    def link(self, mean: Array) -> Array:
        raise NotImplementedError

    def variance(self, eta: Array) -> Array:
        """That of the events in one trial."""
        raise NotImplementedError

    def floor_factors(self, has_events: Array, expected: Array, ratio: float) -> Array:
        """The model's variance of each subject's weighted score, over w² times the ``variance``.

        That is 1 unless the weight w depends on the outcome. Here a subject with events has
        ``ratio`` times the weight of one without. ``expected`` is each subject's number of events.
        """
        return np.ones(len(expected))

    def population(self, data: "Data") -> Array:
        """How much each row counts in a standardized mean, before any sampling weight."""
        return data.trials * data.weights

    def observed(self, data: "Data") -> Array:
        """Each row's outcome, on the scale of its fitted value."""
        return data.events / data.trials

    def pearson_residuals(self, data: "Data", eta: Array) -> Array:
        raise NotImplementedError

    def deviance_residuals(self, data: "Data", eta: Array) -> Array:
        raise NotImplementedError

    def for_search(self, measure: Measure, data: "Data") -> Measure:
        """A standardized measure, with the scale of its search suited to these data."""
        return measure

    def flac(self, firth: Fits) -> Fits:
        """Firth's fit, corrected by an added covariate. It needs binary risks."""
        raise NotImplementedError

    # Words

    @property
    def ratio(self) -> Measure:
        """The exponential of a coefficient."""
        return self.measures[0]

    def per_time(self, given: Any) -> float:
        """The checked option ``per_time=``, which is 1 if it was not given."""
        if given is None:
            return 1.0
        if all(measure.per_time is None for measure in self.measures):
            raise ValueError(
                f"per_time= is the unit of rates, and {self.regression} has none. Leave it out, or "
                "fit rates with firth_poisson."
            )
        if not is_number(given) or given <= 0:
            raise ValueError(
                f"per_time={given!r} is not allowed. Give a positive number, such as 1000."
            )
        return float(given)

    def measure(self, key: str | None, or_mean: bool = False, per_time: Any = None) -> Measure:
        """The measure that ``measure=`` names. None stands for the model's own ratio."""
        unit = self.per_time(per_time)
        if key is None:
            return self.ratio
        known = {measure.key: measure for measure in self.measures}
        if or_mean and self.mean is not None:
            known[self.mean.key] = self.mean
        check_choice("measure", key, list(known))
        found = known[key]
        return found if found.per_time is None else replace(found, per_time=unit)

    def require_mean(self, what: str) -> Measure:
        """The mean, or the reason why the feature ``what`` cannot have it."""
        if self.mean is None:
            raise ValueError(f"{what} {self.lacks['population means']}")
        return self.mean

    def traits(self, data: "Data") -> dict[str, list[Any]]:
        """What else pooled fits must have in common, by the name that an error gives it."""
        return {}

    def outcome_facts(self, data: "Data") -> list[tuple[str, str]]:
        """The lines "Outcome" and "Events" in the head of a summary."""
        raise NotImplementedError

    def block_facts(self, data: "Data") -> list[tuple[str, str]]:
        """Further lines for the head of a summary."""
        return []

    def notes(self, data: "Data") -> Iterator[Note]:
        """What this family has to say of the data, whatever the method."""
        yield from ()

    def method_notes(self, method: str) -> Iterator[Note]:
        """What it has to say of a method, which is "Firth" or the name of a tuning rule."""
        yield from ()

    def fit_notes(self, data: "Data", predictor: Callable[[bool], Array]) -> Iterator[Note]:
        """What it has to say of how the model fits.

        ``predictor(True)`` gives the rows' linear predictors, and ``predictor(False)`` those
        without the penalty, which cost another fit.
        """
        yield from ()

    def firth_mean_notes(self, data: "Data") -> list[str]:
        """Sentences to go with the means, or their differences, of Firth's plain fit."""
        return []

    def separated(self, kind: str, subjects: str) -> str:
        """The first half of the sentence that reports separation."""
        return f"The data show {kind} separation: {subjects} can be predicted perfectly"

    def person_time(self, data: "Data") -> Array | None:
        """Each row's follow-up time, before any weight, if the model has one."""
        return None

    def time_column(self, data: "Data") -> str | None:
        """The name of the column that gives the person-time its unit, if there is one."""
        return None

    def design_sentences(self, data: "Data", label: Callable[[str], str]) -> list[str]:
        """What a table's reader must know of how rows were compared. ``label`` names a column."""
        return []

    def tallies(self, study: Study) -> tuple[Tally, ...]:
        """What a manuscript table counts at each level of a variable."""
        raise NotImplementedError


def family_named(name: str, settings: Mapping[str, Any]) -> Family:
    """The family of a saved result."""
    if name not in _BY_NAME:
        raise ValueError(f"This release has no model of the kind {name!r}. Upgrade ridgesep.")
    return _BY_NAME[name](**settings)
