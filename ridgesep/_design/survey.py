"""The clusters and the sampling weights of a model's rows."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from .._numerics.arrays import Array

GROUPS, SAMPLING = "groups=", "sample_weights="

CHOICE = (
    "Use freq_weights= if a row stands for that many identical subjects; sample_weights= for "
    "inverse-probability or survey weights; and groups= for clusters, such as twins, eyes or "
    "clinics. The last two give intervals that allow for the design, so no cov_type= is needed. "
    "All three go to the model, not to fit()."
)
_HABITS = {"weights", "weight", "sample_weight", "var_weights", "cluster", "clusters", "group"}
_HABITS |= {"cov_type", "cov_kwds", "use_t", "robust", "vcov"}


def refuse_habit(option: str) -> None:
    """Other software has one keyword for what are different analyses here."""
    if option in _HABITS or difflib.get_close_matches(option, ["weights"], cutoff=0.8):
        raise TypeError(f"There is no option {option!r}. {CHOICE}")


@dataclass(frozen=True, eq=False)
class Survey:
    """Each row's cluster, as a number, and its sampling weight in the user's unit."""

    groups: Array | None
    weights: Array | None

    def take(self, rows: Array) -> "Survey":
        return Survey(
            *(None if part is None else part[rows] for part in (self.groups, self.weights))
        )

    def check(self, source: str | None, label: Any = None) -> None:
        if self.groups is not None and not np.ptp(self.groups):
            what = f"The column {source!r} in groups=" if source else GROUPS
            value = "" if label is None else f", {listing([label])},"
            raise ValueError(
                f"{what} has a single cluster{value} in the rows used, which says nothing of how "
                "clusters vary. Leave groups= out, or name the column that tells them apart."
            )


def read_survey(
    groups: pd.Series | None, weights: Array | None, sources: Mapping[str, str | None]
) -> Survey | None:
    """From the complete column of cluster labels, which are not kept, and checked weights."""
    if groups is None:
        return None if weights is None else Survey(None, weights)
    survey = Survey(pd.factorize(groups)[0].astype(np.int64), weights)
    survey.check(sources.get(GROUPS), groups.iloc[0])
    return survey
