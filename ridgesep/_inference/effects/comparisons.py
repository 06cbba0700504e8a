"""The effects of a variable, and the standardized means that some of them compare.

The model's own ratio, such as the odds ratio, is conditional on the other covariates, and so is a
linear contrast of the coefficients. A standardized measure averages the mean outcome over a
population, and goes to the profile search as a curved quantity.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._common.long_work import warning_if_long
from ..._common.messages import check_alpha, counted, listing
from ..._design.frames.measures import Measure
from ..._numerics.arrays import Array
from ..._numerics.progress import stage
from ..._numerics.solver.curved import Curved
from ..fit.estimate import Estimate
from ..intervals.profiler import Profiler
from .populations import Populations, Shift, read_request
from .standardized import Rows, Standard, remembered_as
from .subgroups import By, Subgroup

# A search takes no more lines once it holds _MOST_HELD numbers, or has _MOST_LINES lines. A line
# holds its population, and _HELD_PER_ROW numbers for each fitted row.
_MOST_HELD, _HELD_PER_ROW, _MOST_LINES = 2**21, 4, 64
_COLUMNS = ["level", "reference", "estimate", "lower", "upper", "pvalue"]


@dataclass(frozen=True, eq=False)
class _Line:
    """One row of the answer. A mean has no ``reference``.

    ``change`` is the change in the design from the reference to the value, if that is the same for
    all members.
    """

    subgroup: Subgroup
    value: Any
    reference: Any
    label: str
    change: Array | None = None


def means(
    profiler: Profiler, variable: object, mean: Measure, at: Any, by: By, data: Any, alpha: float
) -> pd.DataFrame:
    designs = [estimate.design for estimate in profiler.estimates]
    asked = read_request(designs, variable, mean, at, None, None, by, data)
    frame = _answer(profiler, mean, *asked, alpha)
    return frame.iloc[:, np.r_[: frame.shape[1] - 5, -4:-1]]


def effects(
    profiler: Profiler,
    variable: object,
    measure: Measure,
    at: Any,
    ref: Any,
    per: Any,
    by: By,
    data: Any,
    alpha: float,
) -> pd.DataFrame:
    designs = [estimate.design for estimate in profiler.estimates]
    asked = read_request(designs, variable, measure, at, ref, per, by, data)
    return _answer(profiler, measure, *asked, alpha)


def _answer(
    profiler: Profiler,
    measure: Measure,
    populations: Populations,
    values: list[Any],
    reference: Any,
    alpha: float,
) -> pd.DataFrame:
    check_alpha(alpha)
    with profiler.watch(), np.errstate(over="ignore"):
        lines = [
            _Line(subgroup, value, reference, populations.label(subgroup, value))
            for subgroup in populations.subgroups(len(values))
            for value in values
        ]
        numbers, averaged = _numbers(profiler, populations, measure, lines, alpha)
    rows = [
        [
            *line.subgroup.key,
            *(str(v) if isinstance(v, Shift) else v for v in (line.value, reference)),
        ]
        for line in lines
    ]
    # A subgroup's column must not hide one of the answer's.
    columns = [f"by_{n}" if n in _COLUMNS else n for n in populations.by] + _COLUMNS
    labels = pd.DataFrame(rows, columns=columns[:-4])
    frame = pd.concat([labels, pd.DataFrame(numbers[:, :4], columns=columns[-4:])], axis=1)
    frame.attrs["lone"] = numbers[:, 4] == 1  # The rows that one cluster alone identifies.
    frame.attrs["averaged"] = averaged
    return frame


def subgroup_names(frame: pd.DataFrame) -> list[str]:
    """The variables of ``by=`` in an answer, whose first columns they are."""
    columns = frame.columns[: frame.columns.get_loc("level")]
    return [name[3:] if name.removeprefix("by_") in _COLUMNS else name for name in columns]


def _numbers(
    profiler: Profiler, populations: Populations, measure: Measure, lines: list[_Line], alpha: float
) -> tuple[Array, bool]:
    """Each line's estimate, limits and p-value, and whether one cluster alone identifies it.

    Also says whether the lines compare standardized means.
    """
    numbers, same, wanted = np.full((len(lines), 5), np.nan), np.zeros(len(lines), bool), lines
    if measure.kind != "mean":
        wanted = []
        with stage("Comparisons", len(lines)) as finished:
            for k, each in enumerate(_differences(populations, lines)):
                same[k] = not any(change.any() for _, change in each)
                if not same[k]:
                    wanted.append(replace(lines[k], change=common_change(each)))
                    if measure.averaging is None and wanted[-1].change is None:
                        raise ValueError(_modified(populations, lines[k]))
                finished(1)
    numbers[same, 0] = measure.null
    averaged = not measure.conditional or any(line.change is None for line in wanted)
    if not wanted:
        return numbers, averaged
    with warning_if_long(
        f"This needs a search for up to {counted(len(wanted), 'interval')}",
        "Give fewer values in at= or by=.",
    ):
        if not averaged:
            numbers[~same] = _conditional_ratios(profiler, wanted, alpha)
        else:
            with stage(f"{measure.name.capitalize()}s", len(wanted)) as finished:
                numbers[~same] = _averages(profiler, populations, measure, wanted, alpha, finished)
    return numbers, averaged


_Differences = list[tuple[Array, Array]]


def _differences(populations: Populations, lines: list[_Line]) -> Iterator[_Differences]:
    """For each line and data set: the members' rows at the reference, and their change to the
    value.

    The offset is the last column. If the change is known to be the same for all, one row stands for
    them.
    """

    @lru_cache(maxsize=2, typed=True)
    def rows(subgroup: Subgroup, value: Any) -> list[Array]:
        each = populations.under(subgroup, value, False)
        return [np.column_stack([s.exog, s.offset]) for s in each]

    for line in lines:
        own, reference = map(populations.own_columns, (line.value, line.reference))
        if own is None or reference is None:
            high, low = rows(line.subgroup, line.value), rows(line.subgroup, line.reference)
            yield [(base, moved - base) for moved, base in zip(high, low, strict=True)]
        else:
            each = zip(rows(line.subgroup, line.reference), own, reference, strict=True)
            yield [(base[:1], np.append(a - b, 0.0)[None]) for base, a, b in each]


def _contrasts(lines: Sequence[_Line]) -> Array:
    """The contrasts of the lines' conditional ratios.

    A middle axis runs over the data sets, if they differ.
    """
    contrasts = np.array([line.change for line in lines])[..., :-1]
    return contrasts[:, 0] if (contrasts == contrasts[:, :1]).all() else contrasts


def _conditional_ratios(profiler: Profiler, lines: list[_Line], alpha: float) -> Array:
    contrasts, shift = _contrasts(lines), np.array([line.change for line in lines])[:, 0, -1]
    numbers = profiler.table(contrasts, [line.label for line in lines], alpha, -shift)
    return np.column_stack([np.exp(numbers[:, :3]), numbers[:, 3], profiler.lone(contrasts)])


def common_change(each: _Differences) -> Array | None:
    """The change in each data set's design, if it is the same for all of its members."""
    found = []
    for base, change in each:
        size = np.abs(base).max(axis=0)
        if (np.ptp(change, axis=0) > 1e-9 * np.abs(change).max(axis=0) + 1e-14 * size).any():
            return None
        # Round away the noise of the subtraction, so that equal contrasts compare equal.
        found.append([float(f"{value:.12g}") for value in change.mean(axis=0).tolist()])
    return np.array(found)


def _modified(populations: Populations, line: _Line) -> str:
    """The error for a conditional ratio that differs between the subjects, with what to ask for
    instead.
    """
    variable, variables = populations.variable, populations.designs[0].variables
    modifiers = [variables.require(n, "by=") for n in variable.modifiers if n not in populations.by]
    causes, remedies = [], []
    if modifiers:
        causes.append(listing(m.name for m in modifiers))
        asked = [
            repr(m.name) if m.kind != "number" else f"{{{m.name!r}: [...]}}" for m in modifiers
        ]
        remedies.append(f"by={asked[0] if len(asked) == 1 else '[' + ', '.join(asked) + ']'}")
    if not modifiers or (isinstance(line.value, Shift) and not variable.linear):
        causes.append(f"the subject's own {variable.name!r}")
        remedies.append("at=[...] with ref=")
    family = populations.designs[0].data.family
    remedy = " and ".join(remedies)
    if averaged := [f'"{measure.key}"' for measure in family.measures if measure.averaging]:
        remedy += f", or average over the subjects with measure={' or '.join(averaged)}"
    return (
        f"The {family.ratio.name} for {variable.name!r} differs between the subjects: it depends "
        f"on {' and on '.join(causes)}. Give {remedy}."
    )


def _for_search(populations: Populations, measure: Measure) -> Measure:
    """Pooled profiles are averaged on one scale, so the first data set chooses it for all."""
    data = populations.designs[0].data
    return data.family.for_search(measure, data)


def _averages(
    profiler: Profiler,
    populations: Populations,
    measure: Measure,
    lines: list[_Line],
    alpha: float,
    finished: Callable[[int], None],
) -> Array:
    """The numbers of standardized lines.

    They are searched a few at a time, since each holds its population.
    """
    measure = _for_search(populations, measure)
    standard, found, run, size = Standard(populations, merged=True), [], [], 0
    for line in lines:
        values = (line.value, line.reference)[: len(measure.standardized.signs)]
        sides = [standard.rows(line.subgroup, value) for value in values]
        run.append(_quantity(profiler, populations, standard, measure, sides, line))
        for k, function in enumerate(run[-1].functions):
            shared = len(run) > 1 and function.x is run[-2].functions[k].x
            size += function.into.size + (0 if shared else function.size + 2 * len(function.offset))
        size += _HELD_PER_ROW * len(profiler.mixtures[0].central.objective.sample.x)
        if size > _MOST_HELD or len(run) == _MOST_LINES or line is lines[-1]:
            found.append(_searched(profiler, measure, run, alpha))
            finished(len(run))
            run, size = [], 0
    return np.vstack(found)


def compare_populations(
    profiler: Profiler,
    populations: Populations,
    measure: Measure,
    sides: Mapping[str, list[list[Rows]]],
    changes: Mapping[str, Array | None],
    alpha: float,
) -> Array:
    """The numbers of standardized comparisons in which more than one variable may differ.

    Under each one's label, ``sides`` has the merged rows of its two populations, by data set.
    ``changes`` has the change in the design between them, if that is the same for all members.
    """
    measure = _for_search(populations, measure)
    standard, labels, found = Standard(populations, merged=True), list(sides), []
    size = sum(rows.x.size + 8 * len(rows.x) for side in sides[labels[0]] for rows in side)
    most = min(max(_MOST_HELD // size, 1), _MOST_LINES)
    for start in range(0, len(labels), most):
        run = []
        for label in labels[start : start + most]:
            line = _Line(Subgroup((), (), []), None, None, label, changes[label])
            run.append(_quantity(profiler, populations, standard, measure, sides[label], line))
        found.append(_searched(profiler, measure, run, alpha))
    return np.vstack(found)


class _Quantity(NamedTuple):
    """One standardized mean or comparison, with its ``functions`` by data set.

    ``key`` is the name that it is remembered by. It is ``unsettled`` if separation leaves it
    without an estimate. ``parts`` are the two means of a difference, if its posterior mean is
    wanted.
    """

    functions: list[Curved]
    point: float
    line: _Line
    key: str
    unsettled: bool
    parts: list["_Quantity"]


def _quantity(
    profiler: Profiler,
    populations: Populations,
    standard: Standard,
    measure: Measure,
    sides: list[list[Rows]],
    line: _Line,
) -> _Quantity:
    """``sides`` are by value, and then by data set."""
    estimates = profiler.estimates
    means = []
    for side in sides:
        each = [
            rows.mean(e.params, measure.standardized.mean, *e.further)
            for rows, e in zip(side, estimates, strict=True)
        ]
        means.append(float(np.mean(each)))
    parts = []
    if measure.standardized.parts is not None and profiler.point == "mean":
        for side in sides:
            parts.append(
                _quantity(profiler, populations, standard, measure.standardized.parts, [side], line)
            )
    return _Quantity(
        [
            standard.function(measure, k, rows, estimate.mixture.basis)
            for k, (estimate, *rows) in enumerate(zip(estimates, *sides, strict=True))
        ],
        measure.standardized.combine(means),
        line,
        remembered_as(profiler.memory, measure.key, [rows for side in sides for rows in side]),
        _has_no_estimate(estimates[0], populations, [side[0] for side in sides]),
        parts,
    )


def _searched(profiler: Profiler, measure: Measure, run: list[_Quantity], alpha: float) -> Array:
    functions, point = (
        _functions(run),
        np.array([q.point for q in run]),
    )
    labels, keys, unsettled = (
        [q.line.label for q in run],
        [q.key for q in run],
        np.array([q.unsettled for q in run]),
    )
    limits = profiler.limits(functions, labels, alpha, keys, unsettled, measure.standardized.shown)[
        0
    ]
    pvalues = np.full(len(run), np.nan)
    if len(measure.standardized.signs) > 1:
        tested = _tested(profiler, run)
        pvalues = profiler.pvalues(tested, labels, np.zeros(len(run)), keys, unsettled)
    if profiler.point != "mode":
        point = _posterior_centres(profiler, measure, run)
    point[unsettled] = np.nan
    values = np.column_stack([point, measure.standardized.shown(limits)])
    if measure.per_time is not None:
        values *= measure.per_time
    return np.column_stack([values, pvalues, profiler.lone(functions)])


def _functions(run: list[_Quantity]) -> Array:
    """One row for each quantity, and one column for each data set."""
    return np.array([quantity.functions for quantity in run], dtype=object)


def _tested(profiler: Profiler, run: list[_Quantity]) -> Array:
    """The contrasts or functions that are 0 if the comparisons show no effect.

    A ratio and a difference normally share one test. With a design effect or a posterior, each
    measure is tested itself, so that its p-value agrees with its interval.
    """
    lines = [quantity.line for quantity in run]
    if _null_is_flat(profiler, lines):
        return _contrasts(lines)
    if profiler.point != "mode" or not profiler.mixtures[0].effects.plain:
        return _functions(run)
    return np.array([[f.null or f for f in quantity.functions] for quantity in run], dtype=object)


def _posterior_centres(profiler: Profiler, measure: Measure, run: list[_Quantity]) -> Array:
    """The posterior means or medians, on the measure's own scale."""
    labels, keys = [q.line.label for q in run], [q.key for q in run]
    if measure.standardized.logarithmic:
        return measure.standardized.shown(
            profiler.centres(_functions(run), labels, keys, shown=measure.standardized.shown)
        )
    means = None
    if measure.standardized.parts is not None and profiler.point == "mean":
        parts = [part for quantity in run for part in quantity.parts]
        each = profiler.means(
            _functions(parts),
            [part.key for part in parts],
            measure.standardized.parts.standardized.shown,
        )
        means = np.array(
            [measure.standardized.combine(own) for own in each.reshape(len(run), -1).tolist()]
        )
    return profiler.centres(_functions(run), labels, keys, measure.standardized.shown, means=means)


def _null_is_flat(profiler: Profiler, lines: list[_Line]) -> bool:
    """Whether the tests can be those of linear contrasts, which are far cheaper.

    If every subject's predictor changes alike, the means are equal exactly when that change is 0.
    But a design effect and a posterior depend on the measure. And if a coefficient has no estimate,
    two risks can also meet at 0 or 1.
    """
    plain = all(e.mixture.effects.plain and e.cone is None for e in profiler.estimates)
    common = all(line.change is not None and not line.change[:, -1].any() for line in lines)
    return plain and common and profiler.point == "mode"


def _has_no_estimate(estimate: Estimate, populations: Populations, sides: list[Rows]) -> bool:
    """Whether separation leaves a standardized quantity without an estimate.

    A separated adjuster usually only sends some subjects' means to a bound, and their average is
    still defined. It is not if no subject's predictor has an estimate, or if one could run off in
    either direction.
    """
    if estimate.cone is None:
        return False
    own = np.eye(len(estimate.params))[list(populations.variable.columns)]
    for x in (rows.columns() for rows in sides):
        opened = x[estimate.open(x)]
        if len(opened) and (
            len(opened) == len(x)
            or estimate.open(own).any()
            or (estimate.unbounded(opened) == estimate.unbounded(-opened)).any()
        ):
            return True
        # A mean without a ceiling would be infinite.
        if not estimate.design.data.family.events_have_a_ceiling and estimate.unbounded(x).any():
            return True
    return False
