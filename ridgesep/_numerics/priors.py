"""Priors that a ridge penalty cannot express: a centre other than 0, and the log-F family.

Both are concave and act on each coefficient alone, so whatever serves a ridge objective's value,
gradient and curvature serves them. Neither is the quadratic form that ``Ridge.shape`` suggests.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Array, dot
from .likelihood import Evaluation, Objective, Ridge, add_precision, moments


@dataclass(frozen=True, eq=False)
class Prior(Ridge):
    """l − (λ/2) Σ shape·(β − centre)², and the base of the other families."""

    centre: Array

    def log_prior(self, beta: Array, which: Array) -> tuple[Array, Array, Array]:
        """Each row's log prior but for a constant, its gradient, and its diagonal curvature."""
        precision = self._strength(which)
        distance = beta - self.centre
        pull = precision * distance
        return -dot(pull, distance) / 2, -pull, precision

    def _strength(self, which: Array) -> Array:
        return (self.lam[which, None] if len(self.lam) > 1 else self.lam) * self.shape

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        value, gradient, curvature = Objective._evaluate(self, beta, which, exact)
        prior, slope, precision = self.log_prior(beta, which)
        add_precision(curvature, precision)
        return Evaluation(value + prior, gradient + slope, curvature)


@dataclass(frozen=True, eq=False)
class LogF(Prior):
    """l + Σ m·(u/2 − log(1 + exp u)), for u = stretch·(β − centre) and m = λ·shape / stretch².

    Each term is the log-likelihood of m/2 events in m trials at the log odds u.
    """

    stretch: Array

    def log_prior(self, beta: Array, which: Array) -> tuple[Array, Array, Array]:
        strength = self._strength(which)
        m = strength / self.stretch**2
        u = self.stretch * (beta - self.centre)
        record = moments(u)
        value = -(m * (np.abs(u) / 2 + np.log1p(record.odds))).sum(axis=1)
        return value, -m * self.stretch * np.tanh(u / 2) / 2, strength * record.variance
