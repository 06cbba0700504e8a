"""A subject's held-out linear predictor without a refit, from two terms of a Taylor series.

Let V be the inverse of the penalized information. For subject i, with the row x, let w = π(1 − π),
q = x'Vx and k = −(y − π)/(1 − wq). Leaving the subject out moves its linear predictor by about

    k q − k² Σ_{j≠i} w_j (1 − 2π_j) (x_j'Vx)³ / (2 (1 − wq)).

The sum is a cubic form in x, so for all subjects together it costs rows × columns³, and not the
square of the rows.
"""

import numpy as np

from .._numerics.arrays import Array, blocks, dot, invert
from .._numerics.logistic import moments
from .._numerics.objectives.objective import Objective
from .._numerics.rows.sample import Sample

# A subject gets a true refit if its leverage wq, the first term or the second term exceeds its
# limit here.
_LEVERAGE, _FIRST, _SECOND = 0.2, 0.4, 0.01


def held_out(
    objective: Objective, full: Array, row: Array, outcome: Array, copies: Array
) -> tuple[Array, Array]:
    """The held-out linear predictor of each subject, and which of them need a true refit.

    A subject's ``copies`` are left out with it. A prediction also needs a refit if it is so near ½
    that the series cannot tell on which side it lies.
    """
    sample = objective.sample
    inverse = invert(objective.at(full).curvature)[0]
    eta = sample.predictor(full)[0]
    rows, pull = moments(eta), sample.x @ inverse
    skew = -2 * rows.centred * rows.variance
    q = dot(pull, sample.x)[row]
    cubes = _cubes(sample, inverse, pull, skew * sample.counts.trials)[row]
    with np.errstate(all="ignore"):
        rest = 1 - copies * rows.variance[row] * q
        k = copies * (rows.centred[row] + 0.5 - outcome) / rest
        first, second = k * q, k * k * (cubes - copies * skew[row] * q**3) / (2 * rest)
        held = eta[row] + first - second
        sound = (rest > 1 - _LEVERAGE) & (np.abs(first) < _FIRST) & (np.abs(second) < _SECOND)
        return held, ~(sound & (np.abs(held) > np.abs(first) ** 3))


def _cubes(sample: Sample, inverse: Array, pull: Array, weight: Array) -> Array:
    """Σ_j weight_j (x_j'Vx)³ for each row x, from a few slices of the tensor at a time."""
    m, p = sample.x.shape
    total = np.zeros(m)
    for run in blocks(p, m + p * p, 2**22):
        slices = inverse @ sample.gram(pull.T[run] * weight) @ inverse
        total += np.einsum("aj,ja->j", sample.quadratic(slices), sample.x[:, run])
    return total
