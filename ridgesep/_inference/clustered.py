"""An estimate whose inference allows for clusters and sampling weights."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from .._design.scaling import Design
from .._numerics.arrays import Array
from .._numerics.clusters import Members, sandwich
from .._numerics.likelihood import moments
from .._numerics.mixture import Mixture


def require_independent(design: Design, what: str) -> None:
    if design.data.survey is not None:
        raise ValueError(
            f"{what} assumes independent subjects of equal weight, so it cannot serve a model with "
            "groups= or sample_weights=. Use firth_logit(...).fit(), or a penalty that is fixed "
            "beforehand: fit(log_f=1), prior_or= or lam=."
        )


def with_design_effects(design: Design, mixture: Mixture, inverse: Array) -> Mixture:
    """``inverse`` is that of the penalized information, in the basis of the mixture."""
    maximum, sample = mixture.central.maximum, mixture.central.objective.sample
    if not np.isfinite(maximum.value[0]):
        return mixture
    eta = sample.predictor(maximum.beta)[0]
    found = sandwich(sample.x, expit(eta), moments(eta).variance, inverse, _members(design))
    return replace(mixture, sandwich=found)


def _members(design: Design) -> Members:
    data = design.data
    assert data.survey is not None
    events, trials = data.events * data.weights, data.trials * data.weights
    if data.survey.groups is not None:
        cluster = np.unique(data.survey.groups, return_inverse=True)[1]
        copies = np.ones(cluster.max() + 1)
        return Members(design.group, cluster, events, trials, data.sampling, copies)
    # Each subject is a cluster, and those of one row and outcome are equal.
    counts = np.column_stack([trials - events, events])
    row, outcome = np.nonzero(counts > 0)
    each, one = np.arange(len(row)), np.ones(len(row))
    return Members(
        design.group[row], each, outcome * one, one, data.sampling[row], counts[row, outcome]
    )
