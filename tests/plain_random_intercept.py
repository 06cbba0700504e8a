"""Logistic regression with a random intercept, on a fine fixed grid and by a general optimizer.

It shares no code with ridgesep. Nothing is merged or adapted, and derivatives are numerical.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import expit

CRITICAL = stats.chi2.ppf(0.95, 1)


def clinics(controls_succeed=True):
    """Successes of a cream in eight clinics (Beitler and Landis, Biometrics 1985)."""
    yes = np.array([11, 16, 14, 2, 6, 1, 1, 4, 10, 22, 7, 1, 0, 0, 1, 6])
    n = np.array([36, 20, 19, 16, 17, 11, 5, 6, 37, 32, 19, 17, 12, 10, 9, 7])
    if not controls_succeed:
        yes[8:] = 0
    clinic, cream = np.tile(list("abcdefgh"), 2), np.repeat([1, 0], 8)
    return pd.DataFrame({"clinic": clinic, "cream": cream, "yes": yes, "no": n - yes})


def draw(seed, sizes, sd, intercept=-1.0, effect=1.0, within=True):
    """Subjects in clusters ``g`` of these sizes, with an exposure x and a covariate z."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(len(sizes)), sizes)
    x = rng.integers(0, 2, len(g)) if within else g % 2
    z = rng.integers(-2, 3, len(g)) / 2
    eta = intercept + effect * x + 0.5 * z + sd * rng.normal(size=len(sizes))[g]
    return pd.DataFrame({"g": g, "x": x, "z": z, "y": 1 * (rng.random(len(g)) < expit(eta))})


@dataclass(frozen=True)
class Plain:
    """The parameters are the coefficients and then σ. ``penalty`` is "firth", or a function of the
    coefficients, or None.
    """

    x: np.ndarray
    events: np.ndarray
    trials: np.ndarray
    cluster: np.ndarray
    penalty: object = "firth"
    prior: tuple | None = (2.5, 0.5)
    offset: object = 0.0
    u: np.ndarray = field(default_factory=lambda: np.linspace(-8, 8, 129))

    @classmethod
    def of(cls, frame, columns, cluster="g", **options):
        """From rows of subjects with an outcome y, or from counts ``yes`` and ``no``."""
        if "y" in frame:
            counts = frame.assign(yes=frame.y, no=1 - frame.y)
            frame = counts.groupby([cluster, *columns], as_index=False)[["yes", "no"]].sum()
        x = np.column_stack([np.ones(len(frame)), frame[columns]])
        events, trials = frame.yes.to_numpy(), (frame.yes + frame.no).to_numpy()
        return cls(x, events, trials, pd.factorize(frame[cluster])[0], **options)

    @cached_property
    def _log_weights(self):
        return stats.norm.logpdf(self.u) + np.log(self.u[1] - self.u[0])

    def joint(self, theta):
        """The log of each cluster's integrand, at each node."""
        eta = (self.x @ theta[:-1] + self.offset)[:, None] + theta[-1] * self.u
        softplus = np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta)))
        rows = self.events[:, None] * eta - self.trials[:, None] * softplus
        return np.eye(self.cluster.max() + 1)[self.cluster].T @ rows + self._log_weights

    def loglike(self, theta):
        joint = self.joint(theta)
        top = joint.max(axis=1)
        return (top + np.log(np.exp(joint - top[:, None]).sum(axis=1))).sum()

    def objective(self, theta):
        value, beta, sd = self.loglike(theta), theta[:-1], abs(theta[-1])
        if self.penalty == "firth":
            eta = self.x @ beta + self.offset
            weight = self.trials * expit(eta) * expit(-eta)
            value += np.linalg.slogdet((self.x.T * weight) @ self.x)[1] / 2
        elif self.penalty is not None:
            value += self.penalty(beta)
        if self.prior is not None:
            value += (self.prior[0] - 1) * np.log(sd) - self.prior[1] * sd
        return value

    def _climb(self, expand, start, tol):
        found = optimize.minimize(
            lambda free: -self.objective(expand(free)), start, jac="3-point", tol=tol
        )
        return expand(found.x), -found.fun

    @cached_property
    def _last(self):
        """Where each parameter's profile last stood, which is the next start."""
        return {}

    @cached_property
    def top(self):
        """The estimate, and the objective there."""
        theta, value = self._climb(np.array, np.append(np.zeros(self.x.shape[1]), 1.0), 1e-7)
        return np.append(theta[:-1], abs(theta[-1])), value

    def held(self, j, value):
        """The maximum with parameter j at this value."""
        start = np.append(self.top[0][:-1], max(self.top[0][-1], 0.5))
        if j in self._last:
            start = np.append(self._last[j][:-1], max(abs(self._last[j][-1]), 0.3))
        self._last[j], found = self._climb(
            lambda free: np.insert(free, j, value), np.delete(start, j), 1e-5
        )
        return found

    def deviance(self, j, value):
        return 2 * (self.top[1] - self.held(j, value))

    def miss(self, j, limit):
        """How far the 95% limit of parameter j is from the one given, by a secant step."""
        here, beside = (self.deviance(j, limit + step) for step in (0.0, 1e-3))
        return abs((here - CRITICAL) / (beside - here) * 1e-3)

    def without_prior(self):
        return replace(self, prior=None)

    def risk(self, theta, x):
        """The mean over the rows ``x`` of the risk averaged over the intercepts."""
        risks = expit((x @ theta[:-1])[:, None] + theta[-1] * self.u) @ np.exp(self._log_weights)
        return np.average(risks, weights=self.trials if len(x) == len(self.x) else None)

    def risk_at(self, theta, j, value):
        x = self.x.copy()
        x[:, j] = value
        return self.risk(theta, x)

    def deviance_of(self, function, value):
        """The likelihood-ratio statistic for a function of the parameters having this value."""
        found = optimize.minimize(
            lambda theta: -self.objective(theta),
            np.append(self.top[0][:-1], max(self.top[0][-1], 0.5)),
            method="SLSQP",
            jac="3-point",
            constraints={"type": "eq", "fun": lambda theta: function(theta) - value},
            options={"ftol": 1e-12, "maxiter": 300},
        )
        return 2 * (self.top[1] + found.fun)
