"""Risks averaged over the random intercepts, and the measures that are made of them.

A subject's risk in a cluster chosen at random is the mean of expit(η + σu) over a standard normal
u. It lies nearer to ½ than expit(η), and depends on σ. So its limits must allow for σ too.

The measures are the binomial family's, on the same scales; see ``risk_functions.py``. One minus an
averaged risk is still the averaged risk of the negated row, since u is symmetric. The mean over u
is taken by the trapezoid rule, for the reasons in ``quadrature.py``.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._design.frames.measures import Measure
from ..._numerics.arrays import Array, blocks
from ..._numerics.logistic import moments
from ..._numerics.rows.arrow import Levels
from ..._numerics.solver.curved import Curved
from ..binomial.risk_functions import LogitDifference, LogRatio
from ..binomial.risk_measures import RISK, RISK_DIFFERENCE, RISK_RATIO
from .marginal_likelihood import LARGEST_SD

# The nodes reach so many standard deviations beyond the peak of the integrand.
_REACH = 7.0
# The rule's frequency is the root of this plus that times σ², for a relative error of 1e-10.
_FOR_THE_NORMAL, _PER_VARIANCE = 50.0, 90.0
# Logits are cut off here, so that no risk underflows to 0.
_EXTREME = 600.0
_BLOCK = 2**15


def _smaller_risk(eta: Array, sd: Array, derivatives: bool) -> Array:
    """The averaged risk of the less likely outcome, for flat arrays of logits and of |σ|.

    That is the first row of the result. With ``derivatives`` five more follow, in the logit a of
    that outcome and in σ: by a, by σ, by a twice, by both, and by σ twice.
    """
    logit = -np.minimum(np.abs(eta), _EXTREME)
    found = np.full((6 if derivatives else 1, len(eta)), np.nan)
    usable = np.flatnonzero((sd <= LARGEST_SD) & ~np.isnan(eta))
    # The largest σ in a block sets its number of nodes, so similar values go together.
    usable = usable[np.argsort(sd[usable], kind="stable")]
    for run in blocks(len(usable), 32, _BLOCK):
        rows = usable[run]
        # A small risk comes mostly from the clusters with high intercepts.
        peak = np.minimum(sd[rows], -logit[rows] / np.maximum(sd[rows], 1e-9)).max()
        step = 2 * np.pi / np.sqrt(_FOR_THE_NORMAL + _PER_VARIANCE * sd[rows].max() ** 2)
        u = step * np.arange(-np.ceil(_REACH / step), np.ceil((_REACH + peak) / step) + 1)
        density = np.exp(-u * u / 2)
        weights = np.array([density, density * u, density * u * u]) / density.sum()
        for part in blocks(len(rows), len(u), 2 * _BLOCK):
            own = rows[part]
            at = moments(logit[own, None] + sd[own, None] * u)
            risk = np.where(np.signbit(at.gap), -at.gap, 1 - at.gap)
            found[0, own] = risk @ weights[0]
            if derivatives:
                found[1:3, own] = weights[:2] @ at.variance.T
                found[3:, own] = weights @ (at.variance * (1 - 2 * risk)).T
    return found


def averaged_logit(eta: Array, sd: float) -> Array:
    """The logit of the averaged risk. An infinite logit stays so."""
    flat = np.ravel(eta)
    smaller = _smaller_risk(flat, np.full(len(flat), abs(sd)), False)[0]
    size = np.where(np.isinf(flat), np.inf, np.log1p(-smaller) - np.log(smaller))
    return np.copysign(size, flat).reshape(np.shape(eta))


def averaged_risk(eta: Array, sd: float) -> Array:
    flat = np.ravel(eta)
    smaller = _smaller_risk(flat, np.full(len(flat), abs(sd)), False)[0]
    return np.where(flat > 0, 1 - smaller, smaller).reshape(np.shape(eta))


@dataclass(frozen=True, eq=False)
class _Averaged(LogRatio):
    """The binomial family's logarithms of sums, with every risk averaged over the intercepts.

    ``into`` has one more row than ``x`` has columns. That last row picks out σ.
    """

    def predictors(self, beta: Array) -> Array:
        x, inner = self.x, beta @ self.into[:-1].T
        return (x.predictor(inner) if isinstance(x, Levels) else inner @ x.T) + self.offset

    def widest(self, covariance: Array) -> float:
        of_rows = Curved.widest(replace(self, into=self.into[:-1]), covariance)
        return max(of_rows, float(self.into[-1] @ covariance @ self.into[-1]))

    def uncertain_share(self, covariance: Array, variance: float) -> float:
        """An error in σ moves every subject's risk."""
        return 1.0

    def numbers(self, curvature: bool) -> int:
        return super().numbers(curvature) + 8 * len(self.offset)

    def unsigned(self, beta: Array, curvature: bool) -> tuple[Array, Array, Array | None]:
        eta, sd = self.predictors(beta), beta @ self.into[-1]
        found = _smaller_risk(eta.ravel(), np.abs(sd).repeat(eta.shape[1]), True)
        smaller, by_eta, by_sd, eta_eta, eta_sd, sd_sd = found.reshape(6, *eta.shape)
        # Turn these into the derivatives of the event's risk, in η and in σ with its sign.
        flip, mirror = np.where(eta > 0, -1.0, 1.0), np.where(sd < 0, -1.0, 1.0)[:, None]
        by_sd, eta_eta = by_sd * flip * mirror, eta_eta * flip
        eta_sd, sd_sd = eta_sd * mirror, sd_sd * flip

        value, gradient = np.zeros(len(beta)), np.zeros((len(beta), len(self.into)))
        hessian = np.zeros((len(beta), len(self.into), len(self.into)))
        # The weight of each row's risk in the derivatives of the whole function.
        share = np.zeros(eta.shape)
        for side, part, sign in self._sums():
            risk = np.where(sign * flip[:, part] > 0, smaller[:, part], 1 - smaller[:, part])
            total = risk @ self.weight[part]
            own = sign * self.weight[part] / total[:, None]
            mean = np.column_stack(
                [self._project(own * by_eta[:, part], part), (own * by_sd[:, part]).sum(axis=1)]
            )
            value += side * np.log(total)
            gradient += side * mean
            if curvature:
                share[:, part] += side * own
                hessian -= side * mean[:, :, None] * mean[:, None, :]
        if not curvature:
            return value, gradient @ self.into, None

        x, bend = self.x, share * eta_eta
        gram = x.gram(bend).dense() if isinstance(x, Levels) else (x.T * bend[:, None, :]) @ x
        across = self._project(share * eta_sd, slice(None))
        hessian[:, :-1, :-1] += gram
        hessian[:, :-1, -1] += across
        hessian[:, -1, :-1] += across
        hessian[:, -1, -1] += (share * sd_sd).sum(axis=1)
        return value, gradient @ self.into, self.into.T @ hessian @ self.into


@dataclass(frozen=True, eq=False)
class _AveragedLogitDifference(LogitDifference, _Averaged):
    """The function that tests a comparison: its sums, with averaged risks."""


def _function(
    plain: Measure, x: Array | Levels, into: Array, offset: Array, weight: Array, split: int
) -> Curved:
    """The ``plain`` measure's function, with averaged risks. σ is the fit's last parameter."""
    into = np.vstack([into, np.eye(into.shape[1])[-1]])
    function = plain.standardized.function(x, into, offset, weight, split)
    fields = dict(vars(function))
    if function.null is not None:
        fields["null"] = _AveragedLogitDifference(**vars(function.null))
    return _Averaged(**fields)


def _averaged(plain: Measure, parts: Measure | None = None) -> Measure:
    averaging = replace(
        plain.standardized, function=partial(_function, plain), mean=averaged_risk, parts=parts
    )
    return replace(plain, averaging=averaging)


AVERAGED_RISK = _averaged(RISK)
AVERAGED_RISK_RATIO = _averaged(RISK_RATIO)
AVERAGED_RISK_DIFFERENCE = _averaged(RISK_DIFFERENCE, AVERAGED_RISK)
