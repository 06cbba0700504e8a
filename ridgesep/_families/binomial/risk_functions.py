"""Standardized risks, their differences and their ratios, as functions of the coefficients.

Each is searched on a scale that has no bounds, and there all three take one form: the logarithm of
a ratio of two weighted sums of probabilities. The logit of a risk R is log R − log(1 − R), and a
difference d becomes log(1 + d) − log(1 − d), where 1 + d = R₁ + (1 − R₀). One minus a probability
is the probability of the negated row, so nothing is subtracted and nothing cancels.

Those scales are poor for a test. A difference is nearly 0 whenever both risks are near 0 or near 1,
and so is a log ratio near 1, so that risks which are not equal pass for equal. The difference of
the two risks' logits has the same zeros and does not flatten, so it serves both tests.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.rows.arrow import Levels
from ..._numerics.solver.curved import Curved


class _Sum(NamedTuple):
    """log Σ w expit(``sign`` × predictor) over a ``part`` of the rows, counted ``side`` times."""

    side: int
    part: slice
    sign: float


@dataclass(frozen=True, eq=False)
class _LogSums(Curved):
    """Logarithms of weighted sums of probabilities. The first ``split`` rows form one part."""

    weight: Array
    split: int

    @abstractmethod
    def _sums(self) -> list[_Sum]:
        """Pairs of a sum that is added and a sum that is subtracted."""

    def uncertain_share(self, covariance: Array, variance: float) -> float:
        certain = self._variances(covariance) < variance
        return float(self.weight[~certain].sum() / self.weight.sum())

    def _project(self, weights: Array, part: slice) -> Array:
        if not isinstance(self.x, Levels):
            return weights @ self.x[part]
        padded = np.zeros((len(weights), len(self.offset)))
        padded[:, part] = weights
        return self.x.project(padded)

    def unsigned(self, beta: Array, curvature: bool) -> tuple[Array, Array, Array | None]:
        """The value, the gradient and, if asked, the Hessian at each row of ``beta``."""
        x, eta = self.x, self.predictors(beta)
        larger = 1 / (1 + (odds := np.exp(-np.abs(eta))))
        smaller, positive = np.multiply(odds, larger, out=odds), eta > 0
        risk, rest = np.where(positive, larger, smaller), np.where(positive, smaller, larger)
        bend, logs, means, sums = np.zeros(eta.shape if curvature else 0), [], [], self._sums()
        for side, part, sign in sums:
            own, other = (risk, rest) if sign > 0 else (rest, risk)
            terms, shift = own[:, part], np.zeros((len(beta), 1))
            if terms.max(axis=1).min() < 1e-100:  # Relative to the largest term, none underflows.
                exponent = np.minimum(sign * eta[:, part], 0.0)
                shift = exponent.max(axis=1, keepdims=True)
                terms = np.exp(exponent - shift) * larger[:, part]
            terms = terms * self.weight[part]
            total = terms.sum(axis=1, keepdims=True)
            terms *= other[:, part]
            logs.append((shift + np.log(total))[:, 0])
            means.append(sign / total * self._project(terms, part) @ self.into)
            if curvature:
                bend[:, part] += terms * (other[:, part] - own[:, part]) * (side / total)
        hessian = None
        if curvature:
            gram = x.gram(bend).dense() if isinstance(x, Levels) else (x.T * bend[:, None, :]) @ x
            hessian = self.into.T @ gram @ self.into
            for (side, _, _), mean in zip(sums, means, strict=True):
                hessian -= side * mean[:, :, None] * mean[:, None, :]
        value, gradient = logs[0] - logs[1], means[0] - means[1]
        for j in range(2, len(sums), 2):
            value += logs[j] - logs[j + 1]
            gradient += means[j] - means[j + 1]
        return value, gradient, hessian


@dataclass(frozen=True, eq=False)
class LogRatio(_LogSums):
    """``sign`` × log(Σ w expit(x'β + offset) in the first ``split`` rows / that in the rest).

    With no rest, the second sum is over the same rows negated.
    """

    def _sums(self) -> list[_Sum]:
        first, rest = slice(self.split), slice(self.split, None)
        if self.split == len(self.offset):
            return [_Sum(1, first, 1.0), _Sum(-1, first, -1.0)]
        return [_Sum(1, first, 1.0), _Sum(-1, rest, 1.0)]


@dataclass(frozen=True, eq=False)
class LogitDifference(_LogSums):
    """``sign`` × (logit R₁ − logit R₀), for the risks of the first ``split`` rows and the rest.

    ``negated`` says that the rest are stored negated, as a risk difference stores them. So the
    test shares its rows with the measure.
    """

    negated: bool

    def _sums(self) -> list[_Sum]:
        first, rest = slice(self.split), slice(self.split, None)
        event = -1.0 if self.negated else 1.0
        return [
            _Sum(1, first, 1.0),
            _Sum(-1, first, -1.0),
            _Sum(1, rest, -event),
            _Sum(-1, rest, event),
        ]
