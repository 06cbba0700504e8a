"""Decides whether a maximum of Firth's objective must be checked from other starting points.

Restarts are costly, and most fits have only one maximum. Where a higher one lies nearby, the
objective is already far from concave at the one in hand. In the terms of ``rowwise_firth.py``, B is
then a large share of A in some free direction. Cheap bounds settle most cases, and the exact
curvature is computed only for the rest.

The constants were chosen on simulated data, and ``benchmarks/maxima.py`` checks them on other data.
"""

import numpy as np

from .. import progress
from ..arrays import Array, blocks, invert, positive_definite, solve
from ..rows.arrow import Levels
from ..rows.sample import Sample
from .firth import Firth
from .leverage import Leverage
from .rowwise import Rowwise

_LEAST_CONVEXITY = 0.4
# The curvature cannot see a row whose weight is near 0, although a cheap move might give it weight
# again. Such a row shows itself by a linear predictor with at least this variance.
_LOOSE = 20.0
# If the offsets differ by this much, they alone can leave rows without weight.
_WIDE_OFFSETS = 15.0
# Beyond this the exact curvature of a full matrix costs more than the search that it might save.
_MOST_COLUMNS = 200


def in_doubt(
    objective: Firth, likelihood: Rowwise, beta: Array, normals: Array | None, which: Array | None
) -> Array:
    """For each maximum in ``beta``, whether resting det H on other rows may give a higher one."""
    sample, doubtful = objective.sample, np.ones(len(beta), dtype=bool)
    which = np.zeros(len(beta), dtype=np.intp) if which is None else which
    if levels := objective.levels:
        for run in objective.runs(len(beta), full=False):
            held = None if normals is None else normals[run]
            weight, rows = likelihood.weights(beta[run], which[run])
            leverage = Leverage(levels, weight, rows, objective.padding_of(which[run]))
            doubtful[run] = _by_level(leverage, levels, held)
    elif len(beta) and len(sample.chunks) > 1:
        # B is at most ½ max(x' H⁻¹ x) H, which settles most long data in one pass.
        inverse = invert(objective.likelihood.evaluate(beta, which, doubtful).curvature)
        spread = sample.longest_row * np.abs(inverse).sum(axis=2).max(axis=1)
        doubtful = spread > 2 * _LEAST_CONVEXITY
    unsettled = np.flatnonzero(doubtful)
    for run in blocks(len(unsettled), len(sample.x) + beta.shape[1] ** 2, 2**16):
        k = unsettled[run]
        held = None if normals is None else normals[k]
        doubtful[k] = _in_full(objective, likelihood, beta[k], which[k], held)
        progress.advance()
    return doubtful


def _by_level(leverage: Leverage, levels: Levels, normals: Array | None) -> Array:
    """Decide by bounds that need no full matrix. Those in doubt then go to ``_in_full``."""

    mobility = leverage.spread
    if normals is not None and normals.shape[1] == 1:
        across = leverage.information.solve(normals)[:, 0]
        variance = (across * normals[:, 0]).sum(axis=1, keepdims=True)
        mobility = mobility - levels.predictor(across) ** 2 / variance
    concave = leverage.margin(_LEAST_CONVEXITY).pivots.min(axis=1) > 0
    return ~(concave & (mobility.max(axis=1) < _LOOSE))


def _in_full(
    objective: Firth, likelihood: Rowwise, beta: Array, which: Array, normals: Array | None
) -> Array:
    """Decide by a lower bound on the curvature, and where that does not settle it, by the exact
    one.
    """
    sample = objective.sample
    weight, rows = likelihood.weights(beta, which)
    information = sample.gram(weight)
    inverse = invert(information)
    spread = mobility = sample.quadratic(inverse)
    if spread.max() < 2 * _LEAST_CONVEXITY:
        return np.zeros(len(beta), dtype=bool)
    if normals is not None and spread.max() > _LOOSE:
        across = normals @ inverse
        fixed = across.swapaxes(1, 2) @ solve(across @ normals.swapaxes(1, 2), across)
        mobility = sample.quadratic(inverse - fixed)
    doubtful = mobility.max(axis=1) > _LOOSE
    if sample.offset is not None and np.ptp(sample.offset) > _WIDE_OFFSETS:
        doubtful |= spread.max(axis=1) > 2 * _LEAST_CONVEXITY
    if doubtful.all():
        return doubtful

    centred, concave = rows.centred, weight * (1 + rows.variance * spread)
    margin = sample.gram(_LEAST_CONVEXITY * concave - 2 * weight * spread * centred**2)
    if not sample.levels:
        margin += _coupling_by_column(sample, information, weight * centred)
    k = np.flatnonzero(~doubtful & ~positive_definite(margin, normals))
    doubtful[k] = True
    if len(k) and (sample.levels or beta.shape[1] <= _MOST_COLUMNS):
        exact = objective.evaluate(beta[k], which[k], doubtful[k]).curvature
        margin = exact - (1 - _LEAST_CONVEXITY) * sample.gram(concave[k])
        doubtful[k] = ~positive_definite(margin, None if normals is None else normals[k])
    return doubtful


def _coupling_by_column(sample: Sample, information: Array, slope: Array) -> Array:
    """A lower bound on the coupling, which is nearly all of it for rare indicators.

    In columns that are orthonormal under the weights, the coupling is a sum of squares over their
    pairs. This is the part from each column with itself.
    """
    parts = np.zeros_like(information)
    try:
        orthonormal = np.linalg.inv(np.linalg.cholesky(information))
    except np.linalg.LinAlgError:
        return parts
    for chunk in sample.chunks:
        for run in blocks(len(slope), chunk.xt.size, 2**15):
            columns = orthonormal[run] @ chunk.xt
            columns *= columns
            columns *= slope[run, None, chunk.rows]
            parts[run] += columns @ chunk.xt.T
    return 2 * parts.swapaxes(1, 2) @ parts
