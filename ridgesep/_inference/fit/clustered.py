"""An estimate whose inference allows for clusters and sampling weights."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from ..._design.problems.design import Design
from ..._numerics.arrays import null_space
from ..._numerics.objectives.binomial import moments
from ..._numerics.profile.design_effects import Sandwich
from ..._numerics.profile.jackknife import Members, sandwich
from .estimate import Estimate
from .notes import Note

_FEW_CLUSTERS = 10


def with_design_effects(estimate: Estimate) -> Estimate:
    design, mixture, study = estimate.design, estimate.mixture, estimate.design.data.study
    if study.kind != "survey" or not estimate.converged:
        return estimate
    sample, inverse = mixture.central.objective.sample, estimate.inner_covariance
    if estimate.cone is not None:
        # Where the solver stopped along the open directions means nothing, and swamps the others.
        closed = null_space(estimate.cone.span.T)
        curvature = mixture.central.objective.at(mixture.central.maximum.beta).curvature[0]
        inverse = closed @ np.linalg.solve(closed.T @ curvature @ closed, closed.T)
    eta = sample.predictor(mixture.central.maximum.beta)[0]
    members, clustered = _members(design), study.groups is not None
    found = sandwich(sample, expit(eta), moments(eta).variance, inverse, members, clustered)
    return replace(estimate, mixture=replace(mixture, effects=found))


def design_notes(estimate: Estimate) -> list[Note]:
    design, mixture, study = estimate.design, estimate.mixture, estimate.design.data.study
    if not isinstance(found := mixture.effects, Sandwich):
        return []
    clustered = study.groups is not None
    units = "subjects" if study.groups is None else f"{found.clusters:,.0f} clusters"
    features = [] if study.weights is None else ["the weighting"]
    if clustered:
        features.append(f"correlation within the {units}")
    most = "at most " if clustered else ""
    freedom = f"{most}{round(found.df, 1):,.12g}"
    notes = [Note("design effects", units=units, df=freedom, features=" and for ".join(features))]
    if design.tilt:
        noun = estimate.method.penalty_noun
        notes.append(Note("outcome weights", factor=np.exp(-design.tilt), penalty=noun))
    notes += [Note("weighted")] * (study.weights is not None)
    notes += [Note("effective size")] * (study.weights is not None and clustered)
    notes += [Note("few clusters", clusters=found.clusters)] * (found.clusters < _FEW_CLUSTERS)
    lone, absent = found.unidentified(mixture.basis), estimate.open(np.eye(len(mixture.basis)))
    notes += [Note("one cluster", np.flatnonzero(lone))] * bool(lone.any())
    notes += [Note("no design effect", np.flatnonzero(absent))] * bool(absent.any())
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
    """Those of one row and outcome are equal. Without groups, each subject is a cluster."""
    data = design.data
    counts = data.by_outcome
    outcome, row = np.nonzero(counts)
    weight, trials = (
        np.broadcast_to(design.sampling, counts.shape)[outcome, row],
        counts[outcome, row],
    )
    if data.study.groups is None:
        cluster, copies, trials = np.arange(len(row)), trials, np.ones(len(row))
    else:
        cluster = np.unique(data.study.groups, return_inverse=True)[1][row]
        copies = np.ones(cluster.max() + 1)
    return Members(design.group[row], cluster, outcome * trials, trials, weight, copies)
