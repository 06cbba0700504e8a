"""Measures of interaction as functions of the coefficients, for the profile search.

Each depends on the logarithms of four means, which are those of the joint categories in the order:
neither exposure, the first alone, the second alone, and both. For a conditional ratio these are
contrasts of the coefficients. Otherwise they come from the family's own standardized means.

RERI, AP and the difference of differences are sums of exponentials with mixed signs. They can be
negative, so they have no logarithm, and in sparse data they range over many orders of magnitude, so
their own scale will not do either. AP has no bound at 1 to build on: it exceeds 1 wherever the two
single ratios add up to less than 1. So each is searched on the scale asinh(sum / unit), which is a
logarithm far from 0 and a straight line near it. The unit is about the size of the terms that
cancel at the fit, which keeps the gradient near 1 there. It has no bearing on the limits.

A level set of such a sum has branches. A low RERI, for example, can come from a high ratio for the
first exposure alone, or from a high one for the second. In general a branch belongs to the
category whose mean has risen, so the search also starts from where each one alone would have to be.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.solver.curved import Curved

# The signs of the four categories in every measure of interaction.
SIGNS = np.array([1.0, -1.0, -1.0, 1.0])
# Five points at this distance give two derivatives of a smooth function of one number to 1e-9.
_STEP = 0.01
_STENCIL = _STEP * np.arange(-2.0, 3.0)
_SLOPE = np.array([1.0, -8.0, 0.0, 8.0, -1.0]) / (12 * _STEP)
_BEND = np.array([-1.0, 16.0, -30.0, 16.0, -1.0]) / (12 * _STEP**2)
_IDENTITY = np.eye(4)

Derivatives = tuple[Array, Array, Array | None]


class LogMeans(NamedTuple):
    """The four categories' log means, as functions of the coordinates ``into @ beta``.

    Without ``means``, they are those four coordinates plus ``shift``. Otherwise ``means`` has each
    category's function, on a scale that ``shown`` maps to the mean itself.
    """

    into: Array
    shift: Array
    means: tuple[Curved, ...] = ()
    shown: Callable[[Array], Array] = np.exp

    @classmethod
    def standardized(cls, means: Sequence[Curved], shown: Callable[[Array], Array]) -> "LogMeans":
        return cls(np.eye(means[0].into.shape[1]), np.zeros(4), tuple(means), shown)

    def at(self, inner: Array, curvature: bool) -> Derivatives:
        """Values (k, 4), gradients (k, 4, q) and any Hessians (k, 4, q, q), at k points."""
        if not self.means:
            return inner + self.shift, _IDENTITY[None], None
        each = [mean.unsigned(inner, curvature) for mean in self.means]
        searched = np.stack([own[0] for own in each], axis=1)
        gradients = np.stack([own[1] for own in each], axis=1)
        # A family gives only the map from its scale to its mean, so differences stand in for the
        # derivatives of that map. The values themselves are exact.
        around = np.log(self.shown(searched[..., None] + _STENCIL))
        slope, hessians = around @ _SLOPE, None
        if curvature:
            hessians = np.stack([np.asarray(own[2]) for own in each], axis=1)
            outer = gradients[..., :, None] * gradients[..., None, :]
            hessians = slope[..., None, None] * hessians + (around @ _BEND)[..., None, None] * outer
        return around[..., 2], slope[..., None] * gradients, hessians


@dataclass(frozen=True, eq=False)
class _OfFourMeans(Curved):
    """A function of four log means.

    The rows of ``x`` are its forks: each log mean against the average of the four, at the fit.
    """

    logs: LogMeans

    @abstractmethod
    def _outer(self, logs: Array, curvature: bool) -> Derivatives:
        """The function and its derivatives with respect to the log means (k, 4)."""

    def unsigned(self, beta: Array, curvature: bool) -> Derivatives:
        logs, gradients, hessians = self.logs.at(beta @ self.into.T, curvature)
        value, slopes, bends = self._outer(logs, curvature)
        gradients = gradients @ self.into
        gradient = (slopes[:, None, :] @ gradients)[:, 0]
        if bends is None:
            return value, gradient, None
        hessian = gradients.swapaxes(1, 2) @ bends @ gradients
        if hessians is not None:
            hessian += self.into.T @ (slopes[..., None, None] * hessians).sum(axis=1) @ self.into
        return value, gradient, hessian

    def numbers(self, curvature: bool) -> int:
        own = self.into.size * (4 * len(self.into) if curvature else 1)
        return own + sum(mean.numbers(curvature) for mean in self.logs.means)

    def widest(self, covariance: Array) -> float:
        """The forks lead to all branches, unless a mean has several rows that can give way."""
        averages = [mean for mean in self.logs.means if len(mean.offset) > 1]
        return max((mean.widest(covariance) for mean in averages), default=0.0)

    def forks(self) -> Array:
        return np.asarray(self.x) @ self.into


@dataclass(frozen=True, eq=False)
class _LogRatioOfRatios(_OfFourMeans):
    def _outer(self, logs: Array, curvature: bool) -> Derivatives:
        bends = np.zeros((len(logs), 4, 4)) if curvature else None
        return logs @ SIGNS, np.tile(SIGNS, (len(logs), 1)), bends


@dataclass(frozen=True, eq=False)
class _Balance(_OfFourMeans):
    """log(neither + both) − log(first + second), which is 0 exactly where the effects add up."""

    def _outer(self, logs: Array, curvature: bool) -> Derivatives:
        # Reversed, the categories stand opposite their partners in the two sums.
        sums = np.logaddexp(logs, logs[:, ::-1])
        shares = np.exp(logs - sums)
        bends = None
        if curvature:
            bends = (SIGNS * shares * shares[:, ::-1])[:, :, None] * (_IDENTITY - _IDENTITY[::-1])
        return sums[:, 0] - sums[:, 1], SIGNS * shares, bends


class Sum(NamedTuple):
    """A measure that equals ``constant`` + Σ ``weights`` × exp(``exponents`` @ log means).

    The unit of its scale is this ``share`` of the terms that cancel.
    """

    weights: Array
    exponents: Array
    constant: float = 0.0
    share: float = 1.0

    def value(self, means: Array) -> float:
        """The measure at four means, or at four ratios against a common reference."""
        return float(self.constant + self.weights @ np.prod(means**self.exponents, axis=1))

    def scale(self, logs: Array) -> "Scale":
        """The search's scale for a fit with these log means.

        Its unit is a power of 2, so that rounding error does not change the names under which the
        limits are saved.
        """
        terms = self.weights * np.exp(np.clip(self.exponents @ logs, -300, 300))
        cancelled = min(terms[terms > 0].sum(), -terms[terms < 0].sum())
        return Scale(2.0 ** round(math.log2(self.share * cancelled)), self.constant)


class Scale(NamedTuple):
    """asinh((measure − ``constant``) / ``unit``), moved so that it is 0 where the measure is."""

    unit: float
    constant: float

    @property
    def origin(self) -> float:
        return math.asinh(-self.constant / self.unit)

    def shown(self, searched: Array) -> Array:
        """The measure. It is a difference of two sinh, written so that nothing cancels near 0."""
        return 2 * self.unit * np.cosh(self.origin + searched / 2) * np.sinh(searched / 2)


RERI = Sum(SIGNS, _IDENTITY - _IDENTITY[0])
# AP's upper limit often lies where the ratio for both is far above its estimate. There all the
# terms are smaller, and with the full unit the search took 1.6 times as many steps.
AP = Sum(SIGNS[:3], (_IDENTITY - _IDENTITY[3])[:3], constant=1.0, share=1 / 8)
DIFFERENCE = Sum(SIGNS, _IDENTITY)


@dataclass(frozen=True, eq=False)
class _ScaledSum(_OfFourMeans):
    terms: Sum
    scale: Scale

    def _outer(self, logs: Array, curvature: bool) -> Derivatives:
        weights, exponents = self.terms.weights, self.terms.exponents
        parts = np.exp(logs @ exponents.T) * (weights / self.scale.unit)
        total = parts.sum(axis=1)
        root = np.hypot(1.0, total)
        parts /= root[:, None]
        slopes, bends = parts @ exponents, None
        if curvature:
            bends = (exponents.T * parts[:, None, :]) @ exponents
            bends -= (total / root)[:, None, None] * slopes[:, :, None] * slopes[:, None, :]
        return np.arcsinh(total) - self.scale.origin, slopes, bends

    def excess(self, beta: Array, level: Array) -> tuple[Array, Array]:
        """The logarithm of the positive terms over the negative ones, with the level as one more.

        The sum itself is flat where all its terms vanish. Following it, the solver would chase the
        ratio for both to infinity, and never find the fits in which AP exceeds 1.
        """
        logs, gradients, _ = self.logs.at(beta @ self.into.T, False)
        weights, exponents = self.terms.weights, self.terms.exponents
        parts = np.exp(logs @ exponents.T) * weights
        target = self.scale.unit * np.sinh(level + self.scale.origin)
        above = parts @ (weights > 0) + np.maximum(-target, 0.0)
        below = np.maximum(target, 0.0) - parts @ (weights < 0)
        slopes = (parts / np.where(weights > 0, above[:, None], below[:, None])) @ exponents
        return np.log(above / below), (slopes[:, None, :] @ gradients)[:, 0] @ self.into


def _fields(logs: LogMeans, beta: Array) -> tuple[Array, Array, Array, LogMeans]:
    """Each function gets its own copy of ``into``, by which the search tells them apart."""
    tangents = logs.at(beta @ logs.into.T, False)[1][0]
    return tangents - tangents.mean(axis=0), logs.into.copy(), np.zeros(4), logs


def ratio_of_ratios(logs: LogMeans, beta: Array) -> Curved:
    """Its logarithm, for standardized means. ``beta`` has the fit as its one row."""
    function = _LogRatioOfRatios(*_fields(logs, beta))
    return replace(function, null=function)


def additive(
    logs: LogMeans, beta: Array, sums: Sequence[Sum], scales: Sequence[Scale]
) -> list[Curved]:
    """The functions of one or two measures of additive interaction, which share one test."""
    null = _Balance(*_fields(logs, beta))
    each: list[Curved] = [
        _ScaledSum(*_fields(logs, beta), terms, scale, null=null, flattens=True)
        for terms, scale in zip(sums, scales, strict=True)
    ]
    if len(each) == 1:
        return each
    return [replace(own, partner=other) for own, other in zip(each, each[::-1], strict=True)]
