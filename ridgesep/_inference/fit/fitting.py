"""A ``Method`` applied to a design. What there is to say about the fit is noted as it is made."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._common.messages import counted
from ..._common.warning_classes import TuningWarning
from ..._design.inputs.newdata import read_validation
from ..._design.problems.design import Design
from ..._numerics.arrays import Array, diagonal, invert
from ..._numerics.objectives.binomial import moments
from ..._numerics.objectives.firth import Firth
from ..._numerics.objectives.kinds import likelihood_of, loglikelihood
from ..._numerics.profile import cost
from ..._numerics.profile.mixture import Mixture
from ..._numerics.rows.sample import Counts, Sample
from ..._numerics.rows.sets import Sets
from ..._numerics.solver.fits import Fits, fit
from ..._numerics.solver.separation import find_cone
from ..._tuning.options import announce
from ..._tuning.record import Tuning
from . import posterior
from .clustered import design_notes, with_design_effects
from .estimate import Estimate, OwnScale
from .method import FIRTH, Method
from .notes import Note, matching_notes

# A grid that the user stops above this still leaves a real penalty at its lower edge.
_NEGLIGIBLE = 0.01


def apply(method: Method, design: Design) -> Estimate:
    return _finished(fitted(method, design))


def ridge_estimate(design: Design, method: Method, tuning: Tuning) -> Estimate:
    return _finished(penalized(design, method, tuning))


def fitted(method: Method, design: Design) -> Estimate:
    """Without the study's design effects and notes, which a refit may have no use for."""
    if method.name == FIRTH:
        return _firth_estimate(design, method)
    tuning = tune(method, design)
    if "seed" in tuning.details:
        method = replace(method, options={**method.options, "rng": tuning.details["seed"]})
    return penalized(design, method, tuning)


def tune(method: Method, design: Design) -> Tuning:
    rule, options, notes = method.rule, dict(method.options), []
    design.data.study.require(rule.call, *rule.needs)
    penalty = design.penalty(method.standardize, method.unpenalized)
    if "validation" in options:
        rows, events, trials = read_validation(design.data, options["validation"])
        options["validation"] = design.sample(rows.exog, events, trials, rows.offset)
        if incomplete := int((~rows.complete).sum()):
            notes = [f"Validation data dropped for missing values: {counted(incomplete, 'row')}."]
    record = rule.tune(penalty, **options)
    return replace(record, notes=(*record.notes, *notes))


def penalized(design: Design, method: Method, tuning: Tuning) -> Estimate:
    """The same as ``fitted``, for a penalty that has been chosen."""
    if design.tilt and tuning.penalty.free(tuning.lam).all():
        design = design.without_tilt()
        unused = replace(design.penalty("none"), weight=tuning.penalty.weight)
        tuning = replace(tuning, penalty=unused)
    problem, penalty = design.problem, tuning.penalty
    free = penalty.free(tuning.lam)
    vanished, cone = tuning.boundary == "lower" and tuning.lam <= _NEGLIGIBLE, None
    if penalty.leaves_a_slope_free(tuning.lam):
        problem.require_full_rank("An unpenalized fit", free)
        cone = problem.cone if free.all() else find_cone(problem.sample, free)
    if vanished:
        cone = problem.cone
    fits = penalty.fits(tuning.lam)
    draws = None if tuning.draws is None else tuning.draws[np.isfinite(tuning.draws)]
    estimate = Estimate(
        method,
        OwnScale(design, fits.objective, np.eye(len(problem.names))),
        Mixture(fits, problem.basis, draws),
        _solution(fits),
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
    if tuning.draws is not None and estimate.design.data.study.sets is not None:
        yield Note("B in matched sets")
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
            f" To look further, give grid=np.geomspace({low:.3g}, {high:.3g}, 100)." * tuning.naive
        )
        yield Note("edge", side=tuning.boundary, lam=tuning.lam, remedy=remedy)


def _firth_estimate(design: Design, method: Method) -> Estimate:
    problem, correction = design.problem, method.correction
    if correction:
        design.data.study.require(correction.upper(), "independence", "risks")
    problem.require_full_rank("Firth's correction")
    if correction and problem.intercept is None:
        raise ValueError(
            f"correction={correction!r} needs a model with an intercept. Add one, or leave the "
            "correction out."
        )
    _announce(problem.firth_objective)
    fits = problem.firth
    if correction and np.isfinite(fits.maximum.value[0]):
        intercept = problem.triangle[:, problem.intercept]
        fits = _flac(fits) if correction == "flac" else _flic(fits, intercept)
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
    return replace(estimate, notes=(Note(correction),) if correction else ())


def _finished(estimate: Estimate) -> Estimate:
    if not estimate.converged:
        failure = Note("unconverged", range(len(estimate.params)))
        return replace(estimate, notes=(*estimate.notes, failure))
    estimate = with_design_effects(estimate)
    notes = (*design_notes(estimate), *estimate.notes, *matching_notes(estimate.design.data))
    return replace(estimate, notes=notes)


def null_loglikelihood(sample: Sample) -> float:
    """The greatest log-likelihood with nothing but an intercept and the offset."""
    if isinstance(sample, Sets):
        return float(loglikelihood(sample, np.zeros((1, sample.x.shape[1]))).value[0])
    return float(_intercept_only(sample, sample.offset).maximum.value[0])


def _intercept_only(sample: Sample, offset: Array | None) -> Fits:
    ones = Sample(np.ones((len(sample.x), 1)), sample.counts, offset)
    return fit(likelihood_of(ones), np.zeros((1, 1)))


def _solution(fits: Fits) -> Array:
    return np.where(np.isfinite(fits.maximum.value[0]), fits.maximum.beta[0], np.nan)


def _flic(firth: Fits, intercept: Array) -> Fits:
    """Firth's objective, moved along the ``intercept`` until its maximum fits the event rate."""
    sample, beta = firth.objective.sample, firth.maximum.beta
    shift = _solution(_intercept_only(sample, sample.predictor(beta)[0]))
    offset = np.zeros(len(sample.x)) - shift + (0 if sample.offset is None else sample.offset)
    assert isinstance(firth.objective, Firth)
    rivals = tuple(rival + shift * intercept for rival in firth.objective.rivals)
    moved = likelihood_of(replace(sample, offset=offset))
    return fit(replace(firth.objective, likelihood=moved, rivals=rivals), beta + shift * intercept)


def _flac(firth: Fits) -> Fits:
    """Maximum likelihood with Firth's pseudo-observations, which get an indicator of their own."""
    sample, beta = firth.objective.sample, firth.maximum.beta
    inverse = invert(loglikelihood(sample, beta).curvature)
    events, trials = sample.counts.events, sample.counts.trials
    leverage = (trials * moments(sample.predictor(beta)).variance * sample.quadratic(inverse))[0]
    counts = Counts(np.append(events, leverage / 2), np.append(trials, leverage))
    rows, copies = np.tile(np.arange(len(sample.x)), 2), np.repeat([0.0, 1.0], len(sample.x))
    augmented = sample.extended(rows, copies, counts)
    return fit(likelihood_of(augmented), np.append(beta, 0.0)[None])


def _announce(objective: Firth) -> None:
    rows, columns = objective.sample.x.shape
    announce(
        cost.single_fit(objective),
        f"Firth's fit has {counted(rows, 'different row')} of {counted(columns, 'column')}",
        "A prior is cheaper: ridge_logit(...).fit(log_f=1).",
        TuningWarning,
    )
