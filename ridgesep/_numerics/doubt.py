"""Whether a maximum of Firth's objective needs a second look, in the notation of ``firth``.

Where a higher maximum lies nearby, the objective is already far from concave at the one in hand: in
some free direction B is a large share of A. The test is exact only where a bound does not settle
it. ``benchmarks/maxima.py`` checks the two constants on other data than chose them.
"""

import numpy as np

from . import progress
from .arrays import Array, blocks, invert, positive_definite, product, solve, times
from .firth import Firth
from .levels import Levels
from .likelihood import loglikelihood, moments

_LEAST_CONVEXITY = 0.4
# The curvature cannot see a row far from π = ½ that costs little to bring there. Its predictor has
# at least this variance in the free directions.
_LOOSE = 20.0


def in_doubt(objective: Firth, beta: Array, normals: Array | None) -> Array:
    """For each row of ``beta``, whether a swap of rows in det H may lead higher."""
    sample, doubtful = objective.sample, np.ones(len(beta), dtype=bool)
    if levels := objective.levels:
        for run in objective.runs(len(beta), full=False):
            held = None if normals is None else normals[run]
            doubtful[run] = _by_level(objective, levels, beta[run], held)
    elif len(beta) and len(sample.chunks) > 1:
        # B is at most ½ max(x' H⁻¹ x) H, which settles most long data in one pass.
        inverse = invert(loglikelihood(sample, beta).curvature)
        spread = sample.longest_row * np.abs(inverse).sum(axis=2).max(axis=1)
        doubtful = spread > 2 * _LEAST_CONVEXITY
    rows = np.flatnonzero(doubtful)
    for run in blocks(len(rows), len(sample.x) + beta.shape[1] ** 2, 2**16):
        k = rows[run]
        doubtful[k] = _in_full(objective, beta[k], None if normals is None else normals[k])
        progress.advance()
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
    sample = objective.sample
    rows = moments(sample.predictor(beta))
    weight = objective.counts.trials * rows.variance
    inverse = invert(sample.gram(weight))
    spread = mobility = sample.quadratic(inverse)
    if not spread.max() > 2 * _LEAST_CONVEXITY:
        return np.zeros(len(beta), dtype=bool)
    if normals is not None and spread.max() > _LOOSE:
        across = normals @ inverse
        fixed = across.swapaxes(1, 2) @ solve(across @ normals.swapaxes(1, 2), across)
        mobility = sample.quadratic(inverse - fixed)
    doubtful = mobility.max(axis=1) > _LOOSE

    # The coupling is a sum of squares. One of them, that of the row with the greatest spread, is
    # nearly all of it if a single exposure is rare.
    centred, concave = rows.centred, weight * (1 + rows.variance * spread)
    margin = sample.gram(_LEAST_CONVEXITY * concave - 2 * weight * spread * centred**2)
    toward = times(inverse, sample.x[spread.argmax(axis=1)]) / np.sqrt(spread.max(axis=1))[:, None]
    part = product(weight * centred * sample.linear(toward) ** 2, sample.x)
    margin += 2 * part[:, :, None] * part[:, None, :]
    if len(k := np.flatnonzero(~doubtful & ~positive_definite(margin, normals))):
        margin = objective.at(beta[k]).curvature - (1 - _LEAST_CONVEXITY) * sample.gram(concave[k])
        doubtful[k] = ~positive_definite(margin, None if normals is None else normals[k])
    return doubtful
