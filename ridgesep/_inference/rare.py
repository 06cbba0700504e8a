"""Firth's estimates, limits and p-values for many rare exposures at once."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._design.problems.design import Design, make_design
from .._design.problems.exposures import Exposure
from .._numerics.arrays import Array
from .._numerics.profile import search
from .._numerics.profile.bundle import Column, fit_bundle
from .._numerics.profile.mixture import Mixture
from .._numerics.rows.sample import Counts

# Each model is evaluated in the others' exposed rows too, so a bundle has few of those.
_SHARE_OF_ROWS, _ROWS_AT_NO_COST = 0.25, 500
# The counts of a bundle take at most so many numbers.
_MOST_COUNTS = 2**22
# Values that differ more than this may be outliers, whose search a bundle does not make.
_WIDEST_RATIO = 10.0


def rare_exposures(exposures: Sequence[Exposure], alpha: float) -> dict[Exposure, Array]:
    """A row of four numbers for each exposure that a bundle settles. The others are left out."""
    found: dict[Exposure, Array] = {}
    for adjusters in dict.fromkeys(exposure.adjusters for exposure in exposures):
        own = [e for e in exposures if e.adjusters is adjusters and _is_rare(e)]
        if len(own) < 2 or adjusters.study.kind != "independent":
            continue
        design = make_design(adjusters)
        problem = design.problem
        if problem.dependent() or problem.firth.contested or np.isnan(problem.firth.maximum.value):
            continue
        for some in _bundles(design, own):
            table = _solve(design, list(some.values()), alpha)
            found |= {
                e: row[None] for e, row in zip(some, table, strict=True) if np.isfinite(row).all()
            }
    return found


def _is_rare(exposure: Exposure) -> bool:
    sizes = np.abs(1.0 * exposure.values[exposure.values != 0])
    return (
        len(exposure.names) == 1
        and 0 < len(sizes) <= len(exposure.values) / 2
        and sizes.max() <= _WIDEST_RATIO * sizes.min()
    )


def _bundles(design: Design, exposures: list[Exposure]) -> Iterator[dict[Exposure, Column]]:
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


def _solve(design: Design, columns: list[Column], alpha: float) -> Array:
    """Estimate, lower limit, upper limit and p-value; NaN where a fit must be made by itself."""
    bundle = fit_bundle(design.problem, columns)
    mixtures = [Mixture(bundle, np.eye(bundle.maximum.beta.shape[1]))]
    table, rows = np.full((len(columns), 4), np.nan), np.flatnonzero(~bundle.doubtful)
    table[:, 0] = bundle.maximum.beta[:, -1] / bundle.unit
    both = np.vstack([bundle.contrasts(rows, -1.0), bundle.contrasts(rows)])
    table[rows, 1:3] = search.limits(mixtures, both, alpha)[0].reshape(2, -1).T * [-1, 1]
    tail = search.tails(mixtures, bundle.contrasts(rows), np.zeros(len(rows)))[0]
    table[rows, 3] = np.minimum(2 * np.abs(tail), 1.0)
    table[bundle.doubtful] = np.nan
    return table
