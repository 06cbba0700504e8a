"""Adjusts a fit's inference for clusters and sampling weights, and notes what that means for it.

The estimate stays as it is. Its profiles are stretched by the design effects of
``_numerics/profile/design_effects.py``.
"""

from dataclasses import replace

import numpy as np

from ..._common.notes import Note
from ..._design.problems.design import Design
from ..._numerics.arrays import Array, null_space
from ..._numerics.profile.design_effects import Sandwich
from ..._numerics.profile.jackknife import Members, sandwich
from .estimate import Estimate

_FEW_CLUSTERS = 10


def with_design_effects(estimate: Estimate) -> Estimate:
    """The estimate with its study's design effects.

    It is unchanged if there are no clusters or weights.
    """
    design, mixture, study = estimate.design, estimate.mixture, estimate.design.data.study
    if not study.is_survey or not estimate.converged:
        return estimate
    sample, inverse = mixture.central.objective.sample, estimate.inner_covariance
    if estimate.cone is not None:
        # Where the solver stopped along the open directions means nothing, and swamps the others.
        closed = null_space(estimate.cone.span.T)
        curvature = mixture.central.objective.at(mixture.central.maximum.beta).curvature[0]
        inverse = closed @ np.linalg.solve(closed.T @ curvature @ closed, closed.T)
    eta = sample.predictor(mixture.central.maximum.beta)[0]
    members, clustered = _members(design), study.groups is not None
    mean, variance = design.data.family.inverse_link(eta), design.data.family.variance(eta)
    floor_weight = members.weight * _floor_factors(design, mean)
    found = sandwich(sample, mean, variance, inverse, members, clustered, floor_weight)
    return replace(estimate, mixture=replace(mixture, effects=found))


def _floor_factors(design: Design, mean: Array) -> Array | float:
    """What each member's weight is multiplied by in the floor, if it depends on the outcome.

    In a case-control or case-cohort sample, those without events have large weights, but small
    residuals. A floor that ignored this would make the intervals several times too wide.
    """
    data = design.data
    # A tilted fit has taken the outcome's factor out of its weights.
    if design.tilt or data.study.weights is None:
        return 1.0
    row, events, trials, number = data.family.alike(data)
    has_events = events > 0
    counts = [np.bincount(row, number * own, len(data.index)) for own in (~has_events, has_events)]
    if not all(own.any() for own in counts):
        return 1.0
    tilt = data.study.fitting_weights(data.exog, np.array(counts), True)[1]
    if not tilt:
        return 1.0
    return data.family.floor_factors(has_events, trials * mean[design.group[row]], np.exp(tilt))


def design_notes(estimate: Estimate) -> list[Note]:
    design, mixture, study = estimate.design, estimate.mixture, estimate.design.data.study
    if not isinstance(found := mixture.effects, Sandwich):
        return []
    clustered = study.groups is not None
    units = f"{design.data.noun}s" if study.groups is None else f"{found.clusters:,.0f} clusters"
    features = [] if study.weights is None else ["the weighting"]
    if clustered:
        features.append(f"correlation within the {units}")
    most = "at most " if clustered else ""
    freedom = f"{most}{round(found.df, 1):,.12g}"
    notes = [Note("design effects", units=units, df=freedom, features=" and for ".join(features))]
    if design.tilt:
        noun = estimate.method.penalty_noun
        notes.append(Note("outcome weights", factor=np.exp(-design.tilt), penalty=noun))
    if study.weights is not None:
        notes.append(Note("weighted"))
    if study.weights is not None and clustered:
        notes.append(Note("effective size"))
    if found.clusters < _FEW_CLUSTERS:
        notes.append(Note("few clusters", clusters=found.clusters))
    lone, absent = found.unidentified(mixture.basis), estimate.open(np.eye(len(mixture.basis)))
    if lone.any():
        notes.append(Note("one cluster", np.flatnonzero(lone)))
    if absent.any():
        notes.append(Note("no design effect", np.flatnonzero(absent)))
    with np.errstate(all="ignore"):
        df = np.where(lone | absent, np.inf, found.stretch(mixture.basis)[:, 0, 1])
    if few := [
        j
        for j in np.flatnonzero(df < min(found.df / 2, _FEW_CLUSTERS - 1))
        if j != design.problem.intercept
    ]:
        notes.append(
            Note("rests on few", few, least=round(df[few].min() + 1), clusters=found.clusters)
        )
    return notes


def _members(design: Design) -> Members:
    """The clusters' rows. Without ``groups=``, each subject is a cluster."""
    data = design.data
    row, events, trials, number = data.family.alike(data)
    # Sampling weights may differ between the events and the other subjects of a row.
    weight = np.broadcast_to(design.sampling, (2, len(data.index)))[(events > 0).astype(int), row]
    if data.study.groups is None:
        return Members(design.group[row], np.arange(len(row)), events, trials, weight, number)
    cluster = np.unique(data.study.groups, return_inverse=True)[1][row]
    copies = np.ones(cluster.max() + 1)
    return Members(design.group[row], cluster, events * number, trials * number, weight, copies)
