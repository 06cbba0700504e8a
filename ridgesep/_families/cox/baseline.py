"""Risks by given times, from the baseline hazard of each stratum.

The baseline is Breslow's estimate, with Efron's weights if the fit has them, as in R's ``survfit``.
A risk is 1 − exp(−H), for the cumulative hazard H. All sums are made on the log scale, since a
covariate such as the calendar year puts exp(x'β) out of range.
"""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from ..._common.messages import is_number, listing
from ..._design.frames import selection
from ..._design.frames.columns import as_frame
from ..._design.inputs.data import Data
from ..._design.inputs.newdata import NewRows
from ..._design.problems.design import Design
from ..._numerics.arrays import Array
from .follow_up import in_days, same_or_before, strata_of, stratum_labels, timeline_of
from .partial_likelihood import Shares
from .risk_sets import RiskSets
from .surv_formula import STRATA, strata_keys


def risks_by(design: Design, params: Array, rows: NewRows, stratum: Array, times: Array) -> Array:
    """The risk of each new row by each time, with NaN outside its stratum's follow-up.

    ``stratum`` numbers all the rows' strata, with −1 where it is missing.
    """
    eta = np.full(len(rows.index), np.nan)
    eta[rows.complete] = _predictor(rows.exog, rows.offset, params)
    eta[stratum < 0] = np.nan
    with np.errstate(over="ignore"):
        return -np.expm1(-np.exp(eta[:, None] + _log_baseline(design, params, times)[stratum]))


def _predictor(exog: Array, offset: Array | None, params: Array) -> Array:
    return exog @ params if offset is None else exog @ params + offset


def _log_baseline(design: Design, params: Array, times: Array) -> Array:
    """The log of the cumulative hazard where x'β + offset is 0, with shape (strata, times)."""
    data, sample = design.data, design.problem.sample
    assert isinstance(sample, RiskSets)
    line, terms = timeline_of(data), sample.terms
    eta = np.full(len(sample.x), -np.inf)
    eta[design.group[line.at_risk]] = _predictor(data.exog, data.offset, params)[line.at_risk]
    steps = np.log(terms.deaths) - Shares(terms.sums, eta[:, None]).log_sum[:, 0]
    with_events, first = np.unique(line.stratum[terms.time], return_index=True)
    found = np.full((len(strata_of(data)[1]), len(times)), -np.inf)
    for k, time in enumerate(times):
        so_far = np.where(same_or_before(line.time[terms.time], time), steps, -np.inf)
        found[with_events, k] = np.logaddexp.reduceat(so_far, first)
    first_entry, last_exit = follow_up_of_strata(data)
    begun = same_or_before(first_entry[:, None], times)
    not_ended = same_or_before(times, last_exit[:, None])
    return np.where(begun & not_ended, found, np.nan)


def follow_up_of_strata(data: Data) -> tuple[Array, Array]:
    """The first entry and the last exit in each stratum. Outside them its hazard is unknown."""
    codes = strata_of(data)[0]
    entry = data.extra.get("entry", np.zeros(len(codes)))
    first_entry = pd.Series(entry).groupby(codes).min()
    last_exit = pd.Series(data.extra["exit"]).groupby(codes).max()
    return first_entry.to_numpy(), last_exit.to_numpy()


def read_horizons(data: Data, times: Any) -> tuple[list[Any], Array]:
    """The ``times=`` of a prediction as they were given, and in the model's unit."""
    given = list(times) if np.ndim(times) else [times]
    if given and all(isinstance(time, datetime.timedelta | np.timedelta64) for time in given):
        if "days" not in data.extra:
            raise ValueError(
                "times= holds timedeltas, but the model's times are numbers, whose unit is not "
                "known. Give numbers in that unit."
            )
        values = in_days(pd.Series(given))
    elif given and all(map(is_number, given)):
        values = np.array(given, dtype=float)
    else:
        raise ValueError(
            f"times={times!r} is not understood. Give the times by which you want the risk, in the "
            "unit of the model's own, such as times=[12, 60]."
        )
    earliest = data.extra["entry"].min() if "entry" in data.extra else 0.0
    if not (values >= earliest).all():
        raise ValueError(
            f"times= holds {values.min():g}, but follow-up begins at {earliest:g}. Give times on "
            "the model's own scale, which are not counted from a subject's entry."
        )
    return given, values


def new_strata(data: Data, new: Any, index: pd.Index, strata: Any) -> Array:
    """The number of each new row's stratum, or −1 if it is missing. ``None`` is the fitted rows."""
    codes, labels = strata_of(data)
    keys = strata_keys(data.sources)
    if strata is not None and (not keys or new is None):
        raise ValueError("strata= is for the new rows of a model with strata. Leave it out.")
    if new is None:
        return codes
    if not keys:
        return np.zeros(len(index), dtype=np.intp)
    names = [name for key in keys if (name := data.sources[key])]
    if strata is not None and len(keys) == 1:
        values = strata if np.ndim(strata) else [strata] * len(index)
        columns = {STRATA: selection.beside(values, index, STRATA)}
    elif names and strata is None:
        frame = as_frame(new, "The new data", names)
        columns = {name: selection.named_or_given(name, frame, "strata()") for name in names}
    elif names:
        raise ValueError(f"Leave strata= out, and give the new rows the columns {listing(names)}.")
    else:
        raise ValueError(
            "The model was given its strata as values, so new rows need theirs: pass strata= to "
            "predict."
        )
    tidied, present = selection.complete(columns, np.ones(len(index), dtype=bool), "drop")
    own = stratum_labels(list(selection.restrict(tidied, present).values()))
    found = np.full(len(index), -1)
    found[present] = pd.Index(labels).get_indexer(own)
    if len(unknown := pd.unique(own[found[present] < 0])):
        raise ValueError(
            f"The new rows are in the strata {listing(unknown)}, for which the model has no "
            f"baseline hazard. It has {listing(labels)}."
        )
    return found
