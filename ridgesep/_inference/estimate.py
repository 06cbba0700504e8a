"""A finished fit of any method, in the one form from which results are made."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from .._design.scaling import Design
from .._messages import check_choice
from .._numerics.arrays import Array, diagonal, dot, invert
from .._numerics.firth import Firth
from .._numerics.likelihood import Objective, loglikelihood, moments
from .._numerics.mixture import Fits, Mixture, fit
from .._numerics.newton import maximize
from .._numerics.sample import Counts, Sample
from .._numerics.separation import Cone, find_cone
from .._tuning import Tuning
from .clustered import require_independent, with_design_effects
from .notice import announce_firth

# A grid that the user stops above this still leaves a real penalty at its lower edge.
_NEGLIGIBLE = 0.01
_NO_PENALTY = 1e-9


@dataclass(frozen=True, eq=False)
class Likelihood:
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
    ``options`` are those that ``fit`` was given, where they are known.
    """

    likelihood: Likelihood
    mixture: Mixture
    working: Array
    correction: str | None = None
    rule: str | None = None
    standardize: str | None = None
    tuning: Tuning | None = None
    cone: Cone | None = None
    vanished: bool = False
    options: dict[str, Any] | None = None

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

    @property
    def wald(self) -> Any:
        """The distribution to which a Wald statistic is referred."""
        sandwich = self.mixture.sandwich
        return stats.t(sandwich.df) if sandwich else stats.norm

    def covariance(self, contrasts: Array) -> Array:
        """That of some linear combinations of the coefficients.

        Under a design, each variance is ``variance``'s, and the correlations are the design's.
        """
        inner, sandwich = contrasts @ self.mixture.basis, self.mixture.sandwich
        if sandwich is None:
            return inner @ self.inner_covariance @ inner.T
        joint = sandwich.joint(inner)[0]
        with np.errstate(invalid="ignore"):
            factor = np.sqrt(self.variance(contrasts) / diagonal(joint))
        factor[~inner.any(axis=1)] = 0.0
        return joint * np.outer(factor, factor)

    def variance(self, contrasts: Array) -> Array:
        """Each combination's, times its design effect; NaN if one cluster alone identifies it."""
        inner, sandwich = contrasts @ self.mixture.basis, self.mixture.sandwich
        variance = np.abs(dot(inner @ self.inner_covariance, inner))
        if sandwich:
            with np.errstate(invalid="ignore"):
                variance *= np.where(variance > 0, sandwich.effect(inner), 1.0)
            variance[sandwich.unidentified(inner)] = np.nan
        return variance

    @cached_property
    def limiting(self) -> Mixture:
        """The fit whose profiles are flat wherever ``cone`` says that there is no estimate."""
        if not self.vanished or self.tuning is None:
            return self.mixture
        return Mixture(self.tuning.penalty.fits(_NO_PENALTY), self.mixture.basis)

    def predictor(self) -> Array:
        """The linear predictor of each row of the data."""
        return self.design.problem.sample.predictor(self.working[None])[0, self.design.group]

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


def ridge_likelihood(design: Design, objective: Objective) -> Likelihood:
    return Likelihood(design, objective, np.eye(len(design.problem.names)))


def ridge_estimate(design: Design, rule: str, standardize: str, tuning: Tuning) -> Estimate:
    problem, penalty = design.problem, tuning.penalty
    free = ~penalty.penalized | (tuning.lam == 0)
    vanished, cone = tuning.boundary == "lower" and tuning.lam <= _NEGLIGIBLE, None
    if free.sum() > (problem.intercept is not None):
        problem.require_full_rank("An unpenalized fit", free)
        cone = problem.cone if free.all() else find_cone(problem.sample, free)
    if vanished:
        cone = problem.cone
    fits = penalty.fits(tuning.lam)
    draws = None if tuning.draws is None else tuning.draws[np.isfinite(tuning.draws)]
    estimate = Estimate(
        ridge_likelihood(design, fits.objective),
        Mixture(fits, problem.basis, draws),
        _solution(fits),
        rule=rule,
        standardize=standardize,
        tuning=tuning,
        cone=cone if cone is not None and cone.span.size else None,
        vanished=vanished,
    )
    return _under_design(estimate)


def firth_estimate(design: Design, correction: str | None) -> Estimate:
    check_choice("correction", correction, [None, "flic", "flac"])
    problem = design.problem
    if correction:
        require_independent(design, correction.upper())
    problem.require_full_rank("Firth's correction")
    if correction and problem.intercept is None:
        raise ValueError(
            f"correction={correction!r} needs a model with an intercept. Add one, or leave the "
            "correction out."
        )
    announce_firth(problem.firth_objective)
    fits = problem.firth
    if correction and np.isfinite(fits.maximum.value[0]):
        fits = (
            _flac(fits)
            if correction == "flac"
            else _flic(fits, problem.triangle[:, problem.intercept])
        )
    p = len(problem.names)
    to_working = problem.whitening @ np.eye(p, fits.maximum.beta.shape[1])
    stretch = np.log(np.abs(diagonal(problem.triangle) / diagonal(problem.basis))).sum()
    estimate = Estimate(
        Likelihood(
            design, fits.objective, problem.triangle, 0.0 if correction == "flac" else stretch
        ),
        Mixture(fits, problem.basis @ to_working),
        to_working @ _solution(fits),
        correction=correction,
        options={"correction": correction},
    )
    return _under_design(estimate)


def _under_design(estimate: Estimate) -> Estimate:
    design = estimate.design
    if design.data.survey is None:
        return estimate
    mixture = with_design_effects(design, estimate.mixture, estimate.inner_covariance)
    return replace(estimate, mixture=mixture)


def null_loglikelihood(sample: Sample) -> float:
    """The greatest log-likelihood with nothing but an intercept and the offset."""
    return float(_intercept_only(sample, sample.offset).maximum.value[0])


def _intercept_only(sample: Sample, offset: Array | None) -> Fits:
    ones = Sample(np.ones((len(sample.x), 1)), sample.counts, offset)
    return fit(Objective(ones, ones.counts), np.zeros((1, 1)))


def _solution(fits: Fits) -> Array:
    return np.where(np.isfinite(fits.maximum.value[0]), fits.maximum.beta[0], np.nan)


def _flic(firth: Fits, intercept: Array) -> Fits:
    """Firth's objective, moved along the ``intercept`` until its maximum fits the event rate."""
    sample, beta = firth.objective.sample, firth.maximum.beta
    shift = _solution(_intercept_only(sample, sample.predictor(beta)[0]))
    offset = np.zeros(len(sample.x)) - shift + (0 if sample.offset is None else sample.offset)
    assert isinstance(firth.objective, Firth)
    rivals = tuple(rival + shift * intercept for rival in firth.objective.rivals)
    moved = replace(firth.objective, sample=replace(sample, offset=offset), rivals=rivals)
    return fit(moved, beta + shift * intercept)


def _flac(firth: Fits) -> Fits:
    """Maximum likelihood with Firth's pseudo-observations, which get an indicator of their own."""
    sample, beta = firth.objective.sample, firth.maximum.beta
    inverse = invert(loglikelihood(sample, beta).curvature)
    events, trials = sample.counts.events, sample.counts.trials
    leverage = (trials * moments(sample.predictor(beta)).variance * sample.quadratic(inverse))[0]
    counts = Counts(np.append(events, leverage / 2), np.append(trials, leverage))
    rows, copies = np.tile(np.arange(len(sample.x)), 2), np.repeat([0.0, 1.0], len(sample.x))
    augmented = sample.extended(rows, copies, counts)
    return fit(Objective(augmented, counts), np.append(beta, 0.0)[None])
