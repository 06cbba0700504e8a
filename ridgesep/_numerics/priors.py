"""Priors that a ridge penalty cannot express: a centre other than 0, and the log-F family.

Both are concave and act on each coefficient alone, so whatever serves a ridge objective's value,
gradient and curvature serves them. Neither is the quadratic form that ``Ridge.shape`` suggests.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaln, stdtrit

from .arrays import Array, dot
from .likelihood import Ridge, moments

_STRAIGHT = 20.0


@dataclass(frozen=True, eq=False)
class Prior(Ridge):
    """l − (λ/2) Σ shape·(β − centre)², and the base of the other families."""

    centre: Array

    def log_prior(self, beta: Array, which: Array) -> tuple[Array, Array, Array]:
        precision = self._strength(which)
        distance = beta - self.centre
        pull = precision * distance
        return -dot(pull, distance) / 2, -pull, precision


@dataclass(frozen=True, eq=False)
class LogF(Prior):
    """l − Σ m·log cosh(u/2), for u = stretch·(β − centre) and m = λ·shape / stretch².

    Each term is the log-likelihood of m/2 events in m trials at the log odds u, less its maximum.
    A narrow prior has an m of millions, and that constant would drown the data in rounding error.
    """

    stretch: Array

    def log_prior(self, beta: Array, which: Array) -> tuple[Array, Array, Array]:
        strength = self._strength(which)
        m = strength / self.stretch**2
        u = self.stretch * (beta - self.centre)
        slope = -m * self.stretch * np.tanh(u / 2) / 2
        return -(m * log_cosh(u / 2)).sum(axis=1), slope, strength * moments(u).variance


def log_cosh(x: Array) -> Array:
    """Accurate near 0, and without overflow far from it, where it is a straight line."""
    near = np.minimum(np.abs(x), _STRAIGHT)
    return np.log1p(2 * np.sinh(near / 2) ** 2) + (np.abs(x) - near)


def log_f_reach(m: float) -> float:
    """The 97.5% point of log-F(m, m)."""
    # Far out the tail is exponential. Elsewhere, √m·sinh(u/2) has Student's distribution.
    if m < 0.1:
        return float(2 / m * (np.log(80 / m) - betaln(m / 2, m / 2)))
    return float(2 * np.arcsinh(stdtrit(m, 0.975) / np.sqrt(m)))


def log_f_degrees(reach: float) -> float:
    """The m for which ``reach`` is the 97.5% point of log-F(m, m)."""
    return float(np.exp(brentq(lambda v: np.log(log_f_reach(np.exp(v)) / reach), -10, 80)))
