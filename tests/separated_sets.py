"""Small random data sets, most of them separated, and their diagnosis by ridgesep."""

import numpy as np

from ridgesep import RidgeLogit


def draw(seed):
    """An intercept with binary, ordinal, rounded or factor columns, and the outcome."""
    rng = np.random.default_rng(seed)
    n, p = rng.integers(8, 45), rng.integers(2, 8)
    x = rng.random((n, p)) < rng.uniform(0.1, 0.5, p)
    if seed % 4 == 1:
        x = x * rng.integers(1, 4, (n, p))
    elif seed % 4 == 2:
        x = np.column_stack([x[:, 1:], rng.normal(size=n).round(1)])
    elif seed % 4 == 3:
        level = np.eye(p)[rng.integers(p, size=n)][:, 1:]
        x = np.column_stack([level, x[:, 0], level[:, :2] * x[:, :1]])
    y = x @ rng.normal(0, 2, x.shape[1]) + rng.logistic(size=n) > 0
    y[:2] = False, True
    return np.column_stack([np.ones(n), x[:, np.ptp(x * 1.0, axis=0) > 0]]), y * 1.0


def diagnose(x, y):
    """As ``plain.separation``: the separated rows, and the direction of each column."""
    result = RidgeLogit(y, x).fit(lam=1)
    found, names = result.separation, list(result.params.index)
    return list(found.rows), {names.index(name): way for name, way in found.directions.items()}
