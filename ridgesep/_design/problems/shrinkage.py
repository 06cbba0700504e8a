"""Which coefficients a penalty shrinks, and on what scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._numerics.arrays import Array, diagonal, solve
from ..._numerics.objectives.penalties import (
    LogF,
    Prior,
    Ridge,
    add_precision,
    prior_reach,
)
from ..._numerics.rows.sample import Counts
from ..._numerics.solver.fits import Fits, fit
from .named_problem import NamedProblem


@dataclass(frozen=True, eq=False)
class Penalty:
    """Which coefficients a penalty shrinks, toward what, and on what scale.

    ``scale`` maps working coefficients to the standardized ones, and ``weight`` multiplies λ.
    ``centre`` is on the standardized scale; ``None`` is 0 throughout. ``family`` is "normal", for
    which λ·weight is the precision, or "log-F", for which it is the m of log-F(m, m).
    """

    problem: NamedProblem
    scale: Array
    weight: Array
    centre: Array | None = None
    family: str = "normal"

    @property
    def penalized(self) -> Array:
        return self.weight > 0

    def free(self, lam: float) -> Array:
        """The columns that nothing shrinks at this λ."""
        return ~self.penalized | (lam == 0)

    def leaves_a_slope_free(self, lam: float) -> bool:
        """Whether any coefficient but the intercept is unpenalized, so that separation matters."""
        return bool(self.free(lam).sum() > (self.problem.intercept is not None))

    @cached_property
    def shape(self) -> Array:
        """The diagonal penalty on working coefficients at λ = 1."""
        return self.problem.padded(self.weight * diagonal(self.scale) ** 2)

    def reach(self, lam: float) -> Array:
        """The half-width of each column's 95% prior interval, standardized; NaN if it has none."""
        return prior_reach(self.family, np.where(self.penalized, lam * self.weight, np.nan))

    def objective(self, lam: Array | float, counts: Counts | None = None) -> Ridge:
        ridge = self.problem.likelihood(counts), np.atleast_1d(lam), self.shape
        if self.family == "normal" and self.centre is None:
            return Ridge(*ridge)
        stretch = diagonal(self.scale)
        centre = np.zeros(len(stretch)) if self.centre is None else self.centre / stretch
        centre = self.problem.padded(centre)
        if self.family == "normal":
            return Prior(*ridge, centre)
        # Further parameters have no prior, and any stretch other than 0 serves them.
        return LogF(*ridge, centre, np.append(stretch, np.ones(len(centre) - len(stretch))))

    def fits(self, lam: Array | float, start: Array | None = None) -> Fits:
        """The fit at each value of ``lam``."""
        objective = self.objective(lam)
        start = self.problem.start if start is None else start
        return fit(objective, np.repeat(start, len(objective.lam), axis=0))

    def precision(self, fits: Fits) -> Array:
        """The diagonal of λP, the penalty's curvature, at each fit. Only log-F's varies with β."""
        objective, beta = fits.objective, fits.maximum.beta
        assert isinstance(objective, Ridge)
        if isinstance(objective, LogF):
            return objective.log_prior(beta, np.arange(len(beta)))[2]
        return objective.lam[:, None] * self.shape

    def degrees(self, fits: Fits, edf: str) -> tuple[Array, Array]:
        """Each fit's unpenalized log-likelihood, and its effective degrees of freedom.

        With S = H(H + λP)⁻¹, those are tr(S) if ``edf`` is "trace", and otherwise tr(S²).
        """
        value, _, curvature = self.problem.likelihood().at(fits.maximum.beta)
        precision = self.precision(fits)
        add_precision(curvature, precision)
        identity = np.eye(len(self.shape))
        smoother = identity - solve(curvature, precision[:, :, None] * identity)
        return value, diagonal(smoother if edf == "trace" else smoother @ smoother).sum(axis=1)
