"""A finished fit of any method, in the one form from which results are made."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._common.notes import Note
from ..._design.problems.design import Design
from ..._numerics.arrays import Array, invert
from ..._numerics.objectives.firth import Firth
from ..._numerics.objectives.objective import Objective
from ..._numerics.profile.mixture import Mixture
from ..._numerics.solver.newton import maximize
from ..._numerics.solver.separation import Cone
from ..._tuning import Tuning
from .method import Method

_NO_PENALTY = 1e-9


@dataclass(frozen=True, eq=False)
class OwnScale:
    """An objective as a function of the coefficients on the data's own scale, as statsmodels
    expects it.

    ``into`` maps working coefficients to the objective's first parameters. Any further parameters
    are set to their best values. Firth's determinant depends on the scale of the columns, and
    ``constant`` is the difference.
    """

    design: Design
    objective: Objective
    into: Array
    constant: float = 0.0

    @cached_property
    def left_out(self) -> float:
        """What the objective's value lacks of the penalized log-likelihood that is reported."""
        return self.constant + self.design.data.family.loglike_constant(self.design.data)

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
            beta[0, size - len(problem.family.further) :] = problem.start[0, p:]
            beta = maximize(self.objective, beta, normals=np.eye(size)[None, :p]).beta
        value, gradient, curvature = (part[0] for part in self.objective.at(beta))
        if size > p:
            curvature = curvature - curvature[:, p:] @ np.linalg.solve(
                curvature[p:, p:], curvature[p:]
            )
        chain = self.into @ np.column_stack([problem.to_working(unit) for unit in np.eye(p)])
        hessian = -chain.T @ curvature[:p, :p] @ chain
        return float(value + self.left_out), gradient[:p] @ chain, hessian


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fit of any method to one data set. ``working`` has the coefficients of the working columns.

    ``cone`` is given if some coefficients have no finite estimate. That happens when they separate
    the outcomes and are not penalized, or when the penalty has ``vanished`` because tuning drove λ
    to its lower edge.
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
        """The coefficients on the data's scale.

        Where there is no estimate, they are where the solver stopped.
        """
        return self.design.problem.basis @ self.working

    @property
    def further(self) -> Array:
        """The family's further parameters, such as a standard deviation."""
        beta = self.mixture.central.maximum.beta[0]
        return beta[len(beta) - len(self.design.data.family.further) :]

    @cached_property
    def inner_covariance(self) -> Array:
        """The inverse information, with any ridge penalty, in the objective's own parameters."""
        central = self.mixture.central
        if not isinstance(central.objective, Firth):
            return central.covariance[0]
        problem = self.design.problem
        return invert(problem.family.likelihood(problem.white).at(central.maximum.beta).curvature)[
            0
        ]

    def covariance(self, contrasts: Array) -> Array:
        """The covariance of some contrasts of the coefficients, under the study's design."""
        return self.mixture.effects.covariance(
            contrasts @ self.mixture.basis, self.inner_covariance
        )

    def variance(self, contrasts: Array) -> Array:
        return self.mixture.effects.variance(contrasts @ self.mixture.basis, self.inner_covariance)

    @cached_property
    def limiting(self) -> Mixture:
        """The fit with a vanished penalty taken to its limit of 0, so that open profiles are truly
        flat.
        """
        if not self.vanished or self.tuning is None:
            return self.mixture
        return Mixture(self.tuning.penalty.fits(_NO_PENALTY), self.mixture.basis)

    def predictor(self) -> Array:
        """The link of each row's fitted mean, which as a rule is its linear predictor."""
        self.design.data.require("A fitted value or residual", "fitted values")
        problem = self.design.problem
        eta = problem.sample.predictor(self.working[None])[0]
        eta += self.design.tilt - self.design.shift
        return problem.family.averaged_predictor(eta, self.further)[self.design.group]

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
