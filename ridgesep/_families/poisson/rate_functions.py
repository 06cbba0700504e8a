"""Standardized rates, their ratios and their differences, as functions of the coefficients.

A rate and a ratio are searched on the log scale. A difference has either sign, no bounds and a
unit. It is searched as asinh(d), with d in multiples of the data's crude rate. That scale is the
same in any unit of time. It is nearly d itself for small differences, and a logarithm for large
ones, where Newton's steps on d would overshoot.

A difference is also near 0 whenever both rates are, so it is a poor scale for a test. The logarithm
of the ratio has the same zeros, and serves both tests.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.rows.arrow import Levels
from ..._numerics.solver.curved import Curved

# A rate above exp(this) is taken as that, so that the square of a difference is finite.
_LARGEST = 300.0


class _LogMean(NamedTuple):
    """The logarithm of one population's mean rate, and its gradient, at each of k points.

    ``shares`` (k, rows) are the rows' shares of the population's expected events, with 0 in the
    rows of the other population.
    """

    value: Array
    gradient: Array
    shares: Array


@dataclass(frozen=True, eq=False)
class _Rates(Curved):
    """The first ``split`` rows are one population, and any others are the reference.

    In each, the ``weight`` of the rows adds up to 1.
    """

    weight: Array
    split: int

    def _log_means(self, beta: Array) -> list[_LogMean]:
        eta, found = self.predictors(beta), []
        parts = [slice(self.split)]
        if self.split < len(self.offset):
            parts.append(slice(self.split, None))
        for part in parts:
            # Relative to the largest term, none overflows and not all underflow.
            own = np.where(self.weight[part] > 0, eta[:, part], -np.inf)
            largest = own.max(axis=1, keepdims=True)
            terms = np.exp(own - largest) * self.weight[part]
            total = terms.sum(axis=1, keepdims=True)
            shares = np.zeros_like(eta)
            shares[:, part] = terms / total
            if isinstance(self.x, Levels):
                mean = self.x.project(shares)
            else:
                mean = shares[:, part] @ self.x[part]
            found.append(_LogMean((largest + np.log(total))[:, 0], mean @ self.into, shares))
        return found

    def _gram(self, weights: Array) -> Array:
        """Σ weight·xx' over the rows, in the fit's coefficients."""
        x = self.x
        gram = x.gram(weights).dense() if isinstance(x, Levels) else (x.T * weights[:, None, :]) @ x
        return self.into.T @ gram @ self.into


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None, :]


@dataclass(frozen=True, eq=False)
class LogRate(_Rates):
    """``sign`` × log R, for the mean rate R of all the rows."""

    def unsigned(self, beta: Array, curvature: bool) -> tuple[Array, Array, Array | None]:
        (rate,) = self._log_means(beta)
        hessian = self._gram(rate.shares) - _outer(rate.gradient) if curvature else None
        return rate.value, rate.gradient, hessian


@dataclass(frozen=True, eq=False)
class LogRateRatio(_Rates):
    """``sign`` × log(R₁ / R₀)."""

    def unsigned(self, beta: Array, curvature: bool) -> tuple[Array, Array, Array | None]:
        own, reference = self._log_means(beta)
        hessian = None
        if curvature:
            hessian = self._gram(own.shares - reference.shares)
            hessian -= _outer(own.gradient) - _outer(reference.gradient)
        return own.value - reference.value, own.gradient - reference.gradient, hessian


@dataclass(frozen=True, eq=False)
class RateDifference(_Rates):
    """``sign`` × asinh(R₁ − R₀)."""

    def unsigned(self, beta: Array, curvature: bool) -> tuple[Array, Array, Array | None]:
        own, reference = self._log_means(beta)
        first, second = (np.exp(np.minimum(mean.value, _LARGEST)) for mean in (own, reference))
        difference = first - second
        # The derivative of asinh(d) is 1 / stretch.
        stretch = np.hypot(1.0, difference)
        first, second = (first / stretch)[:, None], (second / stretch)[:, None]
        gradient = first * own.gradient - second * reference.gradient
        hessian = None
        if curvature:
            hessian = self._gram(first * own.shares - second * reference.shares)
            hessian -= (difference / stretch)[:, None, None] * _outer(gradient)
        return np.arcsinh(difference), gradient, hessian
