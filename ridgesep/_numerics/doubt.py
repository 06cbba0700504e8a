"""Whether a maximum of Firth's objective needs a second look, in the notation of ``firth``.

Where a higher maximum lies nearby, the objective is already far from concave at the one in hand: in
some free direction B is a large share of A. The test is exact only where a bound does not settle
it. ``benchmarks/maxima.py`` checks the two constants on other data than chose them.
"""

import numpy as np

from .arrays import Array, invert, positive_definite, solve
from .firth import Firth
from .levels import Levels
from .likelihood import loglikelihood, moments

_LEAST_CONVEXITY = 0.4
# The curvature cannot see a row far from π = ½ that costs little to bring there. Its predictor has
# at least this variance in the free directions.
_LOOSE = 20.0


def in_doubt(objective: Firth, beta: Array, normals: Array | None) -> Array:
    """For each row of ``beta``, whether a swap of rows in det H may lead higher."""
    doubtful = np.ones(len(beta), dtype=bool)
    if levels := objective.levels:
        for run in objective.runs(len(beta), full=False):
            held = None if normals is None else normals[run]
            doubtful[run] = _by_level(objective, levels, beta[run], held)
    rows = np.flatnonzero(doubtful)
    for run in objective.runs(len(rows)):
        k = rows[run]
        doubtful[k] = _in_full(objective, beta[k], None if normals is None else normals[k])
    return doubtful


def _by_level(objective: Firth, levels: Levels, beta: Array, normals: Array | None) -> Array:
    """False only where ``_in_full`` would be."""
    leverage = objective.with_leverage(levels, beta, np.arange(len(beta)))[2]
    mobility = leverage.spread
    if normals is not None and normals.shape[1] == 1:
        across = leverage.information.solve(normals)[:, 0]
        variance = (across * normals[:, 0]).sum(axis=1, keepdims=True)
        mobility = mobility - levels.predictor(across) ** 2 / variance
    concave = leverage.margin(_LEAST_CONVEXITY).pivots.min(axis=1) > 0
    return ~(concave & (mobility.max(axis=1) < _LOOSE))


def _in_full(objective: Firth, beta: Array, normals: Array | None) -> Array:
    sample, trials = objective.sample, objective.counts.trials
    inverse = invert(loglikelihood(sample, beta).curvature)
    # B is at most ½ max(x' H⁻¹ x) H, which settles most large data sets.
    doubtful = sample.longest_row * np.abs(inverse).sum(axis=2).max(axis=1) > 2 * _LEAST_CONVEXITY
    if not doubtful.any():
        return doubtful
    spread = sample.quadratic(inverse)
    doubtful = spread.max(axis=1) > 2 * _LEAST_CONVEXITY
    if not doubtful.any():
        return doubtful
    variance = moments(sample.predictor(beta)).variance
    concave = sample.gram(trials * variance * (1 + variance * spread))
    margin = objective.at(beta).curvature - (1 - _LEAST_CONVEXITY) * concave
    if normals is not None and spread.max() > _LOOSE:
        across = normals @ inverse
        fixed = across.swapaxes(1, 2) @ solve(across @ normals.swapaxes(1, 2), across)
        spread = sample.quadratic(inverse - fixed)
    return doubtful & ((spread.max(axis=1) > _LOOSE) | ~positive_definite(margin, normals))
