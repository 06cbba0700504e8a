"""The binomial log-likelihood of many problems at once, and the ridge penalty on it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from . import progress
from .arrays import Array, blocks, diagonal, dot, product
from .chunks import Chunk
from .levels import Arrow, Levels
from .sample import Counts, Sample

# Numbers per intermediate array: small enough to stay in the processor's cache.
_BLOCK = 2**16


class Evaluation(NamedTuple):
    """An objective's values, gradients and negative Hessians."""

    value: Array
    gradient: Array
    curvature: Array


class LevelEvaluation(NamedTuple):
    """The same with the curvature, which may be rough, as an arrow."""

    value: Array
    gradient: Array
    curvature: Arrow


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


@cache
def _keep_freed_memory() -> None:
    """Until it has freed one large array, glibc returns a block's arrays to the system each time.

    Fetching them again can take as long as the arithmetic. This array is never touched.
    """
    np.empty(2**21)


@dataclass(frozen=True, eq=False)
class Objective:
    """The log-likelihood. Each penalty is a subclass.

    ``counts`` and a subclass's own fields may differ by problem; ``which`` then says which problem
    each row of ``beta`` belongs to.
    """

    sample: Sample
    counts: Counts

    concave: ClassVar[bool] = True

    @property
    def levels(self) -> Levels | None:
        """The sample's, if the curvature is an arrow in them, so that ``by_level`` may be used."""
        return self.sample.levels

    def runs(self, count: int, full: bool = True) -> Iterator[slice]:
        """Blocks of problems to evaluate together, with ``full`` matrices or with arrows."""
        _keep_freed_memory()
        m, p = self.sample.x.shape
        rows = m if self.sample.levels else self.sample.chunks[0].xt.shape[1]
        # Long data are read once per block of problems, so their blocks are larger.
        small = rows == m and (m * p * p < 2**19 or not full)
        budget = _BLOCK if small else 2 * _BLOCK
        for run in blocks(count, max(rows, p * p // 2) if full else rows, budget):
            yield run
            progress.advance()

    def evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        """Evaluate each row of ``beta``. Where ``exact`` is false the curvature may be rough."""
        parts = [self._evaluate(beta[run], which[run], exact[run]) for run in self.runs(len(beta))]
        if len(parts) == 1:
            return parts[0]
        return Evaluation(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def at(self, beta: Array) -> Evaluation:
        """Evaluate problem k exactly at row k of ``beta``."""
        with np.errstate(all="ignore"):
            return self.evaluate(beta, np.arange(len(beta)), np.ones(len(beta), dtype=bool))

    def by_level(self, levels: Levels, beta: Array, which: Array) -> LevelEvaluation:
        """Evaluate one block of problems."""
        value, residual, weight, _ = self._rows(beta, which, None)
        return LevelEvaluation(value, levels.project(residual), levels.gram(weight))

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        if levels := self.sample.levels:
            value, gradient, information = Objective.by_level(self, levels, beta, which)
            return Evaluation(value, gradient, information.dense())
        total = self._terms(beta, which, self.sample.chunks[0])
        for chunk in self.sample.chunks[1:]:
            for sums, part in zip(total, self._terms(beta, which, chunk), strict=True):
                sums += part
        return total

    def _terms(self, beta: Array, which: Array, chunk: Chunk) -> Evaluation:
        """One chunk's share of the log-likelihood."""
        value, residual, weight, _ = self._rows(beta, which, chunk)
        return Evaluation(value, product(residual, chunk.xt.T), chunk.gram(weight))

    def _rows(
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


@dataclass(frozen=True, eq=False)
class Ridge(Objective):
    """l − (λ/2) Σ shape·β², with one λ for all problems or one for each.

    Another penalty on single coefficients is a subclass with another ``log_prior``.
    """

    lam: Array
    shape: Array

    @cached_property
    def levels(self) -> Levels | None:
        levels = self.sample.levels
        return None if levels is None or self.shape[levels.mixed].any() else levels

    def log_prior(self, beta: Array, which: Array) -> tuple[Array, Array, Array]:
        """Each row's log prior but for a constant, its gradient, and its diagonal curvature."""
        precision = self._strength(which)
        pull = precision * beta
        return -dot(pull, beta) / 2, -pull, precision

    def by_level(self, levels: Levels, beta: Array, which: Array) -> LevelEvaluation:
        value, gradient, curvature = super().by_level(levels, beta, which)
        prior, slope, precision = self.log_prior(beta, which)
        curvature.add_precision(precision)
        return LevelEvaluation(value + prior, gradient + slope, curvature)

    def _strength(self, which: Array) -> Array:
        return (self.lam[which, None] if len(self.lam) > 1 else self.lam) * self.shape

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        value, gradient, curvature = super()._evaluate(beta, which, exact)
        prior, slope, precision = self.log_prior(beta, which)
        add_precision(curvature, precision)
        return Evaluation(value + prior, gradient + slope, curvature)


def add_precision(information: Array, precision: Array) -> None:
    """Add a diagonal in place; a floor keeps a separated, unpenalized direction invertible."""
    entries = diagonal(information)
    entries += np.where(
        precision > 0, precision, 1e-15 * entries.max(axis=1, keepdims=True) + 1e-30
    )


def loglikelihood(sample: Sample, beta: Array) -> Evaluation:
    """The unpenalized log-likelihood, score and information at each row of ``beta``."""
    return Objective(sample, sample.counts).at(beta)
