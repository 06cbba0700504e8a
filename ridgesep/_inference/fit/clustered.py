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
    floor_weight = _floor_weights(members, mean, design.tilt_left_in)
    found = sandwich(sample, mean, variance, inverse, members, clustered, floor_weight)
    return replace(estimate, mixture=replace(mixture, effects=found))


def _floor_weights(members: Members, mean: Array, tilt: float) -> Array:
    """The weight by which the model multiplies each member's variance: as a rule, its own.

    But suppose that a subject's weight is w₁ with the event and w₀ without, where w₁/w₀ is
    exp(``tilt``). With the risk π, the mean of w (y − π)² is π (1 − π) times (1 − π) w₁ + π w₀. In
    a case-control sample that is far less than w₀, since the heavy controls have small residuals.
    """
    if not tilt:
        return members.weight
    without_event = members.weight * np.where(members.events > 0, np.exp(-tilt), 1.0)
    risk = mean[members.row]
    return without_event * ((1 - risk) * np.exp(tilt) + risk)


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
