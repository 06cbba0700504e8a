"""The binomial log-likelihood of many problems at once, and the ridge penalty on it."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from . import progress
from .arrays import Array, blocks, diagonal, dot
from .sample import Chunk, Counts, Sample

# Numbers per intermediate array: small enough to stay in the processor's cache.
_BLOCK = 2**15


class Evaluation(NamedTuple):
    """An objective's values, gradients and negative Hessians."""

    value: Array
    gradient: Array
    curvature: Array


class Moments(NamedTuple):
    """``gap`` is the distance from π to the nearer of 0 and 1, signed like the linear predictor."""

    gap: Array
    variance: Array
    odds: Array

    @property
    def centred(self) -> Array:
        """π − ½."""
        return np.copysign(0.5, self.gap) - self.gap


def moments(eta: Array) -> Moments:
    """Nothing here overflows, or loses a small probability by subtracting it from 1."""
    odds = np.exp(np.copysign(eta, -1.0))
    larger = np.reciprocal(odds + 1.0)
    gap = odds * larger
    variance = np.multiply(gap, larger, out=larger)
    return Moments(np.copysign(gap, eta, out=gap), variance, odds)


@dataclass(frozen=True, eq=False)
class Objective:
    """The log-likelihood. Each penalty is a subclass.

    ``counts`` and a subclass's own fields may differ by problem; ``which`` then says which problem
    each row of ``beta`` belongs to.
    """

    sample: Sample
    counts: Counts

    concave: ClassVar[bool] = True

    def evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        """Evaluate each row of ``beta``. Where ``exact`` is false the curvature may be rough."""
        m, p = self.sample.x.shape
        width = max(self.sample.chunks[0].xt.shape[1], p * p // 2)
        # Long data are read once per block of problems, so their blocks are larger.
        budget = _BLOCK if len(self.sample.chunks) == 1 and m * p * p < 2**19 else 4 * _BLOCK
        parts = []
        for run in blocks(len(beta), width, budget):
            parts.append(self._evaluate(beta[run], which[run], exact[run]))
            progress.advance()
        if len(parts) == 1:
            return parts[0]
        return Evaluation(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def at(self, beta: Array) -> Evaluation:
        """Evaluate problem k exactly at row k of ``beta``."""
        with np.errstate(all="ignore"):
            return self.evaluate(beta, np.arange(len(beta)), np.ones(len(beta), dtype=bool))

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        total, _ = self._terms(beta, which, self.sample.chunks[0])
        return self._add_later_chunks(total, beta, which)

    def _add_later_chunks(self, total: Evaluation, beta: Array, which: Array) -> Evaluation:
        for chunk in self.sample.chunks[1:]:
            for sums, part in zip(total, self._terms(beta, which, chunk)[0], strict=True):
                sums += part
        return total

    def _terms(self, beta: Array, which: Array, chunk: Chunk) -> tuple[Evaluation, Moments]:
        """One chunk's share of the log-likelihood, from terms that never cancel."""
        events, trials = self.counts.pick(which, chunk.rows)
        eta = self.sample.predictor(beta, chunk)
        rows = moments(eta)
        # The subjects on the wrong side of ½, signed like their residuals.
        wrong = events - trials * ~np.signbit(eta)
        value = dot(wrong, eta) - dot(np.log1p(rows.odds, out=eta), trials)
        wrong += np.multiply(rows.gap, trials, out=eta)
        information = chunk.gram(np.multiply(rows.variance, trials, out=eta))
        return Evaluation(value, wrong @ chunk.xt.T, information), rows


@dataclass(frozen=True, eq=False)
class Ridge(Objective):
    """l − (λ/2) Σ shape·β², with one λ for all problems or one for each."""

    lam: Array
    shape: Array

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        value, gradient, curvature = super()._evaluate(beta, which, exact)
        precision = (self.lam[which, None] if len(self.lam) > 1 else self.lam) * self.shape
        pull = precision * beta
        add_precision(curvature, precision)
        return Evaluation(value - dot(pull, beta) / 2, gradient - pull, curvature)


def add_precision(information: Array, precision: Array) -> None:
    """Add a diagonal in place; a floor keeps a separated, unpenalized direction invertible."""
    entries = diagonal(information)
    entries += np.where(
        precision > 0, precision, 1e-15 * entries.max(axis=1, keepdims=True) + 1e-30
    )


def loglikelihood(sample: Sample, beta: Array) -> Evaluation:
    """The unpenalized log-likelihood, score and information at each row of ``beta``."""
    return Objective(sample, sample.counts).at(beta)
