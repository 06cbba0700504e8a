"""Penalized Poisson regression, written plainly and slowly. It shares no code with ridgesep."""

import numpy as np
import pandas as pd
from scipy import optimize, stats


def cohort(seed, n=60, rate=0.1, effect=0.7):
    """Subjects with recurrent events ``y`` in the time ``t``."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": (np.arange(n) % 3 == 0) * 1, "u": rng.normal(size=n).round(2)})
    frame["g"], frame["t"] = rng.choice(list("pqr"), n), rng.uniform(0.5, 4, n).round(2)
    frame["y"] = rng.poisson(frame.t * rate * np.exp(effect * frame.x + 0.4 * frame.u))
    return frame


def loglike(beta, x, y, t):
    mean = t * np.exp(beta @ x.T)
    return (y * np.log(mean) - mean).sum(axis=-1)


def firth(x, y, t):
    def objective(beta):
        mean = t * np.exp(x @ beta)
        return loglike(beta, x, y, t) + np.linalg.slogdet((x.T * mean) @ x)[1] / 2

    return objective


def log_f(x, y, t, m):
    """The prior is per two standard deviations over the person-time, or per level."""
    spread = np.sqrt(np.diag(np.cov(x.T, aweights=t, ddof=0)))
    unit = np.array(
        [np.ptp(c) if len(set(c)) <= 2 else 2 * s for c, s in zip(x.T, spread, strict=True)]
    )
    return lambda beta: loglike(beta, x, y, t) - m * np.log(np.cosh(beta * unit / 2)).sum(axis=-1)


def maximum(objective, start):
    return optimize.minimize(lambda b: -objective(b), start, method="BFGS", jac="3-point").x


def deviance(objective, top, quantity, level):
    """Twice the drop of the objective from its maximum ``top``, with a quantity held at a level."""
    held = {"type": "eq", "fun": lambda beta: quantity(beta) - level}
    options = {"ftol": 1e-12, "maxiter": 300}
    found = optimize.minimize(lambda b: -objective(b), top, constraints=held, options=options)
    assert abs(quantity(found.x) - level) < 1e-7
    return 2 * (objective(top) + found.fun)


def rate(beta, x, t, column, value):
    """The rate over all the person-time, with one column set to a value."""
    x = x.copy()
    x[:, column] = value
    return np.exp(beta @ x.T) @ t / t.sum()


def posterior_draws(objective, top, covariance, count, seed=0):
    """Draws from a wide t distribution, and their importance weights."""
    proposal = stats.multivariate_t(top, 2 * covariance, df=3, seed=seed)
    draws = proposal.rvs(count)
    with np.errstate(all="ignore"):
        logs = np.nan_to_num(objective(draws) - proposal.logpdf(draws), nan=-np.inf)
    weights = np.exp(logs - logs.max())
    kept = weights > 1e-14
    return draws[kept], weights[kept] / weights[kept].sum()


def posterior_summary(values, weights):
    """The mean, the median and the 95% limits."""
    order = np.argsort(values)
    quantiles = np.interp([0.5, 0.025, 0.975], np.cumsum(weights[order]), values[order])
    return np.array([values @ weights, *quantiles])
