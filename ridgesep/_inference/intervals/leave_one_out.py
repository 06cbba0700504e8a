"""One coefficient without each subject, cluster or matched set in turn, under the fitted penalty.

Equal units are left out once. Most refits differ only in their counts, and are solved and searched
together. Those that need more, such as their own design effects, are made singly.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._common.long_work import warning_if_long
from ..._common.messages import counted
from ..._common.quiet import quiet
from ..._design.inputs.data import Data
from ..._design.problems.design import Design, make_design
from ..._design.problems.shrinkage import Penalty
from ..._numerics.arrays import Array, blocks, diagonal, distinct_rows, null_space
from ..._numerics.objectives.firth import Firth
from ..._numerics.objectives.objective import Objective, Penalized
from ..._numerics.objectives.penalties import Ridge
from ..._numerics.profile import search
from ..._numerics.profile.batch import Batch, defend
from ..._numerics.profile.mixture import Mixture
from ..._numerics.progress import stage
from ..._numerics.rows.inestimable import estimable_columns, find_lost, order_of_dropping
from ..._numerics.rows.sample import Counts
from ..._numerics.solver.fits import Fits
from ..._numerics.solver.newton import Maximum, maximize
from ..fit import posterior
from ..fit.clustered import with_design_effects
from ..fit.estimate import Estimate
from ..fit.fitting import fitted, penalized
from .profiler import Profiler

# The Gauss rule that stands for B's values of λ, and the counts that one batch may hold.
_NODES, _MOST_COUNTS = 12, 2**19
# In logits: a refit that moves some row this far is checked for separation.
_FAR = 2.0


class Units(NamedTuple):
    """The things that are left out, one at a time.

    If they are clusters or blocks, unit k is the rows whose ``of_row`` is k. Otherwise it is one
    subject of the data's ``row[k]``, who has ``events[k]`` in ``trials[k]``.
    """

    labels: pd.Index
    noun: str
    of_row: Array | None
    row: Array
    events: Array
    trials: Array


def find_units(data: Data) -> Units:
    of_row, labels, noun = data.units()
    if of_row is not None:
        first = np.unique(of_row, return_index=True)[1]
        return Units(labels, noun, of_row, first, np.zeros(len(first)), np.zeros(len(first)))
    row, events, trials, number = data.family.alike(data)
    if (np.abs(number - number.round()) > 1e-9).any():
        raise ValueError("leave_one_out needs whole subjects. Use whole-number freq_weights.")
    labels = labels[row]
    if data.outcome.grouped:
        kinds = np.where(events > 0, data.outcome.event, data.outcome.other)
        labels = pd.MultiIndex.from_arrays(
            [labels.to_flat_index(), kinds], names=["row", "outcome"]
        )
    return Units(labels, noun, None, row, events, trials)


def _distinct(design: Design, units: Units) -> tuple[Array, Array]:
    """One example of each kind of unit, and each unit's kind. Equal units need only one refit."""
    kind = design.data.family.likeness(design.data, design.group)
    if units.of_row is None:
        return distinct_rows(1.0 * kind[units.row], 1.0 * units.events, units.trials)
    order = np.lexsort([kind, units.of_row])
    members = np.split(kind[order], np.bincount(units.of_row).cumsum()[:-1])
    keys = pd.factorize(np.array([rows.tobytes() for rows in members], dtype=object))[0]
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _in_order_of(first: Units, own: Units) -> Units:
    """Put another imputed data set's units in the order of the ``first``.

    They are matched by label, or by position if the two data sets share no labels.
    """
    if len(own.row) == len(first.row):
        if own.labels.equals(first.labels) or not own.labels.isin(first.labels).any():
            return own
        if (
            own.labels.is_unique
            and first.labels.is_unique
            and ((order := own.labels.get_indexer(first.labels)) >= 0).all()
        ):
            of_row = None if own.of_row is None else np.argsort(order)[own.of_row]
            return Units(
                first.labels, own.noun, of_row, own.row[order], own.events[order], own.trials[order]
            )
    raise ValueError(
        f"The pooled fits have different {own.noun}s, so none can be left out of all. Use "
        f"leave_one_out on each of .results."
    )


def _labelled_by_rows(first: Units, first_index: pd.Index, own: Units, index: pd.Index) -> Units:
    """Give another data set's clusters the labels that they have in the ``first``.

    A saved result has no labels for its clusters, and numbers them as they come. If the data sets
    are in different orders, equal numbers mean different clusters. The rows' labels are saved, and
    tell which clusters are the same. Failing that, the rows must be in the same order.
    """
    if first.of_row is None or own.of_row is None or len(own.labels) != len(first.labels):
        return own
    if first_index.is_unique and index.is_unique:
        place = first_index.get_indexer(index)
        shared = place >= 0
        here, there = own.of_row[shared], first.of_row[place[shared]]
        counterpart = np.full(len(own.labels), -1)
        counterpart[here] = there
        one_to_one = np.array_equal(np.sort(counterpart), np.arange(len(counterpart)))
        if one_to_one and np.array_equal(counterpart[here], there):
            return own._replace(labels=first.labels[counterpart])
    if np.array_equal(own.of_row, first.of_row):
        return own._replace(labels=first.labels)
    raise ValueError(
        f"Saved results have no labels for their {own.noun}s, and the rows of these pooled fits do "
        f"not tell which {own.noun}s are the same. Use leave_one_out before saving, or on each of "
        ".results."
    )


def without_each(estimates: Sequence[Estimate], j: int, alpha: float) -> tuple[Units, Array]:
    """Each unit's estimate, limits and p-value of coefficient ``j``; NaN where there are none."""
    first, each = estimates[0], [find_units(e.design.data) for e in estimates]
    units, design = each[0], first.design
    data = [estimate.design.data for estimate in estimates]
    if any(own.study.labels is None for own in data):
        for k in range(1, len(each)):
            each[k] = _labelled_by_rows(units, data[0].index, each[k], data[k].index)
    each = [_in_order_of(units, own) for own in each]
    distinct = back = np.arange(len(units.row))
    if len(estimates) == 1 and first.mixture.effects.plain:
        distinct, back = _distinct(design, units)
    table = np.full((len(distinct), 4), np.nan)
    together = all(_can_batch(estimate, j) for estimate in estimates)
    timed = warning_if_long(
        f"leave_one_out must refit the model {counted(len(distinct), 'time')}",
        f"To check a few {units.noun}s, fit the model without them.",
    )
    size = sum(design.problem.sample.x.shape) * len(estimates)
    size *= 1 if first.mixture.draws is None else _NODES
    with timed, stage("Leaving out", len(distinct)) as finished, quiet():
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
    """Whether this fit's refits can be solved together, as problems that differ only in their
    counts.
    """
    method, objective = estimate.method, estimate.mixture.central.objective
    if not estimate.design.data.family.refits_by_counts:
        return False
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
    """The counts of the merged rows without each of the ``chosen`` units."""
    counts, data = design.problem.sample.counts, design.data
    events, trials = (np.tile(c, (len(chosen), 1)) for c in (counts.events, counts.trials))
    if units.of_row is None:
        refit, rows = np.arange(len(chosen)), units.row[chosen]
        gone = units.events[chosen], units.trials[chosen]
    else:
        refit, rows = np.nonzero(units.of_row == chosen[:, None])
        gone = (data.events * data.weights)[rows], (data.trials * data.weights)[rows]
    for left, taken in zip((events, trials), gone, strict=True):
        np.subtract.at(left, (refit, design.group[rows]), taken)
    # Trials that are no whole numbers leave rounding error where a row has lost them all.
    trials[trials < 1e-12 * counts.trials] = 0.0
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
    unsure = events < 0.5
    if problem.family.events_have_a_ceiling:
        unsure |= events > counts.trials.sum(axis=1) - 0.5
    unsure[lost.rows if lost else []] = True
    # These get all the units back, which keeps their places at little cost.
    counts.events[unsure] = problem.sample.counts.events
    counts.trials[unsure] = problem.sample.counts.trials

    def refit(fits: Fits) -> tuple[Objective, Maximum]:
        objective, count = fits.objective, len(fits.weight)
        assert isinstance(objective, Penalized)
        own = Counts(*(c.repeat(count, axis=0) for c in (counts.events, counts.trials)))
        objective = replace(objective, likelihood=replace(objective.likelihood, counts=own))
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
    """Each refit's estimate, limits and p-value, or NaN where it must be made singly."""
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
    """The estimate, limits and p-value without unit k, from a fit of its own in each data set."""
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
    """The fit without unit k, or None if the other units cannot estimate coefficient j."""
    design, tuning = estimate.design, estimate.tuning
    data, problem = design.data, design.problem
    if units.of_row is None:
        data = data.family.without_one(data, units.row[k], units.events[k])
        keep = data.trials * data.weights > 0.5
    else:
        keep = units.of_row != k
    data, rows = data.take(keep), np.unique(design.group[keep])
    x = problem.sample.triangle(rows)  # It has the null space of those rows, and is short.
    null = null_space(x)
    lost = np.linalg.norm(problem.basis[j] @ null) > 1e-7 * np.linalg.norm(problem.basis[j])
    if (lost and j not in problem.redundant()) or not data.family.can_be_fitted(data):
        return None
    kept = np.ones(len(data.names), dtype=bool)
    if null.size:
        # Another column that only this unit informed goes too, unless a penalty holds it.
        free = tuning.penalty.free(tuning.lam) if tuning else kept
        if not data.family.has_intercept:
            # Such a family refuses a column that does not vary within its strata, penalty or not.
            free = free | (np.abs(problem.sample.x[rows]).max(axis=0) <= 1e-12)
        kept = estimable_columns(x, free, order_of_dropping(problem.intercept, ~free))
    try:
        return with_design_effects(_refit(estimate, data.with_columns(kept), kept))
    except ValueError:  # What is left is refused as a user's data would be: too few clusters, say.
        return None


def _refit(estimate: Estimate, data: Data, kept: Array) -> Estimate:
    """Fit fewer rows and the columns ``kept``, under the penalty of the full fit."""
    less, tuning = make_design(data), estimate.tuning
    if tuning is None:
        return fitted(estimate.method, less)
    old = tuning.penalty
    scale = np.diag((diagonal(old.scale) * estimate.design.size)[kept] / less.size)
    centre = None if old.centre is None else old.centre[kept]
    penalty = Penalty(less.problem, scale, old.weight[kept], centre, old.family)
    return penalized(less, estimate.method, replace(tuning, penalty=penalty))
