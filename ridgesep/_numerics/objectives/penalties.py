"""Penalties on single coefficients: ridge, a normal prior with any centre, and the log-F prior.

All are concave, and go on any likelihood. Each coefficient's penalty has the strength λ ×
``shape``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaln, stdtrit

from ..arrays import Array, diagonal, dot
from ..logistic import moments
from ..rows.arrow import Levels
from .objective import Evaluation, LevelEvaluation, Penalized

_STRAIGHT = 20.0


@dataclass(frozen=True, eq=False)
class Ridge(Penalized):
    """l − (λ/2) Σ shape·β², with one λ for all problems or one for each.

    Another penalty on single coefficients is a subclass with another ``log_prior``.
    """

    lam: Array
    shape: Array

    @cached_property
    def levels(self) -> Levels | None:
        levels = self.likelihood.levels
        return None if levels is None or self.shape[levels.mixed].any() else levels

    def log_prior(self, beta: Array, which: Array) -> tuple[Array, Array, Array]:
        """For each row of ``beta``: the log prior up to a constant, its gradient, and its
        curvature's diagonal.
        """
        precision = self._strength(which)
        pull = precision * beta
        return -dot(pull, beta) / 2, -pull, precision

    def by_level(self, levels: Levels, beta: Array, which: Array) -> LevelEvaluation:
        value, gradient, curvature = self.likelihood.by_level(levels, beta, which)
        prior, slope, precision = self.log_prior(beta, which)
        curvature.add_precision(precision)
        return LevelEvaluation(value + prior, gradient + slope, curvature)

    def _strength(self, which: Array) -> Array:
        return (self.lam[which, None] if len(self.lam) > 1 else self.lam) * self.shape

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        value, gradient, curvature = self.likelihood._evaluate(beta, which, exact)
        prior, slope, precision = self.log_prior(beta, which)
        add_precision(curvature, precision)
        return Evaluation(value + prior, gradient + slope, curvature)


def add_precision(information: Array, precision: Array) -> None:
    """Add a penalty's diagonal to the information, in place.

    An unpenalized coefficient gets a tiny amount instead, so that the matrix can be inverted under
    separation.
    """
    entries = diagonal(information)
    entries += np.where(
        precision > 0, precision, 1e-15 * entries.max(axis=1, keepdims=True) + 1e-30
    )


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
    """log cosh x, accurate near 0, and without overflow far from it."""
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


def prior_reach(family: str, strength: Array) -> Array:
    """The half-widths of 95% prior intervals, from the normal's λ or from log-F's m."""
    if family == "normal":
        return 1.96 / np.sqrt(strength)
    return np.array([log_f_reach(m) if m > 0 else np.nan for m in strength])
