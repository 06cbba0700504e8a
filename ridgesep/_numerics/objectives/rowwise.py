"""Likelihoods that are a sum over independent rows, as those of generalized linear models are.

With a canonical link the score is X'r and the information is X'WX, for the rows' residuals r and
weights w. A family supplies only those. The sums over the rows, Firth's penalty and the short cuts
for a factor of many levels are then the same for all such families.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..arrays import Array, product
from ..rows.arrow import Levels
from ..rows.chunks import Chunk
from .objective import Evaluation, LevelEvaluation, Likelihood


class WeightShape(Protocol):
    """How each row's weight w changes with its linear predictor, which Firth's penalty needs.

    The derivative of log w is −2 ``centred``, and that of ``centred`` is ``variance``. For a risk
    π these are π − ½ and π(1 − π). A rate is the limit of a small risk, and has −½ and 0.
    """

    @property
    def centred(self) -> Array: ...

    @property
    def variance(self) -> Array: ...


class RowTerms(NamedTuple):
    """The log-likelihood of each problem, and arrays of shape (problems, rows).

    The arrays are new, so the caller may overwrite them.
    """

    value: Array
    residual: Array
    weight: Array
    shape: WeightShape


@dataclass(frozen=True, eq=False)
class Rowwise(Likelihood):
    """A subclass defines ``rows``."""

    def rows(self, beta: Array, which: Array, chunk: Chunk | None) -> RowTerms:
        """The terms of the rows in one chunk, or of all the rows if ``chunk`` is None."""
        raise NotImplementedError

    def weights(
        self, beta: Array, which: Array, chunk: Chunk | None = None
    ) -> tuple[Array, WeightShape]:
        """The last two of those terms, which a subclass may be able to get more cheaply."""
        terms = self.rows(beta, which, chunk)
        return terms.weight, terms.shape

    def by_level(self, levels: Levels, beta: Array, which: Array) -> LevelEvaluation:
        value, residual, weight, _ = self.rows(beta, which, None)
        return LevelEvaluation(value, levels.project(residual), levels.gram(weight))

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        if levels := self.sample.levels:
            value, gradient, information = self.by_level(levels, beta, which)
            return Evaluation(value, gradient, information.dense())
        total = self._of_chunk(beta, which, self.sample.chunks[0])
        for chunk in self.sample.chunks[1:]:
            for sums, part in zip(total, self._of_chunk(beta, which, chunk), strict=True):
                sums += part
        return total

    def _of_chunk(self, beta: Array, which: Array, chunk: Chunk) -> Evaluation:
        """One chunk's share of the log-likelihood, the score and the information."""
        value, residual, weight, _ = self.rows(beta, which, chunk)
        return Evaluation(value, product(residual, chunk.xt.T), chunk.gram(weight))
