"""Reads a formula and a frame, or arrays, into ``Data``. New rows use the same helpers."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._common.messages import listing, suggest
from ..._numerics.arrays import Array
from ..formulas import factor_checks
from ..formulas.coder import Coder, check_size
from ..formulas.parsing import bare_name, resolve
from ..frames import selection
from ..frames.columns import (
    as_frame,
    check_finite,
    check_not_negative,
    column_names,
    column_of,
    tidy,
    to_numbers,
)
from ..frames.misreads import warn_of_columns
from ..frames.outcome import from_indicators
from ..frames.study import SAMPLING, read_study, refuse_habit
from .data import OFFSET, WEIGHTS, Data
from .family import Family, Given, Observations

_FIT_OPTIONS: tuple[str, ...] = ("tuning", "lam", "df", "n_boot", "standardize", "correction")
_FIT_OPTIONS += ("prior_or", "prior_rr", "prior_family", "log_f", "sd_prior")


def _row_options(family: Family, options: Mapping[str, Any], others: list[str]) -> dict[str, Any]:
    """The row options that were given, under keys such as ``"groups="``.

    Any other keyword is an error.
    """
    if family.takes_case_control:
        others = [*others, "case_control"]
    for name in options.keys() - {*family.row_options, *others}:
        refuse_habit(name)
        hint = suggest(name, [*family.row_options, "event", "missing", *others])
        if name in _FIT_OPTIONS:
            hint = "Give it to fit() instead."
        raise TypeError(f"The model has no option {name!r}. {hint}")
    given = [name for name in family.row_options if options.get(name) is not None]
    return {f"{name}=": options[name] for name in given}


def from_formula(
    family: Family,
    text: str,
    data: Any,
    caller: Mapping[str, Any],
    *,
    event: Any = None,
    missing: str = "drop",
    subset: Any = None,
    **options: Any,
) -> Data:
    extras = _row_options(family, options, ["subset"])
    for key, names in extras.items():
        listed = isinstance(names, list) and 0 < len(names) < 10
        if listed and all(isinstance(n, str) and n in column_names(data, "data") for n in names):
            raise ValueError(
                f"{key} lists the columns {listing(names)}, but takes one column. For labels that "
                f"combine several, use data.groupby({names!r}).ngroup()."
            )
    if not isinstance(text, str):
        raise ValueError(
            f"The formula is a {type(text).__name__}, but must be text such as 'y ~ x + z'. It "
            "comes first, and the data second."
        )
    formula, options_of_rows = family.parse(text, column_names(data, "data"), extras)
    extras = dict(options_of_rows)
    sources = {key: value if isinstance(value, str) else None for key, value in extras.items()}
    named = list(filter(None, sources.values()))
    if not family.has_intercept and () not in formula.terms:
        # Each stratum has an intercept anyway, so factors are coded against a reference level.
        formula = replace(formula, terms=((), *formula.terms))
    frame = as_frame(data, "data", formula.names + named)
    check_size(len(frame), len(formula.terms))
    used, values = resolve(formula, frame, caller)
    given = {name: column_of(frame, name) for name in used}
    bare = {bare_name(code) for code in (*formula.outcome, *formula.factors, *formula.offsets)}
    for name, value in list(values.items()):
        # A vector among the caller's variables is data, and must lose rows with the rest.
        if name in bare or getattr(value, "shape", None) == (len(frame),):
            given[name] = selection.beside(values.pop(name), frame.index, repr(name))
        elif isinstance(value, list | dict | set | np.ndarray | pd.Series):
            values[name] = copy.copy(value)
    variables = list(given)
    undeclared = [name for name in given if not isinstance(given[name].dtype, pd.CategoricalDtype)]
    given |= {key: selection.named_or_given(value, frame, key) for key, value in extras.items()}

    chosen = selection.choose(subset, frame.index)
    tidied, keep = selection.complete(given, chosen, missing)
    dropped = selection.count_dropped(tidied, chosen, keep, sources)
    warn_of_columns(family.labelled, tidied, variables, chosen, keep, sources)
    while True:
        selection.require_rows(keep, dropped)
        columns, index = selection.restrict(tidied, keep), frame.index[keep]
        strata = family.strata(columns, len(index))
        own = {name: columns[name] for name in variables}
        coder = Coder(formula, own, values, index, strata=strata)
        sides = outcome_columns(coder, columns, index)
        labels = [bare_name(code) or code for code in formula.outcome]
        complete = Given(sides, labels, event, columns, sources)
        present, dropped = _informative(family, complete, dropped)
        if present.all():
            break
        # Rows that say nothing must not even supply levels, so start again without them.
        keep[keep] = present
    dropped = family.with_lost_blocks(dropped, tidied, chosen, keep)
    seen = _observations(family, complete, options.get("case_control", False))
    weights = read_weights(columns, sources, WEIGHTS, len(index))
    # A row with several events, such as the cell of a table, may hold as many subjects.
    subjects = np.maximum(seen.trials, seen.events) * weights
    factor_checks.check(coder, {name: tidied[name] for name in undeclared}, subjects)
    return Data(
        family,
        exog=coder.matrix(columns, index),
        weights=weights,
        offset=total_offset(coder, columns, index, sources.get(OFFSET)),
        index=index,
        names=coder.names,
        terms=coder.terms,
        dropped=dropped,
        sources=sources,
        coder=coder,
        references=factor_checks.references(coder),
        **seen._asdict(),
    )


def from_arrays(
    family: Family,
    endog: Any,
    exog: Any,
    *,
    event: Any = None,
    missing: str = "drop",
    **options: Any,
) -> Data:
    extras = _row_options(family, options, [])
    frame, labelled = as_table(exog)
    check_size(*frame.shape)
    by_label = isinstance(exog, pd.DataFrame | pd.Series)
    if not by_label and isinstance(endog, pd.DataFrame | pd.Series) and len(endog) == len(frame):
        frame, by_label = frame.set_axis(endog.index), True
    given = split_outcome(endog, frame.index, by_label)
    labels = list(given)
    for key, value in extras.items():
        if isinstance(value, str):
            raise ValueError(f"{key}{value!r} can name a column only with a formula. Give values.")
        given[key] = selection.beside(value, frame.index, key, by_label)

    exog, gaps = numeric_matrix(frame)
    tidied, keep = selection.complete({**gaps, **given}, np.ones(len(frame), dtype=bool), missing)
    dropped = selection.count_dropped(tidied, np.ones_like(keep), keep, {})
    warn_of_columns(family.labelled, tidied, labels, np.ones_like(keep), keep, {})
    selection.require_rows(keep, dropped)
    columns = selection.restrict({key: tidied[key] for key in given}, keep)
    complete = Given([columns[key] for key in labels], labels, event, columns, {})
    present, dropped = _informative(family, complete, dropped)
    if not present.all():
        keep[keep] = present
        selection.require_rows(keep, dropped)
        columns = selection.restrict(columns, present)
        complete = Given([columns[key] for key in labels], labels, event, columns, {})
    dropped = family.with_lost_blocks(dropped, tidied, np.ones_like(keep), keep)
    seen = _observations(family, complete, options.get("case_control", False))
    index, exog = frame.index[keep], exog if keep.all() else exog[keep]
    names = tuple(map(str, frame.columns)) if labelled else _default_names(exog)
    check_matrix(exog, index, names)
    return Data(
        family,
        exog=exog,
        weights=read_weights(columns, {}, WEIGHTS, len(index)),
        offset=to_numbers(columns[OFFSET], OFFSET) if OFFSET in columns else None,
        index=index,
        names=names,
        terms={name: [j] for j, name in enumerate(names)},
        dropped=dropped,
        sources=dict.fromkeys(extras),
        labelled=labelled,
        **seen._asdict(),
    )


def as_table(exog: Any) -> tuple[pd.DataFrame, bool]:
    """The covariates as a frame, and whether its column names are the user's."""
    if isinstance(exog, pd.Series):
        return exog.to_frame(), exog.name is not None
    if isinstance(exog, patsy.DesignMatrix) and hasattr(exog, "design_info"):
        return pd.DataFrame(np.asarray(exog), columns=exog.design_info.column_names), True
    if isinstance(exog, np.ndarray | list | tuple) and np.ndim(exog) in (1, 2):
        return pd.DataFrame(exog, copy=False), bool(getattr(np.asarray(exog).dtype, "names", None))
    frame = as_frame(exog, "exog")
    if len(twice := frame.columns[frame.columns.astype(str).duplicated()]):
        raise ValueError(f"exog has several columns named {listing(twice)}. Rename all but one.")
    return frame, True


def split_outcome(endog: Any, index: pd.Index, by_label: bool) -> dict[str, pd.Series]:
    """The outcome, or the two columns of grouped counts, by name."""
    if len(np.shape(endog)) == 2 and np.shape(endog)[1] == 2:
        table, labelled = as_table(endog)
        names = list(map(str, table.columns)) if labelled else ["events", "nonevents"]
        by_label = by_label and isinstance(endog, pd.DataFrame)
        parts = {name: table.iloc[:, j] for j, name in enumerate(names)}
        if labelled and (levels := from_indicators(table)) is not None:
            parts = {str(levels.name): levels}
    else:
        name = endog.columns[0] if isinstance(endog, pd.DataFrame) else getattr(endog, "name", None)
        if isinstance(endog, patsy.DesignMatrix) and hasattr(endog, "design_info"):
            name = endog.design_info.column_names[0]
        parts = {str(name or "y"): endog}
    return {name: selection.beside(part, index, "endog", by_label) for name, part in parts.items()}


def numeric_matrix(frame: pd.DataFrame) -> tuple[Array, dict[str, pd.Series]]:
    """A copy as floats, with NaN for missing values, and the columns that have any."""
    if frame.shape[1] == 0:
        raise ValueError("exog has no columns. Give at least a column of ones, for the intercept.")
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in set(frame.dtypes)):
        matrix = np.array(frame, dtype=float, order="F")
    else:
        matrix = np.full(frame.shape, np.nan, order="F")
        for j, name in enumerate(frame.columns):
            column, absent = tidy(frame.iloc[:, j])
            values = selection.restrict({name: column}, ~absent)[name]
            remedy = "; for a factor, use a formula"
            matrix[~absent, j] = to_numbers(values, f"Column {name!r} of exog", remedy)
    gaps = np.flatnonzero(np.isnan(matrix).any(axis=0))
    return matrix, {f"exog[{frame.columns[j]}]": pd.Series(matrix[:, j], frame.index) for j in gaps}


def check_matrix(exog: Array, index: pd.Index, names: tuple[str, ...]) -> None:
    for j in np.flatnonzero(~np.isfinite(exog).all(axis=0)):
        check_finite(exog[:, j], index, f"Column {names[j]!r}")


def outcome_columns(
    coder: Coder, columns: Mapping[str, pd.Series], index: pd.Index
) -> list[pd.Series]:
    sides = []
    for code in coder.formula.outcome:
        value = coder.evaluate(code, columns, index)[0]
        if np.ndim(value) != 1 or value.isna().any():
            raise ValueError(f"The outcome {code!r} must give one value for every complete row.")
        sides.append(value)
    return sides


def total_offset(
    coder: Coder | None, columns: Mapping[str, pd.Series], index: pd.Index, source: str | None
) -> Array | None:
    """The sum of ``offset=`` and the formula's offsets."""
    parts = {f"The offset {source!r}" if source else OFFSET: columns.get(OFFSET)}
    if coder:
        for code in coder.formula.offsets:
            parts[f"offset({code})"] = coder.evaluate(code, columns, index)[0]
    values = [to_numbers(part, what) for what, part in parts.items() if part is not None]
    return np.sum(values, axis=0) if values else None


def read_weights(
    columns: Mapping[str, pd.Series], sources: Mapping[str, str | None], key: str, count: int
) -> Array:
    """The checked weights of the option ``key``, or ``count`` ones if it was not given."""
    if key not in columns:
        return np.ones(count)
    what = f"The weight column {sources[key]!r}" if sources.get(key) else key
    weights = to_numbers(columns[key], what)
    check_not_negative(weights, what)
    return weights


def _informative(
    family: Family, given: Given, dropped: selection.Dropped
) -> tuple[Array, selection.Dropped]:
    """Which rows can inform the model, and ``dropped`` with the others counted."""
    useful, dropped = family.informative(given, dropped)
    weighted = np.ones(len(useful), dtype=bool)
    for kind in (WEIGHTS, SAMPLING):
        weighted &= read_weights(given.columns, given.sources, kind, len(useful)) > 0
    weightless = dropped.weightless + int((useful & ~weighted).sum())
    return useful & weighted, replace(dropped, weightless=weightless)


def _observations(family: Family, given: Given, case_control: object) -> Observations:
    if not isinstance(case_control, bool | np.bool_):
        raise ValueError(
            f"case_control= takes True or False, but was given a {type(case_control).__name__}. "
            "The column that tells cases from controls is the model's outcome."
        )
    sampling = None
    if SAMPLING in given.columns:
        sampling = read_weights(given.columns, given.sources, SAMPLING, 0)
    seen = family.read(given, read_study(given.columns, sampling, given.sources))
    if case_control:
        return seen._replace(study=replace(seen.study, case_control=True))
    return seen


def _default_names(exog: Array) -> tuple[str, ...]:
    """statsmodels' names: ``const`` for the intercept, and x1, x2, ... for the others."""
    names = [f"x{j}" for j in range(1, exog.shape[1] + 1)]
    constant = np.flatnonzero((np.ptp(exog, axis=0) == 0) & (exog[0] != 0))
    if len(constant):
        names.insert(constant[0], "const")
    return tuple(names[: exog.shape[1]])
