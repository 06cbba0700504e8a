"""The numbers behind the calibration and stability plots.

Subjects with the same covariates stay together. Within such a pattern the events always get the
lower held-out risks, since their refits lack an event, and to part them would draw that artefact.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit
from statsmodels.stats.proportion import proportion_confint

from ..._numerics.arrays import Array, blocks
from .assessment import Assessment, predictors
from .resampling import Cells

_MOST_POINTS, _MOST_REFITS = 2000, 200
_FEWEST_FOR_CURVE, _MOST_GROUPS, _EVENTS_PER_GROUP = 8, 10, 5
# The curve ends at the fifth subject from each end, and skips a gap of this share of its length.
_CURVE_POINTS, _SUBJECTS_AT_END, _WIDEST_GAP = 60, 5, 0.3


@dataclass(frozen=True, eq=False)
class Calibration:
    """Each cell's risk, outcome and weight; ``groups`` as rows of risk, share, lower and upper.

    ``curve`` has such rows too, with NaN where it is not drawn.
    """

    risk: Array
    outcome: Array
    weight: Array
    groups: Array
    curve: Array | None


def calibration(found: Assessment) -> Calibration:
    cells, seen = found.cells, ~np.isnan(found.risk)
    y, weight, sampling = cells.outcome[seen], cells.weight[seen], cells.sampling[seen]
    key = (cells.pattern * (cells.label.max() + 1) + cells.label)[seen]
    pattern = np.unique(key, return_inverse=True)[1]
    risk = (np.bincount(pattern, weight * found.risk[seen]) / np.bincount(pattern, weight))[pattern]
    levels, level = np.unique(risk.round(12), return_inverse=True)
    mass = np.bincount(level, weight)

    count = int(np.clip(cells.rarer[0] // _EVENTS_PER_GROUP, 3, _MOST_GROUPS))
    middle = (mass.cumsum() - mass / 2) / mass.sum()
    group = level if len(levels) <= count else (count * middle).astype(int)[level]
    groups = []
    for own in (group == g for g in np.unique(group)):
        w = weight[own] / weight[own].sum()
        share = min(w @ y[own], 1.0)
        size = weight[own].sum() / (w @ sampling[own])
        if cells.cluster is not None:
            sums = np.bincount(cells.cluster[seen][own], w * (y[own] - share))
            if sums @ sums > 1e-20:
                size = min(size, share * (1 - share) / (sums @ sums))
        limits = proportion_confint(share * size, size, method="wilson")
        groups.append([w @ risk[own], share, *limits])
    curve = None
    if len(levels) >= _FEWEST_FOR_CURVE:
        points = int(np.clip(round(cells.number[seen].sum()), _FEWEST_FOR_CURVE, _MOST_POINTS))
        curve = _curve(cells, seen, risk, *_smooth(levels, mass, points))
        if np.isnan(curve[:, 1]).all():
            curve = None
    return Calibration(risk, y, weight, np.array(groups), curve)


def _smooth(levels: Array, mass: Array, points: int) -> tuple[Array, Array]:
    """The risks at which to draw the lowess curve, and the half-width of its window at each.

    Both come from slices of equal weight: as a rule, single subjects. Beyond the last few subjects
    the curve would be a line drawn through one or two outcomes, so it stops there. In a wide gap
    between subjects the half-width is NaN.
    """
    total, cuts = np.append(0, mass.cumsum()), np.linspace(0, mass.sum(), points + 1)
    x = np.diff(np.interp(cuts, total, np.append(0, (mass * levels).cumsum()))) / cuts[1]
    beyond = int(np.clip(points // 10, 1, _SUBJECTS_AT_END)) - 1
    grid = np.linspace(x[beyond], x[-1 - beyond], _CURVE_POINTS)
    # A window must reach beyond the commonest risk.
    span = min(1.0, max(2 / 3, mass.max() / mass.sum() + 0.2))
    distances = np.sort(np.abs(x - grid[:, None]), axis=1)
    reach = distances[:, int(span * points + 1e-10) - 1]
    in_a_gap = distances[:, 0] > _WIDEST_GAP / 2 * np.ptp(grid) + 1e-12
    return grid, np.where(in_a_gap | (reach < 1e-12), np.nan, reach)


def _curve(cells: Cells, seen: Array, risk: Array, grid: Array, reach: Array) -> Array:
    """Rows of a risk, the smoothed share of events there, and its pointwise 95% limits.

    This is lowess without robust steps, which would discard the rarer outcome. That of statsmodels
    takes no weights and gives no variance. Each value is a weighted mean of the outcomes, and gets
    Wilson's interval for the number of subjects whose plain mean would be as precise.
    """
    y, weight, number = cells.outcome[seen], cells.weight[seen], cells.number[seen]
    rows = np.full((len(grid), 4), np.nan)
    rows[:, 0] = grid
    for k in np.flatnonzero(~np.isnan(reach)):
        distance = (risk - grid[k]) / reach[k]
        kernel = weight * np.maximum(1 - np.abs(distance) ** 3, 0) ** 3
        if not kernel.any():
            continue
        kernel /= kernel.sum()
        centre = kernel @ distance
        centred = distance - centre
        slope = kernel * centred / max(kernel @ centred**2, 1e-12)
        influence = kernel - centre * slope
        share = float(np.clip(influence @ y, 0, 1))
        size = 1 / (influence**2 / number).sum()
        if cells.cluster is not None:
            residual = y - kernel @ y - (slope @ y) * centred
            sums = np.bincount(cells.cluster[seen], influence * residual)
            if sums @ sums > 1e-20 and 0 < share < 1:
                size = min(size, share * (1 - share) / (sums @ sums))
        rows[k, 1:] = share, *proportion_confint(share * size, size, method="wilson")
    return rows


def stability(found: Assessment) -> tuple[Array, Array, Array]:
    """The model's risks, rising; some refits' risks; and the central 95% of all refits' risks."""
    rows = found.cells.first[np.unique(found.cells.pattern, return_index=True)[1]]
    own = predictors(found.params[None], found.data, rows)[0]
    shown = np.linspace(0, len(rows) - 1, min(len(rows), _MOST_POINTS)).round().astype(int)
    order = np.argsort(own)[shown]
    params = np.array([refit.params for refit in found.refits if not refit.failure])
    some = expit(predictors(params[:_MOST_REFITS], found.data, rows[order]))
    bands = [
        np.quantile(expit(predictors(params, found.data, rows[order[run]])), [0.025, 0.975], axis=0)
        for run in blocks(len(order), len(params), 2**20)
    ]
    return expit(own[order]), some, np.hstack(bands)
