"""An estimate whose inference allows for clusters and sampling weights."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from .._design.problems.design import Design
from .._numerics.objectives.binomial import moments
from .._numerics.profile.design_effects import Members, sandwich
from .estimate import Estimate
from .notes import Note

_FEW_CLUSTERS = 10


def with_design_effects(estimate: Estimate) -> Estimate:
    design, mixture, study = estimate.design, estimate.mixture, estimate.design.data.study
    if study.kind != "survey":
        return estimate
    sample, inverse = mixture.central.objective.sample, estimate.inner_covariance
    eta = sample.predictor(mixture.central.maximum.beta)[0]
    found = sandwich(sample.x, expit(eta), moments(eta).variance, inverse, _members(design))
    units = "subjects" if study.groups is None else f"{found.clusters:,.0f} clusters"
    notes = [Note("design effects", units=units, df=round(found.df, 1))]
    notes += [Note("weighted")] * (study.weights is not None)
    notes += [Note("effective size")] * (study.weights is not None and study.groups is not None)
    notes += [Note("few clusters", clusters=found.clusters)] * (found.clusters < _FEW_CLUSTERS)
    if len(lone := np.flatnonzero(found.unidentified(mixture.basis))):
        notes.append(Note("one cluster", lone))
    return replace(
        estimate, mixture=replace(mixture, effects=found), notes=(*notes, *estimate.notes)
    )


def _members(design: Design) -> Members:
    data = design.data
    events, trials = data.events * data.weights, data.trials * data.weights
    if data.study.groups is not None:
        cluster = np.unique(data.study.groups, return_inverse=True)[1]
        copies = np.ones(cluster.max() + 1)
        return Members(design.group, cluster, events, trials, data.sampling, copies)
    # Each subject is a cluster, and those of one row and outcome are equal.
    counts = np.column_stack([trials - events, events])
    row, outcome = np.nonzero(counts > 0)
    each, one = np.arange(len(row)), np.ones(len(row))
    return Members(
        design.group[row], each, outcome * one, one, data.sampling[row], counts[row, outcome]
    )
