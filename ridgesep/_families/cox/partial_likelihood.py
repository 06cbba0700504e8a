"""Cox's partial likelihood, with Breslow's or Efron's handling of ties.

Each event adds its own η = x'β + offset, less the log of the sum of exp(η) over its risk set. The
rows' shares of that sum are a distribution of x. Its mean enters the score, and its covariance the
information. No risk set is formed: with a_i the sum of row i's shares, which is its expected number
of events, the information is X' diag(a) X minus the sum of the means' outer products.

In this module the first axis of an array runs over rows or terms, and the second over problems.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics import progress
from ..._numerics.arrays import Array, blocks, dot
from ..._numerics.objectives.objective import Evaluation, Likelihood
from .risk_sets import RiskSets
from .risk_sums import ColumnSums, RiskSums

# Numbers per array, for a block of problems.
_BLOCK = 2**17
# A risk sum below this, relative to the greatest hazard, is computed again on a scale of its own.
_UNDERFLOW = 1e-100
_MOST_SCALES = 200


class Scale(NamedTuple):
    """The rows' ``hazard``, exp(η) over some constant, and the ``inverse`` of each term's sum.

    The inverse is 0 for the terms that are left to another scale.
    """

    hazard: Array
    inverse: Array


class Shares:
    """Each row's share of each risk set, at the linear predictors ``eta``.

    A miscoded value can put one row's η thousands above the rest. Relative to it, the risk sets
    that come after it has left would sum to 0. So those get another scale, as often as needed.
    ``log_sum`` is the log of each term's sum of exp(η).
    """

    def __init__(self, sums: RiskSums, eta: Array) -> None:
        self._sums = sums
        self.scales: list[Scale] = []
        self.log_sum = np.full((sums.terms, eta.shape[1]), np.nan)
        waiting = np.ones(self.log_sum.shape, dtype=bool)
        for _ in range(_MOST_SCALES):
            top = eta.max(axis=0)
            top[np.isneginf(top)] = 0.0
            hazard = np.exp(eta - top)
            total = sums.by_term(hazard)
            served = waiting & ~(total < _UNDERFLOW)
            if not self.scales and served.all():
                self.log_sum = np.log(total) + top
                self.scales.append(Scale(hazard, 1 / total))
                break
            total[~served] = np.inf
            self.log_sum[served] = (np.log(total) + top)[served]
            self.scales.append(Scale(hazard, 1 / total))
            waiting &= ~served
            if not waiting.any():
                break
            eta = np.where(sums.by_row(waiting.astype(float)) > 0, eta, -np.inf)

    def means(self, values: Array) -> Array:
        """Each risk set's mean of ``values``, whose shape is (rows, problems)."""
        parts = [inverse * self._sums.by_term(hazard * values) for hazard, inverse in self.scales]
        return sum(parts[1:], parts[0])

    def column_means(self, columns: ColumnSums, factor: Array | None = None) -> Array:
        """Each risk set's mean of x, or of ``factor`` × x, with shape (terms, problems, p)."""
        parts = []
        for hazard, inverse in self.scales:
            parts.append(columns.by_term(hazard if factor is None else hazard * factor))
            parts[-1] *= inverse[:, :, None]
        return sum(parts[1:], parts[0])

    def totals(self, values: Array) -> Array:
        """Each row's sum of its shares times the terms' ``values``: (terms, problems) to rows."""
        parts = [hazard * self._sums.by_row(inverse * values) for hazard, inverse in self.scales]
        return sum(parts[1:], parts[0])

    def inner_totals(self, columns: ColumnSums, vectors: Array, count: Array) -> Array:
        """The ``totals`` of ``count`` × x·v, for the rows' x and the terms' ``vectors`` v."""
        parts = []
        for hazard, inverse in self.scales:
            parts.append(hazard * columns.by_row(vectors * (inverse * count)[:, :, None]))
        return sum(parts[1:], parts[0])

    def in_full(self, term: Array, problem: Array) -> Array:
        """All the rows' shares in a few risk sets, with shape (rows, risk sets)."""
        chosen = np.zeros((self._sums.terms, len(term)))
        chosen[term, np.arange(len(term))] = 1.0
        parts = [hazard[:, problem] * inverse[term, problem] for hazard, inverse in self.scales]
        return self._sums.by_row(chosen) * sum(parts[1:], parts[0])


class Moments(NamedTuple):
    """The likelihood of some problems, with the parts that Firth's penalty uses again.

    ``deaths`` is the number of events in each term, ``mean`` the mean of x in its risk set, and
    ``expected`` each row's expected events.
    """

    at: Evaluation
    shares: Shares
    deaths: Array
    mean: Array
    expected: Array


@dataclass(frozen=True, eq=False)
class PartialLikelihood(Likelihood):
    """Other ``counts`` than the sample's can only weight a row throughout its follow-up.

    That serves the restarts, which make outlying rows count for little. It cannot take away one
    subject, who may share a row with others and changes the ties.
    """

    sample: RiskSets

    def runs(self, count: int, full: bool = True) -> Iterator[slice]:
        rows, p = self.sample.x.shape
        for run in blocks(count, rows + (self.sample.terms.sums.terms + p) * p, _BLOCK):
            yield run
            progress.advance()

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        return self.moments(beta, which).at

    def moments(self, beta: Array, which: Array) -> Moments:
        sample, terms = self.sample, self.sample.terms
        eta = sample.predictor(beta)
        events, trials = self.counts.pick(which, slice(None))
        value, count = dot(eta, events), terms.deaths[:, None]
        if not np.may_share_memory(trials, sample.counts.trials):
            eta[:, :-1] += np.log(trials[..., :-1])
            deaths = terms.events @ np.ones((len(sample.x), 1))
            share = terms.events @ np.atleast_2d(trials).T / deaths
            count = count * share[terms.time]
        shares = Shares(terms.sums, eta.T)
        mean = shares.column_means(sample.column_sums)
        expected = shares.totals(count)
        value -= (count * shares.log_sum).sum(axis=0)
        score = (events - expected.T) @ sample.x
        information = sample.gram(expected.T) - outer_sums(mean, count)
        return Moments(Evaluation(value, score, information), shares, count, mean, expected)


def outer_sums(vectors: Array, weight: Array, others: Array | None = None) -> Array:
    """For each problem, the p × p sum over the terms of weight × vector × other'."""
    weighted = (vectors * weight[:, :, None]).transpose(1, 2, 0)
    return weighted @ (vectors if others is None else others).transpose(1, 0, 2)
