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

_MOST_POINTS, _MOST_REFITS = 2000, 200
_FEWEST_FOR_CURVE, _MOST_GROUPS, _EVENTS_PER_GROUP = 8, 10, 5


@dataclass(frozen=True, eq=False)
class Calibration:
    """Each cell's risk, outcome and weight; ``groups`` as rows of risk, share, lower and upper."""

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
        curve = _smooth(levels, mass, np.bincount(level, weight * y), points)
    return Calibration(risk, y, weight, np.array(groups), curve)


def _smooth(levels: Array, mass: Array, events: Array, points: int) -> Array:
    """Lowess takes no weights, so it gets slices of equal weight: as a rule, single subjects."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    total, cuts = np.append(0, mass.cumsum()), np.linspace(0, mass.sum(), points + 1)
    x, y = (
        np.diff(np.interp(cuts, total, np.append(0, sums.cumsum()))) / cuts[1]
        for sums in (mass * levels, events)
    )
    # A window must reach beyond the commonest risk. Robust steps would discard the rarer outcome.
    span = min(1.0, max(2 / 3, mass.max() / mass.sum() + 0.2))
    with np.errstate(all="ignore"):
        curve = lowess(y, x.round(10), frac=span, it=0, delta=np.ptp(x) / 200)
    return curve.clip(0, 1)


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
