"""A ``Method`` applied to a design. What there is to say about the fit is noted as it is made."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._common.long_work import warning_if_long
from ..._common.messages import counted
from ..._common.notes import Note
from ..._design.inputs.newdata import read_validation
from ..._design.problems.design import Design
from ..._design.problems.named_problem import NamedProblem
from ..._numerics.arrays import Array, diagonal
from ..._numerics.objectives.firth import Firth
from ..._numerics.profile.mixture import Mixture
from ..._numerics.solver.fits import Fits, fit
from ..._tuning.record import Tuning
from . import posterior
from .clustered import design_notes, with_design_effects
from .data_notes import matching_notes
from .estimate import Estimate, OwnScale
from .method import FIRTH, Method

# A grid that the user stops above this still leaves a real penalty at its lower edge.
_NEGLIGIBLE = 0.01
_TRACE = 1e-6


def apply(method: Method, design: Design) -> Estimate:
    """Fit a method to a design, with the study's design effects and all the notes."""
    return _finished(fitted(method, design))


def ridge_estimate(design: Design, method: Method, tuning: Tuning) -> Estimate:
    """As ``apply``, for a penalty that has been chosen already."""
    return _finished(penalized(design, method, tuning))


def fitted(method: Method, design: Design) -> Estimate:
    """As ``apply``, but without the design effects and their notes, which a refit may not need."""
    if method.name == FIRTH:
        return _firth_estimate(design, method)
    tuning = tune(method, design)
    if "seed" in tuning.details:
        method = replace(method, options={**method.options, "rng": tuning.details["seed"]})
    return penalized(design, method, tuning)


def tune(method: Method, design: Design) -> Tuning:
    """Run the method's rule, which chooses the penalty."""
    rule, options, notes = method.rule, dict(method.options), []
    design.data.require(rule.call, *rule.needs)
    penalty = design.penalty(method.standardize, method.unpenalized)
    if "validation" in options:
        rows, events, trials = read_validation(design.data, options["validation"])
        options["validation"] = design.sample(rows.exog, events, trials, rows.offset)
        if incomplete := int((~rows.complete).sum()):
            notes = [f"Validation data dropped for missing values: {counted(incomplete, 'row')}."]
    record = rule.tune(penalty, **options)
    return replace(record, notes=(*record.notes, *notes))


def penalized(design: Design, method: Method, tuning: Tuning) -> Estimate:
    """As ``fitted``, for a penalty that has been chosen already."""
    if design.tilt and tuning.penalty.free(tuning.lam).all():
        design = design.without_tilt()
        unused = replace(design.penalty("none"), weight=tuning.penalty.weight)
        tuning = replace(tuning, penalty=unused)
    problem, penalty = design.problem, tuning.penalty
    free = penalty.free(tuning.lam)
    vanished, cone = tuning.boundary == "lower" and tuning.lam <= _NEGLIGIBLE, None
    if penalty.leaves_a_slope_free(tuning.lam):
        problem.require_full_rank("An unpenalized fit", free)
        cone = problem.cone if free.all() else problem.family.separation(problem.sample, free)
    if vanished:
        cone = problem.cone
    fits = penalty.fits(tuning.lam)
    draws = None if tuning.draws is None else tuning.draws[np.isfinite(tuning.draws)]
    estimate = Estimate(
        method,
        OwnScale(design, fits.objective, np.eye(len(problem.names))),
        Mixture(fits, problem.padded(problem.basis), draws),
        _solution(fits)[: len(problem.names)],
        tuning,
        cone if cone is not None and cone.span.size else None,
        vanished,
    )
    if method.is_credible:
        posterior.require_prior(estimate, f"estimate={method.point!r}")
        estimate = posterior.as_posterior(estimate, method.point)
    return replace(estimate, notes=tuple(_penalty_notes(estimate, tuning)))


def _penalty_notes(estimate: Estimate, tuning: Tuning) -> Iterator[Note]:
    problem, penalty = estimate.design.problem, tuning.penalty
    yield from (Note("rule", text=text) for text in tuning.notes)
    if tuning.naive:
        yield Note("tuning ignored")
    if penalty.centre is not None:
        yield Note("off centre")
    free = [j for j in np.flatnonzero(~penalty.penalized) if j != problem.intercept]
    if tuning.lam and free:
        yield Note("no prior" if estimate.method.is_prior else "unpenalized", free)
    yield from problem.family.method_notes(estimate.method.name)
    if tuning.draws is not None and (failed := int(np.isnan(tuning.draws).sum())):
        yield Note("failed resamples", resamples=counted(failed, "resample"))
    absent = np.flatnonzero(estimate.open(np.eye(len(problem.names))))
    if estimate.vanished:
        other = "log_f=1" if tuning.draws is not None else 'tuning="B"'
        yield Note("vanished" if len(absent) else "no penalty", absent, lam=tuning.lam, other=other)
    elif len(absent):
        yield Note("no estimate", absent, penalty=estimate.method.penalty_noun)
    if tuning.boundary and not estimate.vanished:
        low, high = (
            (tuning.lam / 10, tuning.lam * 1e3)
            if tuning.boundary == "upper"
            else (tuning.lam / 1e3, tuning.lam * 10)
        )
        remedy = (
            f" To look further, give grid=np.geomspace({low:.3g}, {high:.3g}, 100)."
            if tuning.naive
            else ""
        )
        yield Note("edge", side=tuning.boundary, lam=tuning.lam, remedy=remedy)


def _firth_estimate(design: Design, method: Method) -> Estimate:
    problem, correction = design.problem, method.correction
    if correction == "flic":
        design.data.require("FLIC", "independence", "refitted intercept")
    elif correction == "flac":
        design.data.require("FLAC", "independence", "binary risks")
    problem.require_full_rank("Firth's correction")
    if correction and problem.intercept is None:
        raise ValueError(
            f"correction={correction!r} needs a model with an intercept. Add one, or leave the "
            "correction out."
        )
    rows, columns = problem.sample.x.shape
    with warning_if_long(
        f"Firth's fit has {counted(rows, 'different row')} of {counted(columns, 'column')}",
        "A prior is cheaper: fit the ridge model with log_f=1.",
    ):
        fits = problem.firth
    if correction and np.isfinite(fits.maximum.value[0]):
        fits = problem.family.flac(fits) if correction == "flac" else _flic(problem)
    to_working = problem.whitening @ np.eye(len(problem.names), fits.maximum.beta.shape[1])
    stretch = np.log(np.abs(diagonal(problem.triangle) / diagonal(problem.basis))).sum()
    estimate = Estimate(
        method,
        OwnScale(
            design, fits.objective, problem.triangle, 0.0 if correction == "flac" else stretch
        ),
        Mixture(fits, problem.basis @ to_working),
        to_working @ _solution(fits),
    )
    notes = [Note(correction)] if correction else []
    return replace(estimate, notes=(*notes, *problem.family.method_notes(FIRTH)))


def _finished(estimate: Estimate) -> Estimate:
    if not estimate.converged:
        failure = Note("unconverged", range(len(estimate.params)))
        return replace(estimate, notes=(*estimate.notes, failure))
    estimate = with_design_effects(estimate)
    notes = (*design_notes(estimate), *estimate.notes, *matching_notes(estimate.design.data))
    return replace(estimate, notes=(*notes, *_fit_notes(estimate)))


def _fit_notes(estimate: Estimate) -> Iterator[Note]:
    """What the family has to say of how the model fits."""
    design = estimate.design

    def predictor(penalized: bool) -> Array:
        if penalized:
            return design.predictor(estimate.working)
        # A trace of a penalty keeps the fit defined if columns are collinear or separate.
        return design.predictor(_solution(design.penalty("unit").fits(_TRACE)))

    return design.data.family.fit_notes(design.data, predictor)


def null_loglikelihood(problem: NamedProblem) -> float:
    """The greatest log-likelihood with nothing but an intercept and the offset."""
    if problem.family.has_intercept:
        found = _intercept_only(problem, problem.sample.offset).maximum
        return float(found.value[0]) - problem.family.prior_of_further(found.beta[0, 1:])
    return float(problem.likelihood().at(problem.start).value[0])


def _intercept_only(problem: NamedProblem, offset: Array | None) -> Fits:
    ones = np.ones((len(problem.sample.x), 1))
    sample = replace(problem.sample, x=ones, offset=offset, known_levels=None)
    return fit(problem.family.likelihood(sample), problem.family.start(sample, 0)[None])


def _solution(fits: Fits) -> Array:
    """The parameters at the first maximum, or NaN if the search failed."""
    return np.where(np.isfinite(fits.maximum.value[0]), fits.maximum.beta[0], np.nan)


def _flic(problem: NamedProblem) -> Fits:
    """Firth's objective, moved along the intercept until its maximum fits the number of events."""
    firth, intercept = problem.firth, problem.triangle[:, problem.intercept]
    sample, beta = firth.objective.sample, firth.maximum.beta
    shift = _solution(_intercept_only(problem, sample.predictor(beta)[0]))
    offset = np.zeros(len(sample.x)) - shift + (0 if sample.offset is None else sample.offset)
    assert isinstance(firth.objective, Firth)
    rivals = tuple(rival + shift * intercept for rival in firth.objective.rivals)
    moved = problem.family.likelihood(replace(sample, offset=offset))
    return fit(replace(firth.objective, likelihood=moved, rivals=rivals), beta + shift * intercept)
