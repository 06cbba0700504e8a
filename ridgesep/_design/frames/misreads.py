"""Columns that can be read as they stand, but probably mean something else."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..._common.messages import listing
from ..._common.warning_classes import DataWarning, warn
from ..._numerics.arrays import Array
from .labels import warn_of_labels
from .outcome import Outcome, says_yes

# A screen of many outcomes reads its formula with these made-up counts on the left.
STAND_INS = ("outcomes_present_", "outcomes_absent_")

_TICKS = {"x", "✓", "✔", "+", "checked", "present", "positive"}
_TIME = re.compile(
    r"(p|person|patient|fu|follow_?up|surv|survival)?[_ .-]?(years?|yrs|months|weeks|days|time)"
    r"|follow[_ -]?up|py",
    re.I,
)


def warn_of_columns(
    units: Mapping[str, str],
    tidied: Mapping[str, pd.Series],
    variables: Sequence[str],
    chosen: Array,
    complete: Array,
    sources: Mapping[str, str | None],
) -> None:
    """Check the labels in the ``complete`` rows, and the variables' blanks in the ``chosen`` ones.

    ``units`` has the options that hold labels, each with the noun for what it labels.
    This comes before matched sets are left out, since a set that a misspelling has split may lack
    its case.
    """
    for option, unit in units.items():
        if option in tidied:
            warn_of_labels(tidied[option][complete], option, sources.get(option), unit)
    if (chosen & ~complete).any():
        for name in variables:
            if message := ticked_or_blank(name, tidied[name], chosen):
                warn(message, DataWarning)


def ticked_or_blank(name: str, column: pd.Series, chosen: Array) -> str:
    """What to say of a tidy column that holds only a yes and blanks; empty for any other."""
    blank = column.isna().to_numpy()
    if not (blank & chosen).any():
        return ""
    values = column[~blank].unique()
    if len(values) != 1 or not (says_yes(values[0]) or str(values[0]).casefold() in _TICKS):
        return ""
    return (
        f"{name!r} is either {listing(values)} or blank, and the blanks were read as missing but "
        "may mean no. If they do, fill them in first, for example with .fillna()."
    )


def warn_of_counts(outcome: Outcome, events: Array, trials: Array, weights: Array) -> None:
    """Point out two columns on the left that do not count subjects, as in ``years + died``."""
    names = (outcome.event, outcome.other)
    if not outcome.grouped or names == STAND_INS:
        return
    reasons = []
    for name, counts in zip(names, (events, trials - events), strict=True):
        # Proportions are counts if the weights make them whole.
        if (odd := _is_fraction(counts) & _is_fraction(counts * weights)).any():
            reasons.append(f"{name!r} holds fractions such as {counts[odd][0]:.6g}")
    times = [name for name in names if _TIME.fullmatch(name)]
    if not reasons and len(times) == 1:
        reasons.append(f"{times[0]!r} is named like a length of time")
    if reasons:
        warn(
            f"{names[0]!r} and {names[1]!r} are read as the numbers of subjects with and without "
            f"the event, but seem to be no counts: {reasons[0]}. A follow-up time and an event "
            "cannot be fitted in this way. Give two counts, or the outcome alone. For follow-up "
            "time use firth_poisson, with the time as exposure=, or firth_cox.",
            DataWarning,
        )


def names_a_log_time(name: str) -> bool:
    """Whether a column is named like the logarithm of a length of time, as log_years is."""
    found = re.fullmatch(r"(?:log|ln)[_ .]?(.+)", name, re.I)
    return found is not None and (found[1] == "t" or bool(_TIME.fullmatch(found[1])))


def _is_fraction(values: Array) -> Array:
    return np.abs(values - np.round(values)) > 1e-6 * np.maximum(values, 1)
