"""A finished fit of any method, in the one form from which results are made."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._design.problems.design import Design
from ..._numerics.arrays import Array, invert
from ..._numerics.objectives.firth import Firth
from ..._numerics.objectives.kinds import loglikelihood
from ..._numerics.objectives.objective import Objective
from ..._numerics.profile.mixture import Mixture
from ..._numerics.solver.newton import maximize
from ..._numerics.solver.separation import Cone
from ..._tuning import Tuning
from .method import Method
from .notes import Note

_NO_PENALTY = 1e-9


@dataclass(frozen=True, eq=False)
class OwnScale:
    """An objective, as a function of coefficients on the data's own scale.

    ``into`` maps working coefficients to the objective's first ones; any further one is maximized
    out. ``constant`` makes up for the change of basis in Firth's determinant.
    """

    design: Design
    objective: Objective
    into: Array
    constant: float = 0.0

    def at(self, params: Array) -> tuple[float, Array, Array]:
        """The value, the score and the Hessian."""
        problem = self.design.problem
        p, size = len(problem.names), self.objective.sample.x.shape[1]
        params = np.asarray(params, dtype=float)
        if params.shape != (p,):
            raise ValueError(f"params has the shape {params.shape}. Give {p} coefficients.")
        beta = np.zeros((1, size))
        beta[0, :p] = self.into @ problem.to_working(params)
        if size > p:
            beta = maximize(self.objective, beta, normals=np.eye(size)[None, :p]).beta
        value, gradient, curvature = (part[0] for part in self.objective.at(beta))
        if size > p:
            curvature = curvature - np.outer(curvature[p], curvature[p]) / curvature[p, p]
        chain = self.into @ np.column_stack([problem.to_working(unit) for unit in np.eye(p)])
        hessian = -chain.T @ curvature[:p, :p] @ chain
        return float(value + self.constant), gradient[:p] @ chain, hessian


@dataclass(frozen=True, eq=False)
class Estimate:
    """``working`` holds the coefficients in the problem's basis.

    ``cone`` is given when some coefficients have no estimate: because they are unpenalized and
    separate the outcomes, or, if ``vanished``, because tuning drove the penalty to its lower edge.
    """

    method: Method
    likelihood: OwnScale
    mixture: Mixture
    working: Array
    tuning: Tuning | None = None
    cone: Cone | None = None
    vanished: bool = False
    notes: tuple[Note, ...] = ()

    @property
    def design(self) -> Design:
        return self.likelihood.design

    @cached_property
    def converged(self) -> bool:
        return bool(np.isfinite(self.mixture.central.maximum.value[0]))

    @cached_property
    def params(self) -> Array:
        """The fit itself on the data's scale, finite even where the estimate is not."""
        return self.design.problem.basis @ self.working

    @cached_property
    def inner_covariance(self) -> Array:
        """In the basis of the mixture, where it is accurate."""
        central = self.mixture.central
        if not isinstance(central.objective, Firth):
            return central.covariance[0]
        return invert(loglikelihood(self.design.problem.white, central.maximum.beta).curvature)[0]

    def covariance(self, contrasts: Array) -> Array:
        """That of some linear combinations of the coefficients, under the study's design."""
        return self.mixture.effects.covariance(
            contrasts @ self.mixture.basis, self.inner_covariance
        )

    def variance(self, contrasts: Array) -> Array:
        return self.mixture.effects.variance(contrasts @ self.mixture.basis, self.inner_covariance)

    @cached_property
    def limiting(self) -> Mixture:
        """The fit whose profiles are flat wherever ``cone`` says that there is no estimate."""
        if not self.vanished or self.tuning is None:
            return self.mixture
        return Mixture(self.tuning.penalty.fits(_NO_PENALTY), self.mixture.basis)

    def predictor(self) -> Array:
        """The linear predictor of each row of the data."""
        self.design.data.study.require("A fitted value or residual", "risks")
        return (
            self.design.problem.sample.predictor(self.working[None])[0, self.design.group]
            + self.design.tilt
        )

    def open(self, contrasts: Array) -> Array:
        """Which contrasts have no estimate."""
        if self.cone is None:
            return np.zeros(len(contrasts), dtype=bool)
        return self.cone.open(contrasts @ self.design.problem.basis)

    def unbounded(self, contrasts: Array) -> Array:
        """Which contrasts have no upper limit."""
        if self.cone is None:
            return np.zeros(len(contrasts), dtype=bool)
        return self.cone.unbounded(contrasts @ self.design.problem.basis)
