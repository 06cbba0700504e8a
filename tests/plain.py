"""Slow, direct versions of the methods. They share no code with the package."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog, minimize, minimize_scalar
from scipy.special import expit, log_expit
from scipy.stats import norm


def loglike(beta, x, y, w=1.0, offset=0.0):
    eta = x @ beta + offset
    return np.sum(w * (y * log_expit(eta) + (1 - y) * log_expit(-eta)))


def information(beta, x, w=1.0, offset=0.0):
    eta = x @ beta + offset
    return x.T @ (x * (w * expit(eta) * expit(-eta))[:, None])


def scales(x, kind):
    """What each column but the first, the intercept, is divided by."""
    sd = x[:, 1:].std(axis=0, ddof=1)
    two = np.array([len(set(column)) == 2 for column in x.T[1:]])
    return {"unit": sd, "none": sd**0, "gelman": np.where(two, np.ptp(x[:, 1:], axis=0), 2 * sd)}[
        kind
    ]


def standardized(x, kind):
    if kind == "none":
        return x
    return np.column_stack([x[:, 0], (x[:, 1:] - x[:, 1:].mean(axis=0)) / scales(x, kind)])


def precision(x, lam, kind):
    """The penalty on each coefficient of the unstandardized columns."""
    return np.append(0.0, lam * scales(x, kind) ** 2)


def ridge(x, y, penalty, w=1.0, offset=0.0, contrast=None, level=0.0):
    """The maximum and where it is, optionally subject to contrast @ beta = level."""
    free, beta = np.eye(x.shape[1]), np.zeros(x.shape[1])
    if contrast is not None:
        contrast = np.atleast_2d(contrast)
        free, beta = null_space(contrast), np.linalg.pinv(contrast).sum(axis=1) * level

    def value(b):
        return loglike(b, x, y, w, offset) - penalty @ b**2 / 2

    for _ in range(2000):
        score = x.T @ (w * (y - expit(x @ beta + offset))) - penalty * beta
        curvature = information(beta, x, w, offset) + np.diag(penalty + 1e-13)
        step = free @ np.linalg.solve(free.T @ curvature @ free, free.T @ score)
        if abs(step @ score) < 1e-17:
            break
        while not value(beta + step) >= value(beta) - 1e-12:
            step /= 2
        beta = beta + step
    return value(beta), beta


def clip_cdf(x, y, penalties, contrast):
    """The average of the profile distribution functions under each of the penalties."""
    fits = [ridge(x, y, penalty) for penalty in penalties]

    def cdf(z):
        drops = [
            (top - ridge(x, y, penalty, contrast=contrast, level=z)[0], z - contrast @ beta)
            for penalty, (top, beta) in zip(penalties, fits, strict=True)
        ]
        return np.mean([norm.cdf(np.sign(side) * np.sqrt(2 * max(d, 0))) for d, side in drops])

    return cdf


def firth_objective(beta, x, y):
    """The value and the gradient."""
    h = information(beta, x)
    sign, logdet = np.linalg.slogdet(h)
    if sign <= 0 or logdet < -600:
        return -1e10, np.zeros_like(beta)
    p = expit(x @ beta)
    leverage = p * (1 - p) * np.sum(x * np.linalg.solve(h, x.T).T, axis=1)
    return loglike(beta, x, y) + logdet / 2, x.T @ (y - p + leverage * (0.5 - p))


def firth(x, y, starts=None, contrast=None, level=0.0, gtol=1e-8):
    """The best maximum that BFGS finds from the starts, and where it is."""
    free, origin = np.eye(x.shape[1]), np.zeros(x.shape[1])
    if contrast is not None:
        free, origin = null_space([contrast]), contrast * level / (contrast @ contrast)

    def negative(u):
        value, gradient = firth_objective(origin + free @ u, x, y)
        return -value, -gradient @ free

    starts = [origin] if starts is None else starts
    runs = [minimize(negative, s @ free, jac=True, method="BFGS", tol=gtol) for s in starts]
    best = min(runs, key=lambda run: run.fun)
    return -best.fun, origin + free @ best.x


def excess_at_limit(x, y, params, j, limit, rng, n_starts):
    """How far the best constrained maximum from random starts lies above the 95% cut-off.

    It is 0 at a right limit, and positive where the interval is too short.
    """
    z = standardized(x, "unit")
    back = np.linalg.lstsq(x, z, rcond=None)[0]
    beta = np.linalg.solve(back, params)
    along = np.linalg.solve(information(beta, z), back[j])
    spread = rng.uniform(0.2, 2, (n_starts, 1)) * rng.normal(size=(n_starts, len(beta)))
    starts = np.vstack([beta, beta * rng.uniform(0, 2, (n_starts, 1)) + spread])
    starts += np.outer(limit - starts @ back[j], along / (along @ back[j]))
    best = firth(z, y, starts, back[j], limit, gtol=1e-5)[0]
    return best - (firth_objective(beta, z, y)[0] - norm.ppf(0.975) ** 2 / 2)


def mse(lam, z, beta, bias="published", focus=None):
    """The criterion of B and T, on standardized columns."""
    h, p = information(beta, z), np.diag(np.arange(len(beta)) > 0) * 1.0
    m = np.linalg.inv(h + lam * p)
    b = -lam * (p @ m if bias == "published" else m @ p) @ beta
    error = m @ h @ m + np.outer(b, b)
    return np.trace(error if focus is None else focus @ error)


def least_mse(*args, **options):
    grid = np.linspace(np.log(1e-6), np.log(20), 80)
    k = np.argmin([mse(np.exp(t), *args, **options) for t in grid])
    bounds = grid[max(k - 1, 0)], grid[min(k + 1, 79)]
    best = minimize_scalar(
        lambda t: mse(np.exp(t), *args, **options), bounds=bounds, options={"xatol": 1e-9}
    )
    return np.exp(best.x)


def criteria(eta, y):
    p = expit(eta)
    wrong = np.where(np.abs(eta) < 1e-9, 0.5, (eta > 0) != y)
    return {"D": -2 * loglike([1], eta[:, None], y), "E": np.mean((y - p) ** 2), "C": wrong.mean()}


def leave_one_out(x, y, penalty, offset=0.0):
    held = [x[i] @ ridge(x, y, penalty, np.arange(len(y)) != i, offset)[1] for i in range(len(y))]
    return criteria(np.array(held) + offset, y)


def separation(x, y):
    """The separated rows and each coefficient's direction, with one linear program apiece."""
    signed = x * (2 * y - 1)[:, None]

    def can_grow(c):
        return -linprog(-c, A_ub=-signed, b_ub=np.zeros(len(y)), bounds=(-1, 1)).fun > 1e-7

    rows = [i for i, row in enumerate(signed) if can_grow(row)]
    ways = {j: (can_grow(c), can_grow(-c)) for j, c in enumerate(np.eye(x.shape[1]))}
    return rows, {j: int(up) - int(down) for j, (up, down) in ways.items() if up or down}


def curved_maximum(objective, function, level, starts):
    """The best of SLSQP's maxima of objective(beta), which gives the gradient too, on a surface."""
    runs = [
        minimize(
            lambda b: tuple(-part for part in objective(b)),
            start,
            jac=True,
            method="SLSQP",
            constraints={"type": "eq", "fun": lambda b: function(b) - level},
            options={"ftol": 1e-13, "maxiter": 300},
        )
        for start in starts
    ]
    return max(-run.fun for run in runs if abs(function(run.x) - level) < 1e-9)


def design_effect(x, y, w, groups, beta, penalty, contrast):
    """The jackknife, the floor, and the variance that the weighted likelihood implies."""
    w, p = w / w.mean(), expit(x @ beta)
    h = information(beta, x, w)
    v = np.linalg.inv(h + np.diag(penalty))
    jackknife = 0
    for own in (groups == g for g in set(groups)):
        rest = h + np.diag(penalty) - information(beta, x[own], w[own])
        jackknife += (contrast @ np.linalg.solve(rest, x[own].T @ (w * (y - p))[own])) ** 2
    floor = contrast @ v @ information(beta, x, w**2) @ v @ contrast
    return jackknife, floor, contrast @ v @ h @ v @ contrast


def cluster_freedom(x, w, groups, beta, penalty, contrast):
    """The jackknife's degrees of freedom, through the whole G × G matrix."""
    w = w / w.mean()
    h = information(beta, x, w)
    each = [information(beta, x[groups == g], w[groups == g]) for g in set(groups)]
    t = np.array([np.linalg.solve(h + np.diag(penalty) - own, contrast) for own in each])
    m = np.array([own @ row for own, row in zip(each, t, strict=True)])
    omega = np.diag((t * m).sum(axis=1)) - m @ np.linalg.solve(h, m.T)
    return np.trace(omega) ** 2 / np.trace(omega @ omega)
