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


def moments(eta: Array) -> tuple[Array, Array, Array]:
    """π − ½, π(1 − π) and 1 + exp(−|η|), none of which overflows."""
    variance = np.exp(np.copysign(eta, -1.0))
    total = variance + 1.0
    centred = 1.0 / total
    variance *= centred
    variance *= centred
    centred -= 0.5
    return np.copysign(centred, eta, out=centred), variance, total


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

    def restarts(self, beta: Array, normals: Array | None) -> tuple[Array, Array]:
        """Starts that may lead to a higher maximum than ``beta``, and the row each is for."""
        return beta[:0], np.zeros(0, dtype=np.intp)

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        total, _, _ = self._terms(beta, which, self.sample.chunks[0])
        return self._add_later_chunks(total, beta, which)

    def _add_later_chunks(self, total: Evaluation, beta: Array, which: Array) -> Evaluation:
        for chunk in self.sample.chunks[1:]:
            for sums, part in zip(total, self._terms(beta, which, chunk)[0], strict=True):
                sums += part
        return total

    def _terms(self, beta: Array, which: Array, chunk: Chunk) -> tuple[Evaluation, Array, Array]:
        """One chunk's share of the log-likelihood, with its rows' π − ½ and π(1 − π)."""
        excess, trials = self.counts.pick(which, chunk.rows)
        eta = self.sample.predictor(beta, chunk)
        centred, variance, total = moments(eta)
        value = dot(eta, excess) - dot(np.log(total, out=total), trials)
        value -= dot(np.abs(eta, out=eta), trials) / 2
        residual = np.subtract(excess, np.multiply(centred, trials, out=eta), out=eta)
        information = chunk.gram(np.multiply(variance, trials, out=total))
        return Evaluation(value, residual @ chunk.xt.T, information), centred, variance


@dataclass(frozen=True, eq=False)
class Ridge(Objective):
    """l − (λ/2) Σ shape·β², with one λ for all problems or one for each."""

    lam: Array
    shape: Array

    @property
    def floor(self) -> float:
        """A curvature that keeps Newton's step finite along a separated, unpenalized direction."""
        return 1e-15 * self.sample.subjects

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        value, gradient, curvature = super()._evaluate(beta, which, exact)
        precision = (self.lam[which, None] if len(self.lam) > 1 else self.lam) * self.shape
        pull = precision * beta
        diagonal(curvature)[:] += np.where(precision > 0, precision, self.floor)
        return Evaluation(value - dot(pull, beta) / 2, gradient - pull, curvature)


def loglikelihood(sample: Sample, beta: Array) -> Evaluation:
    """The unpenalized log-likelihood, score and information at each row of ``beta``."""
    return Objective(sample, sample.counts).at(beta)
