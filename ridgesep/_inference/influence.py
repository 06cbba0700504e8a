"""One coefficient without each subject, cluster or matched set in turn, under the fitted penalty.

Equal units are left out once. Most refits differ only in their counts, and are solved and searched
together. Those that need more, such as their own design effects or other starts, are made singly.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._design.inputs.data import Data
from .._design.problems.design import Design, make_design
from .._design.problems.shrinkage import Penalty
from .._messages import counted
from .._numerics.arrays import Array, blocks, diagonal, null_space
from .._numerics.objectives.firth import Firth
from .._numerics.objectives.kinds import likelihood_of
from .._numerics.objectives.objective import Objective, Penalized
from .._numerics.objectives.penalties import Ridge
from .._numerics.profile import cost, search
from .._numerics.profile.batch import Batch
from .._numerics.profile.mixture import Mixture
from .._numerics.progress import stage
from .._numerics.rows.lost import find_lost
from .._numerics.rows.sample import Counts
from .._numerics.solver.fits import Fits
from .._numerics.solver.newton import Maximum, maximize
from .._quiet import quiet
from .estimate import Estimate
from .fitting import apply, ridge_estimate
from .profiler import Profiler
from .workload import forewarn

# The Gauss rule that stands for B's values of λ, and the counts that one batch may hold.
_NODES, _MOST_COUNTS = 12, 2**19


class Units(NamedTuple):
    """Unit k is the rows whose ``of_row`` is k, or one subject of ``row[k]`` and ``outcome[k]``."""

    labels: pd.Index
    noun: str
    of_row: Array | None
    row: Array
    outcome: Array


def find_units(data: Data) -> Units:
    of_row, labels, noun = data.study.units(data.index)
    if of_row is not None:
        first = np.unique(of_row, return_index=True)[1]
        return Units(labels, noun, of_row, first, 0 * first)
    counts = data.by_outcome.T
    if (np.abs(counts - counts.round()) > 1e-9).any():
        raise ValueError("leave_one_out needs whole subjects. Use whole-number freq_weights.")
    row, outcome = np.nonzero(counts)
    labels = labels[row]
    if data.outcome.grouped:
        kinds = np.array([data.outcome.other, data.outcome.event])[outcome]
        labels = pd.MultiIndex.from_arrays(
            [labels.to_flat_index(), kinds], names=["row", "outcome"]
        )
    return Units(labels, noun, None, row, outcome)


def _in_order_of(first: Units, own: Units) -> Units:
    """Another imputed data set's units: by label, or by position if it has labels of its own."""
    if len(own.row) == len(first.row):
        if own.labels.equals(first.labels) or not own.labels.isin(first.labels).any():
            return own
        if (
            own.labels.is_unique
            and first.labels.is_unique
            and ((order := own.labels.get_indexer(first.labels)) >= 0).all()
        ):
            of_row = None if own.of_row is None else np.argsort(order)[own.of_row]
            return Units(first.labels, own.noun, of_row, own.row[order], own.outcome[order])
    raise ValueError(
        f"The pooled fits have different {own.noun}s, so none can be left out of all. Use "
        f"leave_one_out on each of .results."
    )


def leave_one_out(estimates: Sequence[Estimate], j: int, alpha: float) -> tuple[Units, Array]:
    """Each unit's estimate, limits and p-value of coefficient ``j``; NaN where there are none."""
    first, each = estimates[0], [find_units(e.design.data) for e in estimates]
    units, design = each[0], first.design
    each = [_in_order_of(units, own) for own in each]
    simple = len(estimates) == 1 and first.mixture.effects.plain
    keys = np.arange(len(units.row))
    if simple:
        keys = 2 * design.group[units.row] + units.outcome
        if units.of_row is not None:
            np.minimum.at(keys, units.of_row, 2 * design.group)
    _, distinct, back = np.unique(keys, return_index=True, return_inverse=True)
    table, size = np.full((len(distinct), 4), np.nan), len(design.problem.sample.x)
    together = simple and _can_batch(first)
    forewarn(
        len(distinct) * cost.omission([e.mixture for e in estimates], together),
        f"leave_one_out must refit the model {counted(len(distinct), 'time')}",
        f"To check a few {units.noun}s, fit the model without them.",
    )
    size *= 1 if first.mixture.draws is None else _NODES
    with stage("Leaving out", len(distinct)) as finished, quiet():
        for run in blocks(len(distinct), size, _MOST_COUNTS):
            if together:
                with np.errstate(all="ignore"):
                    table[run] = _together(first, _counts(design, units, distinct[run]), j, alpha)
            for k in range(run.start, run.stop):
                if np.isnan(table[k]).any():
                    table[k] = _singly(estimates, each, distinct[k], j, alpha)
                finished(1)
    return units, table[back]


def _can_batch(estimate: Estimate) -> bool:
    method, objective = estimate.method, estimate.mixture.central.objective
    if isinstance(objective, Firth):
        return method.is_plain_firth and not objective.rivals and not objective.tamings
    tuning = estimate.tuning
    if tuning is None:
        return False
    # Without a unit, an unpenalized slope might separate the outcomes.
    free = np.count_nonzero(~tuning.penalty.penalized | (tuning.lam == 0)) - (
        estimate.design.problem.intercept is not None
    )
    return (
        not free and estimate.cone is None and method.point == "mode" and tuning.estimate != "mode"
    )


def _counts(design: Design, units: Units, chosen: Array) -> Counts:
    counts = design.problem.sample.counts
    events, trials = (np.tile(c, (len(chosen), 1)) for c in (counts.events, counts.trials))
    if units.of_row is None:
        place, outcome = (
            (np.arange(len(chosen)), design.group[units.row[chosen]]),
            units.outcome[chosen],
        )
    else:
        k, rows = np.nonzero(units.of_row == chosen[:, None])
        place, outcome = (k, design.group[rows]), design.data.events[rows]
    events[place] -= outcome
    trials[place] -= 1
    return Counts(events, trials)


def _together(estimate: Estimate, counts: Counts, j: int, alpha: float) -> Array:
    """NaN where a refit must be made by itself."""
    mixture, problem, k = estimate.mixture, estimate.design.problem, len(counts.trials)
    whole, contrast, weight = mixture.central, mixture.basis[j], np.ones(1)
    collinear, events = bool(len(problem.redundant())), counts.events.sum(axis=1)
    lost = None if collinear else find_lost(problem.white, counts.trials)
    doubtful = (events < 0.5) | (events > counts.trials.sum(axis=1) - 0.5) | collinear
    doubtful[lost.rows if lost else []] = True
    rows = np.flatnonzero(~doubtful)

    def refit(fits: Fits) -> tuple[Objective, Maximum]:
        objective, count = fits.objective, len(fits.weight)
        assert isinstance(objective, Penalized)
        own = Counts(*(c[rows].repeat(count, axis=0) for c in (counts.events, counts.trials)))
        objective = replace(objective, likelihood=likelihood_of(objective.sample, own))
        if isinstance(objective, Ridge) and count > 1:
            objective = replace(objective, lam=np.tile(objective.lam, len(rows)))
        return objective, maximize(objective, np.tile(fits.maximum.beta, (len(rows), 1)))

    table = np.full((k, 4), np.nan)
    if not len(rows):
        return table
    objective, found = refit(whole)
    table[rows, 0] = found.beta @ contrast + 0 * found.value
    number, unsure = np.arange(len(rows)), np.isnan(found.value)
    if isinstance(objective, Firth):
        unsure |= objective.in_doubt(found.beta, None, number)
    if mixture.draws is not None:
        nodes = mixture.components(_NODES)
        weight, (objective, found) = nodes.weight, refit(nodes)
    batch = [
        Mixture(Batch(objective, found, weight, contrast=contrast, doubtful=unsure), mixture.basis)
    ]
    number = number[~unsure]
    up, down = (np.column_stack([number, np.full(len(number), sign)]) for sign in (1.0, -1.0))
    table[rows[number], 1:] = search.limits_and_pvalues(batch, down, up, alpha)
    table[rows[unsure]] = np.nan
    return table


def _singly(
    estimates: Sequence[Estimate], each: list[Units], k: int, j: int, alpha: float
) -> Array:
    name, fits = estimates[0].design.data.names[j], []
    for estimate, units in zip(estimates, each, strict=True):
        if (fit := _without(estimate, units, k, j)) is None:
            return np.full(4, np.nan)
        fits.append(fit)
    names = fits[0].design.data.names
    differ = any(fit.design.data.names != names for fit in fits)
    if name not in names or differ or (len(fits) > 1 and any(fit.cone for fit in fits)):
        return np.full(4, np.nan)
    contrast = np.eye(1, len(names), names.index(name))
    return Profiler(fits).table(contrast, [name], alpha, np.zeros(1))[0]


def _without(estimate: Estimate, units: Units, k: int, j: int) -> Estimate | None:
    """None if the other units cannot estimate coefficient ``j``."""
    design, tuning = estimate.design, estimate.tuning
    data, problem = design.data, design.problem
    events, trials = data.events * data.weights, data.trials * data.weights
    if units.of_row is None:
        events[units.row[k]] -= units.outcome[k]
        trials[units.row[k]] -= 1
    keep = trials > 0.5 if units.of_row is None else units.of_row != k
    data = replace(data, events=events, trials=trials, weights=np.ones(len(keep))).take(keep)
    x = problem.sample.x[np.unique(design.group[keep])]
    null = null_space(x)
    lost = np.linalg.norm(problem.basis[j] @ null) > 1e-7 * np.linalg.norm(problem.basis[j])
    if (lost and j not in problem.redundant()) or not 0 < data.total_events < data.subjects:
        return None
    # Another column that only this unit informed goes too, unless a penalty holds it.
    held = (
        tuning.penalty.penalized & (tuning.lam > 0) if tuning else np.zeros(len(data.names), bool)
    )
    kept = (
        np.ones(len(held), dtype=bool)
        if data.study.permits("risks")
        else np.abs(x).max(axis=0) > 1e-12
    )
    while (null := null_space(x[:, free]) if (free := kept & ~held).any() else np.zeros(0)).size:
        involved = np.flatnonzero(free)[np.linalg.norm(null, axis=1) > 1e-6]
        kept[max(involved, key=lambda column: (column != problem.intercept, column))] = False
    try:
        return _refit(estimate, data.with_columns(kept), kept)
    except ValueError:  # What is left is refused as a user's data would be: too few clusters, say.
        return None


def _refit(estimate: Estimate, data: Data, kept: Array) -> Estimate:
    less, tuning = make_design(data), estimate.tuning
    if tuning is None:
        return apply(estimate.method, less)
    old = tuning.penalty
    scale = np.diag((diagonal(old.scale) * estimate.design.size)[kept] / less.size)
    centre = None if old.centre is None else old.centre[kept]
    penalty = Penalty(less.problem, scale, old.weight[kept], centre, old.family)
    return ridge_estimate(less, estimate.method, replace(tuning, penalty=penalty))
