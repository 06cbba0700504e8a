"""The binomial log-likelihood."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, dot, product
from ..rows.arrow import Levels
from ..rows.chunks import Chunk
from .objective import Evaluation, LevelEvaluation, Likelihood


class Moments(NamedTuple):
    """``gap`` is the distance from π to the nearer of 0 and 1, signed like the linear predictor."""

    gap: Array
    variance: Array
    odds: Array

    @property
    def centred(self) -> Array:
        """π − ½."""
        half = np.copysign(0.5, self.gap)
        return np.subtract(half, self.gap, out=half)


def moments(eta: Array) -> Moments:
    """Nothing here overflows, or loses a small probability by subtracting it from 1."""
    odds = np.abs(eta)
    np.exp(np.negative(odds, out=odds), out=odds)
    larger = odds + 1.0
    np.divide(1.0, larger, out=larger)
    gap = odds * larger
    variance = np.multiply(gap, larger, out=larger)
    return Moments(np.copysign(gap, eta, out=gap), variance, odds)


@dataclass(frozen=True, eq=False)
class Binomial(Likelihood):
    def by_level(self, levels: Levels, beta: Array, which: Array) -> LevelEvaluation:
        value, residual, weight, _ = self.rows(beta, which, None)
        return LevelEvaluation(value, levels.project(residual), levels.gram(weight))

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        if levels := self.sample.levels:
            value, gradient, information = self.by_level(levels, beta, which)
            return Evaluation(value, gradient, information.dense())
        total = self._terms(beta, which, self.sample.chunks[0])
        for chunk in self.sample.chunks[1:]:
            for sums, part in zip(total, self._terms(beta, which, chunk), strict=True):
                sums += part
        return total

    def _terms(self, beta: Array, which: Array, chunk: Chunk) -> Evaluation:
        """One chunk's share of the log-likelihood."""
        value, residual, weight, _ = self.rows(beta, which, chunk)
        return Evaluation(value, product(residual, chunk.xt.T), chunk.gram(weight))

    def rows(
        self, beta: Array, which: Array, chunk: Chunk | None
    ) -> tuple[Array, Array, Array, Moments]:
        """The log-likelihood, from terms that never cancel, and the rows' residuals and weights."""
        events, trials = self.counts.pick(which, chunk.rows if chunk else slice(None))
        eta = self.sample.predictor(beta, chunk)
        rows = moments(eta)
        # The subjects on the wrong side of ½, signed like their residuals.
        wrong = trials * ~np.signbit(eta)
        np.subtract(events, wrong, out=wrong)
        value = dot(wrong, eta) - dot(np.log1p(rows.odds, out=eta), trials)
        wrong += np.multiply(rows.gap, trials, out=eta)
        return value, wrong, np.multiply(rows.variance, trials, out=eta), rows
