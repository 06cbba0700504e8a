"""One coefficient without each subject, cluster or matched set in turn, under the fitted penalty.

Equal units are left out once. Most refits differ only in their counts, and are solved and searched
together. Those that need more, such as their own design effects, are made singly.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._common.messages import counted
from ..._common.quiet import quiet
from ..._design.inputs.data import Data
from ..._design.problems.design import Design, make_design
from ..._design.problems.shrinkage import Penalty
from ..._numerics.arrays import Array, blocks, diagonal, null_space
from ..._numerics.objectives.firth import Firth
from ..._numerics.objectives.kinds import likelihood_of
from ..._numerics.objectives.objective import Objective, Penalized
from ..._numerics.objectives.penalties import Ridge
from ..._numerics.profile import cost, search
from ..._numerics.profile.batch import Batch, defend
from ..._numerics.profile.mixture import Mixture
from ..._numerics.progress import stage
from ..._numerics.rows.inestimable import find_lost
from ..._numerics.rows.sample import Counts
from ..._numerics.solver.fits import Fits
from ..._numerics.solver.newton import Maximum, maximize
from ..fit import posterior
from ..fit.clustered import with_design_effects
from ..fit.estimate import Estimate
from ..fit.fitting import fitted, penalized
from ..fit.workload import forewarn
from .profiler import Profiler

# The Gauss rule that stands for B's values of λ, and the counts that one batch may hold.
_NODES, _MOST_COUNTS = 12, 2**19
# In logits: a refit that moves some row this far is checked for separation.
_FAR = 2.0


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


def without_each(estimates: Sequence[Estimate], j: int, alpha: float) -> tuple[Units, Array]:
    """Each unit's estimate, limits and p-value of coefficient ``j``; NaN where there are none."""
    first, each = estimates[0], [find_units(e.design.data) for e in estimates]
    units, design = each[0], first.design
    each = [_in_order_of(units, own) for own in each]
    keys = np.arange(len(units.row))
    if len(estimates) == 1 and first.mixture.effects.plain:
        keys = 2 * design.group[units.row] + units.outcome
        if units.of_row is not None:
            np.minimum.at(keys, units.of_row, 2 * design.group)
    _, distinct, back = np.unique(keys, return_index=True, return_inverse=True)
    table = np.full((len(distinct), 4), np.nan)
    together = all(_can_batch(estimate, j) for estimate in estimates)
    forewarn(
        len(distinct) * cost.omission([e.mixture for e in estimates], together),
        f"leave_one_out must refit the model {counted(len(distinct), 'time')}",
        f"To check a few {units.noun}s, fit the model without them.",
    )
    size = sum(design.problem.sample.x.shape) * len(estimates)
    size *= 1 if first.mixture.draws is None else _NODES
    with stage("Leaving out", len(distinct)) as finished, quiet():
        for run in blocks(len(distinct), size, _MOST_COUNTS):
            if together:
                pairs = zip(estimates, each, strict=True)
                refits = [_batch(e, _counts(e.design, own, distinct[run]), j) for e, own in pairs]
                table[run] = _together(estimates, refits, alpha)
            for k in range(run.start, run.stop):
                if np.isnan(table[k]).any():
                    table[k] = _singly(estimates, each, distinct[k], j, alpha)
                finished(1)
    return units, table[back]


def _can_batch(estimate: Estimate, j: int) -> bool:
    method, objective = estimate.method, estimate.mixture.central.objective
    # With collinear columns, only a fit of its own tells what a unit alone informs.
    if not estimate.mixture.effects.plain or len(estimate.design.problem.redundant()):
        return False
    if isinstance(objective, Firth):
        # FLIC moves only the intercept.
        return method.is_plain_firth or j != estimate.design.problem.intercept
    tuning = estimate.tuning
    if tuning is None or estimate.cone is not None:
        return False
    return tuning.estimate != "mode"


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


class _Refits(NamedTuple):
    """One data set's refits. Those that are ``unsure`` must be made singly."""

    coef: Array
    mixture: Mixture
    unsure: Array


def _batch(estimate: Estimate, counts: Counts, j: int) -> _Refits:
    mixture, problem, tuning = estimate.mixture, estimate.design.problem, estimate.tuning
    whole, contrast, weight = mixture.central, mixture.basis[j], np.ones(1)
    events, lost = counts.events.sum(axis=1), find_lost(problem.white, counts.trials)
    unsure = (events < 0.5) | (events > counts.trials.sum(axis=1) - 0.5)
    unsure[lost.rows if lost else []] = True
    # These get all the units back, which keeps their places at little cost.
    counts.events[unsure] = problem.sample.counts.events
    counts.trials[unsure] = problem.sample.counts.trials

    def refit(fits: Fits) -> tuple[Objective, Maximum]:
        objective, count = fits.objective, len(fits.weight)
        assert isinstance(objective, Penalized)
        own = Counts(*(c.repeat(count, axis=0) for c in (counts.events, counts.trials)))
        objective = replace(objective, likelihood=likelihood_of(objective.sample, own))
        if isinstance(objective, Ridge) and count > 1:
            objective = replace(objective, lam=np.tile(objective.lam, len(unsure)))
        return objective, maximize(objective, np.tile(fits.maximum.beta, (len(unsure), 1)))

    objective, found = refit(whole)
    defended = np.zeros(len(unsure), dtype=bool)
    with np.errstate(all="ignore"):
        if isinstance(objective, Firth):
            objective, defended = defend(objective, found)
        elif tuning and tuning.penalty.leaves_a_slope_free(tuning.lam):
            # Without a unit it might separate the outcomes, and would then have run far.
            moved = objective.sample.linear(found.beta - whole.maximum.beta)
            unsure |= ~(np.abs(moved).max(axis=1) < _FAR)
    coef = found.beta @ contrast
    unsure |= np.isnan(found.value)
    if mixture.draws is not None:
        nodes = mixture.components(_NODES)
        weight, (objective, found) = nodes.weight, refit(nodes)
    batch = Batch(objective, found, weight, any(defended), contrast=contrast, defended=defended)
    return _Refits(coef, Mixture(batch, mixture.basis, posterior=mixture.posterior), unsure)


def _together(estimates: Sequence[Estimate], refits: Sequence[_Refits], alpha: float) -> Array:
    """NaN where a refit must be made by itself."""
    table = np.full((len(refits[0].coef), 4), np.nan)
    table[:, 0] = np.mean([each.coef for each in refits], axis=0)
    if len(number := np.flatnonzero(~np.any([each.unsure for each in refits], axis=0))):
        up, mixtures = Batch.contrasts(number), [each.mixture for each in refits]
        table[number, 1:] = search.limits_and_pvalues(mixtures, -up, up, alpha)
        if mixtures[0].posterior:
            table[number, 0] = _centres(estimates, mixtures, up)
    table[np.any([each.unsure for each in refits], axis=0)] = np.nan
    return table


def _centres(estimates: Sequence[Estimate], mixtures: Sequence[Mixture], contrasts: Array) -> Array:
    """The refits' posterior means or medians; NaN where the approximation is not to be trusted."""
    batches = [replace(e, mixture=m) for e, m in zip(estimates, mixtures, strict=True)]
    quantiles = posterior.quantile_table(batches, contrasts)
    if estimates[0].method.point == "mean":
        return posterior.means(quantiles)
    return posterior.medians(batches, contrasts, quantiles)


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
    rows = np.unique(design.group[keep])
    x = problem.sample.triangle(rows)  # It has the null space of those rows, and is short.
    null = null_space(x)
    lost = np.linalg.norm(problem.basis[j] @ null) > 1e-7 * np.linalg.norm(problem.basis[j])
    if (lost and j not in problem.redundant()) or not 0 < data.total_events < data.subjects:
        return None
    # Another column that only this unit informed goes too, unless a penalty holds it.
    held = (
        tuning.penalty.penalized & (tuning.lam > 0) if tuning else np.zeros(len(data.names), bool)
    )
    kept = np.ones(len(held), dtype=bool)
    if null.size and not data.study.permits("risks"):
        kept = np.abs(problem.sample.x[rows]).max(axis=0) > 1e-12
    while null.size and (free := kept & ~held).any() and (null := null_space(x[:, free])).size:
        involved = np.flatnonzero(free)[np.linalg.norm(null, axis=1) > 1e-6]
        kept[max(involved, key=lambda column: (column != problem.intercept, column))] = False
    try:
        return with_design_effects(_refit(estimate, data.with_columns(kept), kept))
    except ValueError:  # What is left is refused as a user's data would be: too few clusters, say.
        return None


def _refit(estimate: Estimate, data: Data, kept: Array) -> Estimate:
    less, tuning = make_design(data), estimate.tuning
    if tuning is None:
        return fitted(estimate.method, less)
    old = tuning.penalty
    scale = np.diag((diagonal(old.scale) * estimate.design.size)[kept] / less.size)
    centre = None if old.centre is None else old.centre[kept]
    penalty = Penalty(less.problem, scale, old.weight[kept], centre, old.family)
    return penalized(less, estimate.method, replace(tuning, penalty=penalty))
