"""Which coefficients a penalty shrinks, and on what scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._numerics.arrays import Array, diagonal, solve
from .._numerics.likelihood import Ridge, add_precision, loglikelihood
from .._numerics.mixture import Fits, fit
from .._numerics.sample import Counts
from .problem import NamedProblem


@dataclass(frozen=True, eq=False)
class Penalty:
    """Which coefficients a ridge penalty shrinks, and on what scale.

    ``scale`` maps working coefficients to the standardized ones, and ``weight`` multiplies λ.
    """

    problem: NamedProblem
    scale: Array
    weight: Array

    @property
    def penalized(self) -> Array:
        return self.weight > 0

    @cached_property
    def shape(self) -> Array:
        """The diagonal penalty on working coefficients at λ = 1."""
        return self.weight * diagonal(self.scale) ** 2

    def objective(self, lam: Array | float, counts: Counts | None = None) -> Ridge:
        sample = self.problem.sample
        return Ridge(sample, counts or sample.counts, np.atleast_1d(lam), self.shape)

    def fits(self, lam: Array | float, start: Array | None = None) -> Fits:
        objective = self.objective(lam)
        start = self.problem.start if start is None else start
        return fit(objective, np.repeat(start, len(objective.lam), axis=0))

    def degrees(self, fits: Fits, edf: str) -> tuple[Array, Array]:
        """Each fit's unpenalized log-likelihood, and tr(S) or tr(S²) for S = H(H + λP)⁻¹."""
        assert isinstance(fits.objective, Ridge)
        value, _, curvature = loglikelihood(self.problem.sample, fits.maximum.beta)
        precision = fits.objective.lam[:, None] * self.shape
        add_precision(curvature, precision)
        identity = np.eye(len(self.shape))
        smoother = identity - solve(curvature, precision[:, :, None] * identity)
        return value, diagonal(smoother if edf == "trace" else smoother @ smoother).sum(axis=1)
