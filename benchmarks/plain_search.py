"""Firth's local maxima by BFGS from many starts at once. It shares no code with the package."""

import numpy as np


def objective(x: np.ndarray, y: np.ndarray, beta: np.ndarray) -> tuple[np.ndarray, ...]:
    """The value, the gradient and the information at each row of ``beta``."""
    n, p = x.shape
    pairs = (x[:, :, None] * x[:, None, :]).reshape(n, p * p)
    eta = beta @ x.T
    small = np.exp(-np.abs(eta))
    weight, risk = small / (1 + small) ** 2, np.where(eta > 0, 1, small) / (1 + small)
    information = (weight @ pairs).reshape(-1, p, p)
    sign, logdet = np.linalg.slogdet(information)
    # Nearer to singular than this, the determinant is rounding error.
    sound = (sign > 0) & (logdet > np.log(np.einsum("kii->ki", information)).sum(axis=1) - 25 - p)
    sound &= logdet > -500
    information[~sound] = np.eye(p)
    leverage = weight * (np.linalg.inv(information).reshape(-1, p * p) @ pairs.T)
    value = eta @ y - (np.maximum(eta, 0) + np.log1p(small)).sum(axis=1) + logdet / 2
    return np.where(sound, value, -np.inf), (y - risk + leverage * (0.5 - risk)) @ x, information


def climb(
    x: np.ndarray, y: np.ndarray, start: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where each start ends, and its value there. Only the ``free`` coefficients move."""
    beta, eye = start.copy(), np.eye(x.shape[1])
    value, gradient, information = objective(x, y, beta)
    both = free[:, :, None] & free[:, None, :]
    inverse = np.linalg.inv(np.where(both, information + 0.1 * eye, eye)) * both
    k, share = np.flatnonzero(np.isfinite(value)), np.ones(len(beta))
    for _ in range(150):
        step = np.einsum("kij,kj->ki", inverse[k], gradient[k])
        step *= (share[k] / np.maximum(1, np.abs(step).max(axis=1) / 2))[:, None]
        promise = (step * gradient[k]).sum(axis=1)
        k, step, promise = (a[promise > 1e-6] for a in (k, step, promise))
        if not len(k):
            break
        there, slope, _ = objective(x, y, beta[k] + step)
        good = there > value[k] + 1e-3 * promise
        share[k] = np.where(good, np.minimum(1, 4 * share[k]), share[k] / 4)
        moved, step, change = k[good], step[good], (gradient[k] - slope)[good]
        beta[moved] += step
        value[moved], gradient[moved] = there[good], slope[good]
        bend = (step * change).sum(axis=1)
        scaled = step * np.where(bend > 1e-12, 1 / bend, 0)[:, None]
        left = eye - scaled[:, :, None] * change[:, None, :]
        updated = left @ inverse[moved] @ left.swapaxes(1, 2) + scaled[:, :, None] * step[:, None]
        inverse[moved] = updated * np.where(bend > 1e-12, 1, 2)[:, None, None]
    return beta, value


def scatter(
    x: np.ndarray, centre: np.ndarray, free: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A random start for each row of ``centre``, whose fixed coefficients it keeps.

    It is a multiple of the centre plus noise, moved so that some rows have logits near 0. Rows of
    high leverage are the likeliest to be among those.
    """
    (k, p), n = centre.shape, len(x)
    noise = rng.normal(size=(k, p)) * rng.choice([0.3, 1, 3], (k, 1))
    beta = np.where(free, centre * rng.choice([0, 1, 1, 2, 3], (k, 1)) + noise, centre)
    leverage = (np.linalg.qr(x)[0] ** 2).sum(axis=1)
    held = rng.random((k, n)) < np.minimum(leverage, 0.5) * rng.choice([0, 0.5, 1, 1], (k, 1))
    rows = x * held[:, :, None] * free[:, None, :]
    miss = rng.normal(0, 2, (k, n)) - beta @ x.T
    normal = rows.swapaxes(1, 2) @ rows + 0.01 * np.eye(p)
    return beta + np.linalg.solve(normal, rows.swapaxes(1, 2) @ miss[:, :, None])[:, :, 0]


def challenge(
    x: np.ndarray, y: np.ndarray, estimate: np.ndarray, limits: np.ndarray, starts: int
) -> tuple[float, np.ndarray]:
    """How far the search gets above the estimate, and above the cut-off at or beyond each limit.

    The highest point at or beyond a limit is a maximum either on the limit or with no constraint.
    Each limit gets ``starts`` starts, and the estimate three times as many.
    """
    rng, p = np.random.default_rng(0), x.shape[1]
    unit = np.array([np.median(np.abs(column[column != 0])) for column in x.T])
    x, estimate, limits = x / unit, estimate * unit, limits * unit[:, None]
    fixed = np.repeat(np.eye(p, dtype=bool), 2 * starts, axis=0)
    centre = np.where(fixed, limits.repeat(starts)[:, None], estimate)
    with np.errstate(all="ignore"):
        beta, value = climb(x, y, scatter(x, centre, ~fixed, rng), ~fixed)
        on_limit = value.reshape(p, 2, starts)
        best = beta[np.arange(2 * p) * starts + on_limit.argmax(axis=2).ravel()]
        free = np.ones((3 * starts + 2 * p, p), dtype=bool)
        loose = scatter(x, np.tile(estimate, (3 * starts, 1)), free[2 * p :], rng)
        beta, value = climb(x, y, np.vstack([best, loose]), free)
        ours = objective(x, y, estimate[None])[0][0]
    beyond = (beta[:, :, None] - limits) * [-1, 1] > 0
    outside = np.where(beyond, value[:, None, None], -np.inf).max(axis=0)
    return value.max() - ours, np.maximum(on_limit.max(axis=2), outside) - (ours - 1.920729410347)
