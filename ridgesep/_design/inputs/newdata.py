"""New rows for a fitted model: to predict, or to validate a penalty or the model on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._common.memory import require_room
from ..._common.messages import listing
from ..._common.warning_classes import DataWarning, warn
from ..._numerics.arrays import Array
from ..formulas import transfer
from ..formulas.parsing import names_in
from ..frames import selection
from ..frames.columns import as_frame, column_of
from ..frames.headers import matches, missing_column_hint
from ..frames.study import GROUPS, SAMPLING, read_study
from .data import OFFSET, WEIGHTS, Data
from .from_input import (
    as_table,
    check_matrix,
    numeric_matrix,
    outcome_columns,
    read_weights,
    split_outcome,
    total_offset,
)


@dataclass(frozen=True, eq=False)
class NewRows:
    """New rows in the model's columns.

    ``index`` labels all of them, and ``complete`` marks those without missing values. ``exog``,
    ``offset`` and ``columns`` hold only the complete ones.
    """

    index: pd.Index
    complete: Array
    exog: Array
    offset: Array | None
    columns: dict[str, pd.Series]


class ReadAlready(NamedTuple):
    """A validation set that has been read, so that it can be used again without the formula."""

    rows: NewRows
    events: Array
    trials: Array


def read_new(
    data: Data, new: Any, offset: Any = None, transform: bool = True, others: Sequence[str] = ()
) -> NewRows:
    """Rows to predict; ``None`` stands for the fitted ones.

    Without ``transform``, or as a plain array, they are rows of the design matrix. ``others`` are
    further columns to read from a frame, among those that the model's options name.
    """
    own = isinstance(new, np.ndarray) and np.array_equal(new, data.exog)
    if (new is None or own) and offset is None:
        return NewRows(data.index, np.ones(len(data.index), bool), data.exog, data.offset, {})
    if new is None:
        raise ValueError("offset= applies to new rows. Pass those too.")
    if data.coder and (not transform or (isinstance(new, np.ndarray) and not new.dtype.names)):
        sources: dict[str, str | None] = {} if data.offset is None else {OFFSET: None}
        data = replace(data, coder=None, sources=sources)
    frame = _table(data, new, offset)
    return _read(data, frame, offset, {name: _column(frame, name) for name in others})


def read_population(data: Data, new: Any, others: list[str]) -> tuple[NewRows, Array]:
    """Rows to average over, with their ``others`` columns, and the subjects that each stands for.

    The model's columns of weights and counts are used where the frame has them.
    """
    frame, coder = _table(data, new), data.coder
    extra = {name: _column(as_frame(new, "data=", others), name) for name in others}
    amount = data.family.population_option
    for kind in filter(None, (WEIGHTS, SAMPLING, amount)):
        if (source := data.sources.get(kind)) and matches(source, frame.columns):
            extra[kind] = _column(frame, source)
        elif kind in data.sources and not source:
            warn(
                f"The model was not given the name of a column as {kind}, so the rows of data= are "
                f"not weighted by it. To weight them, fit a formula with {kind} naming a column "
                "that both frames have.",
                DataWarning,
            )
    counts = []
    if coder and data.outcome.grouped:
        counts = [
            n for code in coder.formula.outcome for n in names_in(code)[0] if n in coder.columns
        ]
        counts = counts if any(matches(name, frame.columns) for name in counts) else []
    read = _read(data, frame, None, extra | {name: _column(frame, name) for name in counts})
    index = read.index[read.complete]
    subjects, sampling = (
        read_weights(read.columns, data.sources, kind, len(index)) for kind in (WEIGHTS, SAMPLING)
    )
    if amount:
        subjects = subjects * read_weights(read.columns, data.sources, amount, len(index))
    if coder and counts and len(index):
        subjects = subjects * data.outcome.counts(outcome_columns(coder, read.columns, index))[1]
    total = subjects @ sampling
    return read, subjects * sampling * (subjects.sum() / total if total else 0.0)


def read_validation(data: Data, new: Any) -> ReadAlready:
    if isinstance(new, ReadAlready):
        return new
    read, events, trials, weights = _read_outcomes(data, new, "validation=", [WEIGHTS])
    return ReadAlready(read, events * weights, trials * weights)


def read_subjects(data: Data, new: Any) -> tuple[Data, NewRows]:
    """Other subjects to judge the model on, with the weights and clusters that the model names."""
    read, events, trials, weights = _read_outcomes(data, new, "data=", [WEIGHTS, SAMPLING, GROUPS])
    columns, index = read.columns, read.index[read.complete]
    sampling = read_weights(columns, data.sources, SAMPLING, len(index))
    present = trials * weights * sampling > 0
    for name, counts in (("event", events), ("non-event", trials - events)):
        if not counts[present].any():
            raise ValueError(
                f"data= has no {name} in its complete rows, and a validation needs both outcomes. "
                "Give more subjects, or use predict() for their risks."
            )
    if GROUPS in columns and columns[GROUPS][present].nunique() == 1:
        raise ValueError(
            f"data= is a single cluster of {data.sources[GROUPS]!r}, which says nothing of how "
            "clusters vary. To judge the model within it, give each row a different label."
        )
    study = read_study(
        selection.restrict({key: columns[key] for key in {GROUPS} & columns.keys()}, present),
        sampling[present] if SAMPLING in columns else None,
        data.sources,
    )
    subjects = replace(
        data,
        exog=read.exog[present],
        events=events[present],
        trials=trials[present],
        weights=weights[present],
        offset=None if read.offset is None else read.offset[present],
        index=index[present],
        dropped=selection.Dropped(missing=int((~read.complete).sum())),
        coder=None,
        study=study,
    )
    return subjects, read


def _read_outcomes(
    data: Data, new: Any, option: str, kinds: list[str]
) -> tuple[NewRows, Array, Array, Array]:
    """Read new rows that have outcomes, along with the columns of the options in ``kinds``.

    Returns the rows, and their events, trials and frequency weights. ``option`` is named in errors.
    """
    coder, offset = data.coder, None
    if coder is None:
        if not isinstance(new, tuple) or len(new) not in (2, 3):
            raise ValueError(
                f"For a model built from arrays, give {option}(endog, exog), or "
                "(endog, exog, offset) if the model has an offset."
            )
        frame, offset = _table(data, new[1]), new[2] if len(new) == 3 else None
        extra = split_outcome(new[0], frame.index, isinstance(new[1], pd.DataFrame))
        labels = list(extra)
    else:
        frame = as_frame(new, option, _names(data))
        needed = [name for code in coder.formula.outcome for name in names_in(code)[0]]
        extra = {name: _column(frame, name) for name in needed if name in coder.columns}
    for kind in kinds:
        if source := data.sources.get(kind):
            if not matches(source, frame.columns):
                neutral = "a different label in each row" if kind == GROUPS else "1 in every row"
                raise ValueError(
                    f"The new data lack the column {source!r}, which the model has as {kind}. Add "
                    f"it; where it does not apply, with {neutral}."
                )
            extra[kind] = column_of(frame, source)
        elif kind in data.sources:
            warn(
                f"The model's {kind} was given as values, so each validation row counts once, by "
                f"itself. Otherwise give {kind} as the name of a column that both frames have.",
                DataWarning,
            )
    read = _read(data, frame, offset, extra)
    index = read.index[read.complete]
    if coder is None:
        sides = [read.columns[label] for label in labels] if len(index) else []
    else:
        sides = outcome_columns(coder, read.columns, index) if len(index) else []
    weights = read_weights(read.columns, data.sources, WEIGHTS, len(index))
    if weights.any() and len(sides) != 1 + data.outcome.grouped:
        raise ValueError(f"The outcome in {option} must have the same form as the model's.")
    events, trials = data.outcome.counts(sides) if weights.any() else (weights, weights)
    if not trials @ weights:
        raise ValueError(f"{option} has no complete row with a subject in it. Check its columns.")
    return read, events, trials, weights


def _names(data: Data, offset: Any = None) -> list[str]:
    """Every column of new data that a formula model may read."""
    named = [*(data.coder.columns if data.coder else ()), *data.sources.values(), offset]
    return [name for name in named if isinstance(name, str)]


def _table(data: Data, new: Any, offset: Any = None) -> pd.DataFrame:
    """New data as a frame; for an array model, with the model's columns in its order."""
    if data.coder:
        return as_frame(new, "The new data", _names(data, offset))
    p = len(data.names)
    if isinstance(new, pd.Series) and p > 1:
        new = new.to_frame().T if data.labelled else new.to_numpy()
    if isinstance(new, np.ndarray | list | tuple) and np.ndim(new) == 1 and p > 1:
        new = np.asarray(new)[None]
    frame, labelled = as_table(new)
    if labelled and (data.labelled or set(data.names) <= set(frame.columns)):
        frame = frame.rename(columns=str)
        ones = [n for n, x in zip(data.names, data.exog.T, strict=True) if (x == 1).all()]
        frame = frame.assign(**{name: 1.0 for name in ones[:1] if name not in frame.columns})
        return pd.concat([_column(frame, name) for name in data.names], axis=1)
    if frame.shape[1] != p:
        raise ValueError(
            f"The new data have {frame.shape[1]} columns, but the model has {p}: "
            f"{listing(data.names)}. Give the same columns in the same order."
        )
    return frame


def _column(frame: pd.DataFrame, name: str) -> pd.Series:
    if not matches(name, frame.columns):
        hint = missing_column_hint(name, frame.columns).replace("Choose from", "They have")
        raise ValueError(f"The new data lack the column {name!r}, which the model needs. {hint}")
    return column_of(frame, name)


def _read(data: Data, frame: pd.DataFrame, offset: Any, extra: dict[str, pd.Series]) -> NewRows:
    coder, given = data.coder, dict(extra)
    require_room(
        1.125,
        (len(frame), len(data.names)),
        "The design of the new data",
        "Predict a part of the rows at a time, or give a sample of them.",
    )
    if offset is not None and OFFSET not in data.sources:
        raise ValueError(
            "The model was fitted without offset=, so leave it out here too. An offset(...) in the "
            "formula is computed from the new rows' own columns."
        )
    if offset is not None:
        offset = offset if np.ndim(offset) or isinstance(offset, str) else [offset] * len(frame)
        given[OFFSET] = selection.named_or_given(offset, frame, OFFSET)
    elif source := data.sources.get(OFFSET):
        given[OFFSET] = _column(frame, source)
    elif OFFSET in data.sources:
        raise ValueError(
            "The model was given its offset as values, so new rows need theirs: pass offset= to "
            "predict, or fit with the offset as a column name."
        )
    if coder:
        codes = (*coder.formula.factors, *coder.formula.offsets)
        needed = [name for code in codes for name in names_in(code)[0] if name in coder.columns]
        given |= {name: _column(frame, name) for name in needed}
    else:
        exog, gaps = numeric_matrix(frame)
        given |= gaps
    tidied, keep = selection.complete(given, np.ones(len(frame), dtype=bool), "drop")
    if not keep.any():
        return NewRows(frame.index, keep, np.zeros((0, len(data.names))), None, {})
    columns, index = selection.restrict(tidied, keep), frame.index[keep]
    if coder:
        columns |= transfer.conform(coder, {name: columns[name] for name in needed}, index)
        exog = coder.matrix(columns, index)
        transfer.require_rowwise(coder, columns, codes)
    else:
        exog = exog[keep]
        check_matrix(exog, index, data.names)
    shift = total_offset(coder, columns, index, data.sources.get(OFFSET))
    return NewRows(frame.index, keep, exog, shift, columns)
