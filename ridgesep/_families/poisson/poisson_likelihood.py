"""The Poisson log-likelihood, with the log link, and Firth's penalty for it.

Person-time has a unit, and nothing but the intercept may depend on it. The solver, however, takes
a row's ``trials`` for an amount of evidence, and a linear predictor near 0 for an ordinary one. So
time is measured here in expected events: the trials add up to the number of events, and the
logarithm of the conversion factor goes into the offset. A row's linear predictor is then the
logarithm of its rate over the crude rate of all the data, whatever the user's unit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Array, dot
from ..._numerics.objectives.rowwise import RowTerms, Rowwise, WeightShape
from ..._numerics.objectives.rowwise_firth import RowwiseFirth
from ..._numerics.rows.chunks import Chunk
from ..._numerics.rows.sample import Sample

# A larger linear predictor is taken as this one. No fit comes near it, but a trial step may, and
# the sums of squares of its weights must stay finite for the step to be rejected.
_LARGEST = 200.0


@dataclass(frozen=True, eq=False)
class TimedSample(Sample):
    """A sample whose trials are person-time, in the unit that the module's docstring explains."""

    @cached_property
    def origin(self) -> Array:
        """The coefficients that come nearest to giving every row the crude rate."""
        assert self.offset is not None
        level = np.average(self.offset, weights=self.counts.trials)
        gram = self.gram(np.ones((1, len(self.x))))[0]
        return -level * np.linalg.lstsq(gram, self.x.sum(axis=0), rcond=1e-12)[0]


class _RateShape(NamedTuple):
    """The ``WeightShape`` of a weight that is the exponential of the linear predictor."""

    size: tuple[int, ...]

    @property
    def centred(self) -> Array:
        return np.broadcast_to(-0.5, self.size)

    @property
    def variance(self) -> Array:
        return np.zeros(self.size)


@dataclass(frozen=True, eq=False)
class Poisson(Rowwise):
    """Each row has ``events`` in the time ``trials``. Terms without a coefficient are left out."""

    @property
    def origin(self) -> Array:
        assert isinstance(self.sample, TimedSample)
        return self.sample.origin

    def rows(self, beta: Array, which: Array, chunk: Chunk | None) -> RowTerms:
        events, time = self.counts.pick(which, chunk.rows if chunk else slice(None))
        eta = self.sample.predictor(beta, chunk)
        value = dot(eta, events)
        expected = _expected(eta, time)
        value -= expected.sum(axis=1)
        return RowTerms(value, events - expected, expected, _RateShape(expected.shape))

    def weights(
        self, beta: Array, which: Array, chunk: Chunk | None = None
    ) -> tuple[Array, WeightShape]:
        time = self.counts.pick(which, chunk.rows if chunk else slice(None))[1]
        expected = _expected(self.sample.predictor(beta, chunk), time)
        return expected, _RateShape(expected.shape)


def _expected(eta: Array, time: Array) -> Array:
    """The expected events. They overwrite ``eta``, since this is the innermost loop of a fit."""
    np.minimum(eta, _LARGEST, out=eta)
    np.exp(eta, out=eta)
    return np.multiply(eta, time, out=eta)


@dataclass(frozen=True, eq=False)
class PoissonFirth(RowwiseFirth):
    def rows_at(self, beta: Array) -> tuple[Sample, Array, Array]:
        """The restarts move rows towards a predictor of 0 to give them weight, and away to take it.

        A rate loses its weight only downwards. So they are shown the logarithm of the expected
        events, kept below 0.
        """
        weight = self.likelihood.weights(beta, np.arange(len(beta)))[0]
        return self.sample, np.log(np.clip(weight, 1e-300, 0.5)), weight
