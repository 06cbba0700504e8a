"""Solves many of a screen's Firth fits at once, where they have nearly all their rows in common.

That is so for rare exposures, and for many outcomes in one design. ``_numerics/profile/bundle.py``
explains how. A model that this cannot settle is left out of the answer, and the caller fits it
alone.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from ..._design.problems.design import Design, make_design
from ..._design.problems.screen_model import Exposure, Response
from ..._numerics.arrays import Array
from ..._numerics.profile import search
from ..._numerics.profile.bundle import Bundle, Column, fit_bundle
from ..._numerics.profile.mixture import Mixture
from ..._numerics.rows.inestimable import find_lost
from ..._numerics.rows.sample import Counts
from ..._numerics.solver.newton import maximize
from ..._numerics.solver.problem import Problem

# Each model of a bundle is also evaluated in the other models' exposed rows. So those may be at
# most this share of the shared rows, or this many.
_SHARE_OF_ROWS, _ROWS_AT_NO_COST = 0.25, 500
# The counts of a bundle take at most so many numbers.
_MOST_COUNTS = 2**22
# Values that differ more than this may be outliers, whose search a bundle does not make.
_WIDEST_RATIO = 10.0


class Settled(NamedTuple):
    """The estimate, limits and p-value of each of an exposure's columns, and the design that its
    bundle shared.
    """

    numbers: Array
    design: Design


def rare_exposures(exposures: Sequence[Exposure], alpha: float) -> dict[Exposure, Settled]:
    """The results of those exposures that a bundle can settle."""
    found: dict[Exposure, Settled] = {}
    for adjusters in dict.fromkeys(exposure.adjusters for exposure in exposures):
        own = [e for e in exposures if e.adjusters is adjusters and _is_rare(e)]
        if len(own) < 2 or not adjusters.study.is_simple:
            continue
        design = make_design(adjusters)
        problem = design.problem
        if problem.dependent() or problem.firth.contested or np.isnan(problem.firth.maximum.value):
            continue
        for some in _bundles(design, own):
            table = _solve(fit_bundle(problem, list(some.values())), alpha)
            found |= _settled(some, table[:, None], design)
    return found


def many_outcomes(models: Sequence[Exposure], alpha: float) -> dict[Exposure, Settled]:
    """As ``rare_exposures``. Outcomes are only other counts in the rows of one design."""
    groups: dict[Exposure, dict[Exposure, Response]] = {}
    for model in models:
        if model.response and model.response.within:
            groups.setdefault(model.response.within, {})[model] = model.response
    found: dict[Exposure, Settled] = {}
    for whole, own in groups.items():
        if len(own) < 2 or not whole.adjusters.study.is_simple:
            continue
        design = whole.design()
        problem, size = design.problem, len(design.problem.sample.x)
        if problem.dependent() or problem.firth_objective.tamings or len(own) * size > _MOST_COUNTS:
            continue
        each = [
            [np.bincount(design.group[response.rows], row, size) for row in model.subjects]
            for model, response in own.items()
        ]
        counts = Counts(*np.array(each).swapaxes(0, 1))
        tables = [_solve(_of_outcomes(problem, counts, j), alpha) for j in whole.columns]
        found |= _settled(own, np.stack(tables, axis=1), design)
    return found


def _settled(models: Iterable[Exposure], tables: Array, design: Design) -> dict[Exposure, Settled]:
    pairs = zip(models, tables, strict=True)
    return {model: Settled(table, design) for model, table in pairs if np.isfinite(table).all()}


def _of_outcomes(problem: Problem, counts: Counts, column: int) -> Bundle:
    """Fit many outcomes as a bundle.

    A bundle reports its last coefficient. So the orthonormal columns are rotated until the last one
    stands for ``column``.
    """
    wanted = problem.basis[column] @ problem.whitening
    turn = np.linalg.qr(wanted[:, None], mode="complete")[0][:, ::-1]
    turn *= np.sign(wanted @ turn[:, -1])
    sample = problem.sample.whitened(problem.whitening @ turn)
    lost = find_lost(sample, counts.trials)
    objective = problem.family.firth(sample, counts, lost.padding if lost else None)
    start = np.tile(problem.start, (len(counts.events), 1))
    risk = (counts.events.sum(axis=1) + 0.5) / (counts.trials.sum(axis=1) + 1)
    share = problem.sample.counts.events.sum() / problem.sample.subjects
    start[:, problem.intercept] += logit(risk) - logit(share)
    found = maximize(objective, start @ problem.triangle.T @ turn)
    sure = np.isfinite(found.value)
    sure[lost.rows if lost else []] = False
    with np.errstate(all="ignore"):
        sure[sure] = ~objective.in_doubt(found.beta[sure], None, np.flatnonzero(sure))
    unit = np.full(len(start), 1 / np.linalg.norm(wanted))
    return Bundle(objective, found, np.ones(1), unit=unit, doubtful=~sure)


def _is_rare(exposure: Exposure) -> bool:
    sizes = np.abs(1.0 * exposure.values[exposure.values != 0])
    return (
        len(exposure.names) == 1
        and 0 < len(sizes) <= len(exposure.values) / 2
        and sizes.max() <= _WIDEST_RATIO * sizes.min()
    )


def _bundles(design: Design, exposures: list[Exposure]) -> Iterator[dict[Exposure, Column]]:
    """Split the exposures into bundles that are small enough."""
    shared = len(design.problem.sample.x)
    room = max(_SHARE_OF_ROWS * shared, _ROWS_AT_NO_COST)
    some, copies = dict[Exposure, Column](), 0
    for exposure in exposures:
        some[exposure] = column = _column(design, exposure)
        copies += len(column.rows)
        if copies > room or len(some) * shared > _MOST_COUNTS or exposure is exposures[-1]:
            yield some
            some, copies = {}, 0


def _column(design: Design, exposure: Exposure) -> Column:
    data, size = design.data, len(design.problem.sample.x)
    keep = slice(None) if exposure.keep is None else exposure.keep
    group, values = design.group[keep], 1.0 * exposure.values[:, 0]
    counts = [(count * data.weights)[keep] for count in (data.events, data.trials)]
    exposed = values != 0
    # A complex number sorts by its two parts, which merges equal rows.
    cells, cell = np.unique(group[exposed] + 1j * values[exposed], return_inverse=True)
    return Column(
        Counts(*(np.bincount(group, count * ~exposed, size) for count in counts)),
        cells.real.astype(np.intp),
        cells.imag,
        Counts(*(np.bincount(cell, count[exposed]) for count in counts)),
    )


def _solve(bundle: Bundle, alpha: float) -> Array:
    """Estimate, lower limit, upper limit and p-value; NaN where a fit must be made by itself."""
    mixtures = [Mixture(bundle, np.eye(bundle.maximum.beta.shape[1]))]
    table, rows = np.full((len(bundle.unit), 4), np.nan), np.flatnonzero(~bundle.doubtful)
    table[:, 0] = bundle.maximum.beta[:, -1] / bundle.unit
    down, up = bundle.contrasts(rows, -1.0), bundle.contrasts(rows)
    table[rows, 1:] = search.limits_and_pvalues(mixtures, down, up, alpha)
    table[bundle.doubtful] = np.nan
    return table
