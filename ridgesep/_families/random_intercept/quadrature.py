"""Integrates the random intercept out of each cluster's likelihood.

The integrand is exp(h(u)), where h is the log-likelihood with σu added to every logit, less u²/2.
It is log-concave, but need not look normal. If a cluster has only one outcome and σ is large, it
is a normal curve on one side and a cliff of width 1/σ on the other. Gauss-Hermite rules converge
slowly on that, even when they are centred and scaled.

So the rule here is the trapezoid, with a range and a step for each cluster. On a smooth integrand
that vanishes at both ends, its error is the integrand's Fourier transform at the frequency
ω = 2π / step, which falls exponentially. We aim at a relative error of 1e-10. The value and the
derivatives then agree closely enough for Newton's method, although the nodes move with the
parameters.

The error is measured, and not assumed. Integration by parts shows that h' and h'' + h'² both have
a mean of exactly 0 under the integrand. What the rule gives for them is ω and ω² times the sine
and the cosine part of its own error. A cluster that fails this check gets more nodes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from ..._numerics.arrays import Array, dot

# The range ends where h has fallen by this much.
_DROP = 24.0
# ω² is this times the curvature at the mode, plus that times σ². The first serves a normal curve,
# and the second the logistic function, which has poles at a distance of π/σ.
_PER_CURVATURE, _PER_VARIANCE = 48.0, 160.0
_TOLERANCE = 1e-9
_REFINEMENTS, _FINER = 6, 1.4
_MODE_STEPS, _NEAR_THE_MODE = 80, 0.1
# Numbers per intermediate array: small enough to stay in the processor's cache.
_BLOCK = 2**16
# Within these, the odds cannot overflow, and rounding costs a log-likelihood about 1e-10 at most.
_MODERATE_LOGIT, _MODERATE_COUNT = 100.0, 2000.0


class Integrands(NamedTuple):
    """Clusters whose rows have the logits ``eta`` + ``sd`` × u.

    ``sd`` has one value for each cluster, and the other arrays have the shape (clusters, rows).
    ``others`` counts the subjects without the event. If the logits and the counts are ``moderate``,
    a faster formula is accurate enough.
    """

    eta: Array
    events: Array
    others: Array
    sd: Array
    moderate: bool

    @classmethod
    def of(cls, eta: Array, events: Array, trials: Array, sd: Array) -> "Integrands":
        moderate = np.abs(eta).max() < _MODERATE_LOGIT and trials.max() < _MODERATE_COUNT
        return cls(eta, events, trials - events, sd, bool(moderate))

    def take(self, clusters: Array) -> "Integrands":
        eta, events, others, sd = (field[clusters] for field in self[:4])
        return Integrands(eta, events, others, sd, self.moderate)


class Points(NamedTuple):
    """The integrands at some points.

    The first four have the shape (clusters, points). They are h, h', −h'', and the cluster's events
    less their expected number. The last three have the shape (clusters, rows, points). They are the
    risk π, 1 − π, and the product of those.
    """

    height: Array
    slope: Array
    curvature: Array
    residual: Array
    risk: Array
    rest: Array
    variance: Array


class Rule(NamedTuple):
    """The finished integrals of some ``clusters``.

    ``value`` is the log-likelihood of each. ``weight`` is the distribution of u over the ``nodes``,
    given the cluster's data, and ``at`` has the integrands there.
    """

    clusters: Array
    value: Array
    nodes: Array
    weight: Array
    at: Points

    def take(self, chosen: Array) -> "Rule":
        clusters, value, nodes, weight = (field[chosen] for field in self[:4])
        return Rule(clusters, value, nodes, weight, Points(*(field[chosen] for field in self.at)))


def integrate(integrands: Integrands) -> Iterator[Rule]:
    """Integrate a few clusters at a time. Any that cannot be done accurately are left out."""
    mode, top = _modes(integrands)
    low, high = _ends(integrands, mode, top)
    frequency = np.sqrt(_PER_CURVATURE * top.curvature[:, 0] + _PER_VARIANCE * integrands.sd**2)
    needed = 2 + (high - low) * frequency / (2 * np.pi)
    waiting = np.flatnonzero(np.isfinite(needed))
    for _ in range(_REFINEMENTS):
        failed = [waiting[:0]]
        for clusters, count in _batches(waiting, needed, integrands.eta.shape[1]):
            rule, accurate = _trapezoid(integrands, clusters, low[clusters], high[clusters], count)
            if not accurate.all():
                failed.append(clusters[~accurate])
                needed[failed[-1]] = count * _FINER
                rule = rule.take(accurate)
            yield rule
        waiting = np.concatenate(failed)
        if not len(waiting):
            return


def _at(integrands: Integrands, u: Array) -> Points:
    """Evaluate each cluster at its row of ``u``. This is the innermost loop of every fit."""
    eta, sd = integrands.eta[:, :, None], integrands.sd[:, None]
    events, others = integrands.events[:, None, :], integrands.others[:, None, :]
    trials, shift = events + others, sd * u
    if integrands.moderate and np.abs(shift).max() < _MODERATE_LOGIT:
        # The odds are a product, so a row and a node need no exponential of their own.
        odds = np.exp(eta) * np.exp(shift)[:, None, :]
        total = odds + 1.0
        rest = 1.0 / total
        risk = np.multiply(odds, rest, out=odds)
        linear = (events @ eta)[:, 0] + events.sum(axis=2) * shift
        loglike = linear - (trials @ np.log(total, out=total))[:, 0]
    else:
        logit = eta + shift[:, None, :]
        risk, rest = expit(logit), expit(-logit)
        loglike = (events @ log_expit(logit) + others @ log_expit(-logit))[:, 0]
    variance = risk * rest
    residual = (events @ rest - others @ risk)[:, 0]
    curvature = sd * sd * (trials @ variance)[:, 0] + 1
    return Points(loglike - u * u / 2, sd * residual - u, curvature, residual, risk, rest, variance)


def _modes(integrands: Integrands) -> tuple[Array, Points]:
    """A point near the top of each integrand, as a column, by Newton's method in a bracket."""
    events, others = (own.sum(axis=1, keepdims=True) for own in integrands[1:3])
    sd = integrands.sd[:, None]
    low, high = -sd * others, sd * events
    # The start would be the mode if all rows had the cluster's mean logit, and h were a parabola.
    subjects = events + others
    mean = dot(integrands.events + integrands.others, integrands.eta)[:, None]
    shift = np.log((events + 0.5) / (others + 0.5)) - mean / np.maximum(subjects, 1e-300)
    information = (events + 0.5) * (others + 0.5) / (subjects + 1)
    u = np.minimum(np.maximum(sd * information * shift / (1 + sd * sd * information), low), high)
    for _ in range(_MODE_STEPS):
        here = _at(integrands, u)
        step = here.slope / here.curvature
        far = step * here.slope > _NEAR_THE_MODE
        if not far.any():
            break
        low, high = np.where(step > 0, u, low), np.where(step > 0, high, u)
        # Newton's steps can jump to and fro across a steep part.
        safe = np.where(np.abs(step) < 0.75 * (high - low), u + step, (low + high) / 2)
        u = np.where(far, safe, u)
    return u, here


def _ends(integrands: Integrands, mode: Array, top: Points) -> tuple[Array, Array]:
    """Points on both sides at which h has fallen far enough.

    Since h is concave, a Newton step towards such a point never falls short of it. And since h''
    is at most −1, it is no farther than for the standard normal curve.
    """
    side, farthest = np.array([-1.0, 1.0]), np.sqrt(2 * _DROP) + 0.5
    distance = np.sqrt(2 * _DROP / top.curvature) * np.ones(2)
    for _ in range(2):
        here = _at(integrands, mode + side * distance)
        descent = np.maximum(-side * here.slope, 1e-9)
        before = distance
        distance = np.minimum(distance + (here.height - top.height + _DROP) / descent, farthest)
        if (np.abs(distance - before) < distance / 2).all():
            break
    return mode[:, 0] - distance[:, 0], mode[:, 0] + distance[:, 1]


def _batches(clusters: Array, needed: Array, rows: int) -> Iterator[tuple[Array, int]]:
    """Groups of clusters that need about as many nodes, each with the number that it gets."""
    ranked = clusters[np.argsort(-needed[clusters])]
    first = 0
    while first < len(ranked):
        count = int(needed[ranked[first]])
        size = max(1, _BLOCK // (count * rows))
        yield ranked[first : first + size], count
        first += size


def _trapezoid(
    integrands: Integrands, clusters: Array, low: Array, high: Array, count: int
) -> tuple[Rule, Array]:
    """The rule with ``count`` nodes, and for which of the clusters it is accurate."""
    step = (high - low) / (count - 1)
    nodes = low[:, None] + step[:, None] * np.arange(count)
    at = _at(integrands.take(clusters), nodes)
    top = at.height.max(axis=1)
    weight = np.exp(at.height - top[:, None])
    total = weight.sum(axis=1)
    weight /= total[:, None]
    value = top + np.log(total * step / np.sqrt(2 * np.pi))

    period = step / (2 * np.pi)
    sine = dot(weight, at.slope) * period
    cosine = dot(weight, at.slope**2 - at.curvature) * period**2
    # With millions of trials, the rounding error of h is the larger.
    accurate = np.hypot(sine, cosine) < _TOLERANCE + 1e-14 * np.abs(top)
    return Rule(clusters, value, nodes, weight, at), accurate
