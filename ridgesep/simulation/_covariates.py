"""The 15 covariates of Šinkovec, Geroldinger, Heinze and Blagus (2020), section 3.

Each is a transformation of one coordinate of a correlated standard normal vector. The paper
caps a continuous covariate at the third quartile plus five interquartile ranges "of the
corresponding distribution". We take the quartiles of the population, not of the sample, so that
rows stay independent; that reading reproduces the means in the paper's covariate table.
"""

from collections.abc import Callable
from functools import cache
from threading import Lock

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import qmc

Array = NDArray[np.floating]

N_COVARIATES = 15
NOISE = frozenset({3, 4, 5, 6, 7})
EFFECTS = {2: 0.693, 8: 0.347, 10: 0.693, 11: 0.347, 12: 0.036, 13: 0.003, 14: 0.004, 15: 0.036}

_SOBOL_LOCK = Lock()  # SciPy 1.11 loads its Sobol tables in a way that two threads can corrupt

_CORRELATIONS = {
    1: {2: 0.5, 6: 0.5, 12: 0.5},
    2: {6: 0.3, 11: -0.3},
    3: {4: 0.3, 11: -0.5},
    4: {7: 0.5, 13: -0.3},
    6: {9: 0.5, 13: 0.5, 14: 0.3},
    9: {13: 0.3, 14: 0.3},
    10: {13: -0.5, 14: -0.3},
    11: {12: 0.3, 13: 0.3},
    13: {14: 0.5},
}


def _capped(transform: Callable[[Array], Array]) -> Callable[[Array], Array]:
    first, third = transform(ndtri(np.array([0.25, 0.75])))
    cap = third + 5 * (third - first)
    return lambda z: np.minimum(transform(z), cap)


_age = _capped(lambda z: np.trunc(10 * z + 55))

_TRANSFORMS: dict[int, Callable[[Array], Array]] = {
    1: lambda z: 1.0 * (z < 0.84),
    2: lambda z: 1.0 * (z < -0.35),
    3: _capped(lambda z: np.exp(0.4 * z + 3)),
    4: _capped(lambda z: np.exp(0.5 * z + 1.5)),
    5: _capped(lambda z: 0.01 * np.trunc(100 * (z + 4) ** 2)),
    6: _age,
    7: _age,
    8: lambda z: 1.0 * (z < 0),
    9: lambda z: 1.0 * (z < 0),
    10: lambda z: 1.0 * (z >= -1.2) + (z >= 0.75),
    11: lambda z: 1.0 * (z >= 0.5) + (z >= 1.5),
    12: _age,
    13: _capped(lambda z: np.trunc(np.maximum(0, 100 * np.exp(z) - 20))),
    14: _capped(lambda z: np.trunc(np.maximum(0, 80 * np.exp(z) - 20))),
    15: _age,
}


@cache
def _cholesky() -> Array:
    sigma = np.eye(N_COVARIATES)
    for i, partners in _CORRELATIONS.items():
        for j, value in partners.items():
            sigma[i - 1, j - 1] = sigma[j - 1, i - 1] = value
    return np.linalg.cholesky(sigma)


def covariates(normals: Array) -> Array:
    """Turn K columns of independent standard normal values into the first K covariates."""
    K = normals.shape[1]
    z = normals @ _cholesky()[:K, :K].T
    return np.column_stack([_TRANSFORMS[k + 1](z[:, k]) for k in range(K)])


@cache
def population() -> Array:
    """Rows that stand for the covariates' distribution, for taking means over it.

    Unscrambled Sobol points need no seed, so a scenario's intercept is a constant.
    """
    power = 16
    with _SOBOL_LOCK:
        points = qmc.Sobol(N_COVARIATES, scramble=False).random_base2(power)
    return covariates(ndtri(points + 0.5 ** (power + 1)))
