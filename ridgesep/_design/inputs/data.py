"""The checked rows of a model. Formulas, arrays, validation frames and new data all pass here."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._common.messages import listing, suggest
from ..._numerics.arrays import Array
from ..formulas import factor_checks
from ..formulas.coder import Coder, check_size
from ..formulas.parsing import bare_name, parse, resolve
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
from ..frames.misreads import warn_of_columns, warn_of_counts
from ..frames.outcome import Outcome, from_indicators, read_outcome
from ..frames.study import (
    GROUPS,
    MATCHED,
    SAMPLING,
    Study,
    informative_sets,
    read_study,
    refuse_habit,
)

# The options that give a value for each row.
ROW_OPTIONS = ("freq_weights", "offset", "sample_weights", "groups", "matched")
WEIGHTS, OFFSET = "freq_weights=", "offset="
_FIT_OPTIONS: tuple[str, ...] = ("tuning", "lam", "df", "n_boot", "standardize", "correction")
_FIT_OPTIONS += ("prior_or", "prior_family", "log_f")


@dataclass(frozen=True, eq=False)
class Data:
    """The rows used. ``events`` and ``trials`` are per row, before ``weights``.

    ``weights`` count subjects; clusters and sampling weights are in ``study``. ``sources`` says,
    for each such option that was given, its column's name or ``None``. ``labelled`` is false when
    the column names were made up.
    """

    exog: Array
    events: Array
    trials: Array
    weights: Array
    offset: Array | None
    index: pd.Index
    names: tuple[str, ...]
    terms: dict[str, list[int]]
    outcome: Outcome
    dropped: selection.Dropped
    sources: dict[str, str | None]
    coder: Coder | None = None
    labelled: bool = True
    references: dict[str, str] = field(default_factory=dict)
    study: Study = field(default_factory=Study)

    @cached_property
    def sampling(self) -> Array:
        return self.study.sampling(self.trials * self.weights)

    def take(self, rows: Array) -> "Data":
        """Some of the rows. The formula stays behind, since it might code them otherwise."""
        parts = {
            n: getattr(self, n)[rows] for n in ("exog", "events", "trials", "weights", "index")
        }
        offset = None if self.offset is None else self.offset[rows]
        return replace(self, **parts, offset=offset, study=self.study.take(rows), coder=None)

    def with_columns(self, kept: Array) -> "Data":
        """Only the columns marked, each as a term of its own."""
        names = tuple(self.names[j] for j in np.flatnonzero(kept))
        terms = {name: [j] for j, name in enumerate(names)}
        exog = self.exog if kept.all() else self.exog[:, kept]
        return replace(self, exog=exog, names=names, terms=terms)

    @property
    def by_outcome(self) -> Array:
        """The subjects of each row: first the non-events of all, and then the events."""
        return np.array([self.trials - self.events, self.events]) * self.weights

    @property
    def subjects(self) -> float:
        return float(self.trials @ self.weights)

    @property
    def total_events(self) -> float:
        return float(self.events @ self.weights)


def _row_options(options: Mapping[str, Any], others: list[str]) -> dict[str, Any]:
    """Those that were given, by their names in messages. Any other keyword is an error."""
    for name in options.keys() - set(ROW_OPTIONS):
        refuse_habit(name)
        hint = suggest(name, [*ROW_OPTIONS, "event", "missing", *others])
        if name in _FIT_OPTIONS:
            hint = "Give it to fit() instead."
        raise TypeError(f"The model has no option {name!r}. {hint}")
    return {f"{name}=": options[name] for name in ROW_OPTIONS if options.get(name) is not None}


def from_formula(
    text: str,
    data: Any,
    caller: Mapping[str, Any],
    *,
    event: Any = None,
    missing: str = "drop",
    subset: Any = None,
    **options: Any,
) -> Data:
    extras = _row_options(options, ["subset"])
    for key in (GROUPS, MATCHED):
        if (
            isinstance(names := extras.get(key), list)
            and len(names) < 10
            and all(isinstance(n, str) and n in column_names(data, "data") for n in names)
        ):
            raise ValueError(
                f"{key} lists the columns {listing(names)}, but takes one column that labels the "
                f"groups. Make it with data.groupby({names!r}).ngroup()."
            )
    if not isinstance(text, str):
        raise ValueError(
            f"The formula is a {type(text).__name__}, but must be text such as 'y ~ x + z'. It "
            "comes first, and the data second."
        )
    sources = {key: value if isinstance(value, str) else None for key, value in extras.items()}
    named = list(filter(None, sources.values()))
    formula = parse(text, column_names(data, "data"), named)
    if MATCHED in extras and () not in formula.terms:  # Each set has its intercept anyway.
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
    warn_of_columns(tidied, variables, chosen, keep, sources)
    while True:
        selection.require_rows(keep, dropped)
        columns, index = selection.restrict(tidied, keep), frame.index[keep]
        sets = pd.factorize(columns[MATCHED])[0] if MATCHED in columns else None
        coder = Coder(
            formula, {name: columns[name] for name in variables}, values, index, sets=sets
        )
        sides = outcome_columns(coder, columns, index)
        labels = [bare_name(code) or code for code in formula.outcome]
        weights, present, dropped = _present(columns, sources, sides, labels, event, dropped)
        if present.all():
            break
        # Rows that say nothing must not even supply levels, so start again without them.
        keep[keep] = present
    dropped = _with_emptied_sets(dropped, tidied, chosen, keep)
    outcome = read_outcome(sides, labels, event)
    events, trials = outcome.counts(sides)
    factor_checks.check(coder, {name: tidied[name] for name in undeclared}, trials * weights)
    exog, shift = (
        coder.matrix(columns, index),
        total_offset(coder, columns, index, sources.get(OFFSET)),
    )
    checked = Data(
        exog,
        events,
        trials,
        weights,
        shift,
        index,
        coder.names,
        coder.terms,
        outcome,
        dropped,
        sources,
    )
    references, study = factor_checks.references(coder), _study(columns, sources)
    return _with_both_outcomes(replace(checked, coder=coder, references=references, study=study))


def from_arrays(
    endog: Any, exog: Any, *, event: Any = None, missing: str = "drop", **options: Any
) -> Data:
    extras = _row_options(options, [])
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
    warn_of_columns(tidied, labels, np.ones_like(keep), keep, {})
    selection.require_rows(keep, dropped)
    columns = selection.restrict({key: tidied[key] for key in given}, keep)
    sides = [columns[key] for key in labels]
    weights, present, dropped = _present(columns, {}, sides, labels, event, dropped)
    if not present.all():
        keep[keep] = present
        selection.require_rows(keep, dropped)
        columns, weights = selection.restrict(columns, present), weights[present]

    sides = [columns[key] for key in labels]
    dropped = _with_emptied_sets(dropped, tidied, np.ones_like(keep), keep)
    outcome = read_outcome(sides, labels, event)
    index, exog = frame.index[keep], exog if keep.all() else exog[keep]
    names = tuple(map(str, frame.columns)) if labelled else _default_names(exog)
    check_matrix(exog, index, names)
    shift = to_numbers(columns[OFFSET], OFFSET) if OFFSET in columns else None
    terms = {name: [j] for j, name in enumerate(names)}
    return _with_both_outcomes(
        Data(
            *(exog, *outcome.counts(sides), weights, shift, index, names, terms, outcome, dropped),
            sources=dict.fromkeys(extras),
            labelled=labelled,
            study=_study(columns, {}),
        )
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
    """The weights of one kind, ``WEIGHTS`` or ``SAMPLING``; ones if there are none."""
    if key not in columns:
        return np.ones(count)
    what = f"The weight column {sources[key]!r}" if sources.get(key) else key
    weights = to_numbers(columns[key], what)
    check_not_negative(weights, what)
    return weights


def _present(
    columns: Mapping[str, pd.Series],
    sources: Mapping[str, str | None],
    sides: list[pd.Series],
    labels: list[str],
    event: Any,
    dropped: selection.Dropped,
) -> tuple[Array, Array, selection.Dropped]:
    """The frequency weights, and which rows have a subject in an informative set, if any."""
    weights, sampling = (
        read_weights(columns, sources, k, len(sides[0])) for k in (WEIGHTS, SAMPLING)
    )
    if MATCHED in columns:
        outcome = read_outcome(sides, labels, event)
        present, sets = informative_sets(columns, outcome, outcome.counts(sides)[0])
        lost = dropped.unmatched + int((~present).sum())
        return weights, present, replace(dropped, unmatched=lost, sets=dropped.sets | sets)
    trials = read_outcome(sides, labels, None).counts(sides)[1] if len(sides) == 2 else 1.0
    present = (weights * trials > 0) & (sampling > 0)
    return weights, present, replace(dropped, weightless=dropped.weightless + int((~present).sum()))


def _with_emptied_sets(
    dropped: selection.Dropped, columns: Mapping[str, pd.Series], chosen: Array, keep: Array
) -> selection.Dropped:
    if MATCHED not in columns:
        return dropped
    before, after = (columns[MATCHED][rows].nunique() for rows in (chosen, keep))
    emptied = before - after - sum(dropped.sets.values())
    return replace(dropped, sets=dropped.sets | ({"no complete row": emptied} if emptied else {}))


def _study(columns: Mapping[str, pd.Series], sources: Mapping[str, str | None]) -> Study:
    weights = read_weights(columns, sources, SAMPLING, 0) if SAMPLING in columns else None
    return read_study(columns, weights, sources)


def _default_names(exog: Array) -> tuple[str, ...]:
    """statsmodels' names: ``const`` for the intercept, and x1, x2, ... for the others."""
    names = [f"x{j}" for j in range(1, exog.shape[1] + 1)]
    constant = np.flatnonzero((np.ptp(exog, axis=0) == 0) & (exog[0] != 0))
    if len(constant):
        names.insert(constant[0], "const")
    return tuple(names[: exog.shape[1]])


def _with_both_outcomes(data: Data) -> Data:
    if not 0 < data.total_events < data.subjects:
        empty = data.outcome.event if data.total_events == 0 else data.outcome.other
        raise ValueError(
            f"The count {empty!r} is 0 in every row used. The data need both events and non-events."
        )
    warn_of_counts(data.outcome, data.events, data.trials, data.weights)
    return data
