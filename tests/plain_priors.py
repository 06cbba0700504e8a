"""Priors and posteriors by general-purpose means. They share no code with the package."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize
from scipy.special import expit, log_expit
from scipy.stats import multivariate_t


class Model:
    """``strength`` is each coefficient's λ or m, for the standardized value scale·β − centre."""

    def __init__(self, x, y, family, strength, centre=0.0, scale=1.0):
        self.x, self.y, self.family = x, y, family
        self.strength, self.centre, self.scale = np.asarray(strength), centre, scale

    def log_posterior(self, beta):
        eta, u = beta @ self.x.T, self.scale * beta - self.centre
        prior = -(u**2) / 2 if self.family == "normal" else u / 2 - np.logaddexp(0, u)
        return log_expit(eta * (2 * self.y - 1)).sum(axis=-1) + prior @ self.strength

    def score(self, beta):
        u = self.scale * beta - self.centre
        prior = -u if self.family == "normal" else 0.5 - expit(u)
        return self.x.T @ (self.y - expit(self.x @ beta)) + self.strength * self.scale * prior

    def curvature(self, beta):
        p, u = expit(self.x @ beta), self.scale * beta - self.centre
        prior = 1.0 if self.family == "normal" else expit(u) * expit(-u)
        return (self.x.T * p * (1 - p)) @ self.x + np.diag(self.strength * self.scale**2 * prior)

    def mode(self, contrast=None, level=0.0):
        """The maximum, optionally subject to contrast @ beta = level."""
        free, origin = np.eye(self.x.shape[1]), np.zeros(self.x.shape[1])
        if contrast is not None:
            free, origin = null_space(contrast[None]), contrast * level / (contrast @ contrast)
        found = minimize(
            lambda v: -self.log_posterior(origin + free @ v),
            np.zeros(free.shape[1]),
            jac=lambda v: -self.score(origin + free @ v) @ free,
            hess=lambda v: free.T @ self.curvature(origin + free @ v) @ free,
            method="trust-exact",
            options={"gtol": 1e-8},
        )
        return origin + free @ found.x

    def laplace(self, contrast, levels):
        """Tierney and Kadane's log density."""
        free, modes = null_space(contrast[None]), [self.mode(contrast, z) for z in levels]
        return np.array(
            [
                self.log_posterior(b) - np.linalg.slogdet(free.T @ self.curvature(b) @ free)[1] / 2
                for b in modes
            ]
        )

    def sample(self, size, rng):
        """Draws and their importance weights, from a t distribution fitted in two passes."""
        centre = self.mode()
        shape = 2 * np.linalg.inv(self.curvature(centre))
        for count in (size // 10, size):
            proposal = multivariate_t(centre, shape, df=4, seed=rng)
            draws = proposal.rvs(count)
            ratio = self.log_posterior(draws) - proposal.logpdf(draws)
            weights = np.exp(ratio - ratio.max())
            centre, shape = weights @ draws / weights.sum(), np.cov(draws.T, aweights=weights)
        return draws, weights / weights.sum()


def describe(values, weights, alpha=0.05):
    """The mean, median, limits and probability above 0 of weighted values."""
    order = np.argsort(values)
    values, weights = values[order], weights[order] / weights.sum()
    cdf = weights.cumsum() - weights / 2
    quantiles = np.interp([0.5, alpha / 2, 1 - alpha / 2], cdf, values)
    return np.array([weights @ values, *quantiles, 1 - np.interp(0, values, cdf)])
