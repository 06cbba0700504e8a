"""The binomial log-likelihood, with the logit link."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Array, dot
from ..._numerics.logistic import moments
from ..._numerics.objectives.rowwise import RowTerms, Rowwise, WeightShape
from ..._numerics.rows.chunks import Chunk


@dataclass(frozen=True, eq=False)
class Binomial(Rowwise):
    """Each row has ``events`` among its ``trials``."""

    def rows(self, beta: Array, which: Array, chunk: Chunk | None) -> RowTerms:
        events, trials = self.counts.pick(which, chunk.rows if chunk else slice(None))
        eta = self.sample.predictor(beta, chunk)
        risk = moments(eta)
        # Count the subjects who have the less likely outcome, with the sign of their residual.
        # Written with these, the log-likelihood is a sum of negative terms, and nothing cancels.
        unlikely = trials * ~np.signbit(eta)
        np.subtract(events, unlikely, out=unlikely)
        value = dot(unlikely, eta) - dot(np.log1p(risk.odds, out=eta), trials)
        # The memory of eta is reused, since this is the innermost loop of every fit.
        residual = np.add(unlikely, np.multiply(risk.gap, trials, out=eta), out=unlikely)
        return RowTerms(value, residual, np.multiply(risk.variance, trials, out=eta), risk)

    def weights(
        self, beta: Array, which: Array, chunk: Chunk | None = None
    ) -> tuple[Array, WeightShape]:
        trials = self.counts.pick(which, chunk.rows if chunk else slice(None))[1]
        risk = moments(self.sample.predictor(beta, chunk))
        return risk.variance * trials, risk
