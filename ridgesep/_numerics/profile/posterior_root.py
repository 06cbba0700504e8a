"""The posterior distribution of a quantity, as a correction to its signed root.

With the penalty as the prior, the probability below z is close to Φ(r*), where r* = r + log(q/r)/r
(DiCiccio and Martin, 1991). Here q = −μ √(K / det Ĵ): μ is the profile's slope, Ĵ the curvature at
the mode, and K the determinant of the Lagrangian's curvature, bordered by the quantity's gradient.
So the search that finds profile limits finds credible ones.

That formula is the integral of Laplace's density of r, φ(r) r/q, to third order. Under a prior
weaker than log-F(1, 1) a separated term is too skew for it, and the density is summed instead.
A difference of risks is never summed. Its scale alone makes it look skew, and with few events its
density is far less accurate than r*, which does not depend on the scale.

Laplace's density has one known failure. If the quantity alone separates the outcomes completely,
then at high levels the intercept lies on a plateau, whose width its curvature overstates
exponentially. Only a strong prior keeps the posterior away from there, so that is checked.
"""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.interpolate import CubicSpline
from scipy.special import ndtri

from ..arrays import Array, blocks, diagonal, invert, nan_unless_finite
from ..solver.condensed import condense, worth_condensing
from .track import Track

# Within so many standard errors of the mode the correction is nearly 0/0, and is interpolated.
_NEAR = 0.1
# The correction divides by r², so the fits must be this accurate.
_ACCURATE = 1e-8
# A free direction with a standard deviation above this is integrated as a check.
_WIDE = 3.0
# The change in the log of the root's derivative, per unit of the root, from which r* is 2% off.
_MOST_SKEW = 0.5
# The sum goes to this root, in steps that change the root and log(r/q) by at most so much.
_FARTHEST, _STEP, _MOST_STEPS = 6.5, 0.4, 200


class PosteriorRoot:
    """Turns the signed roots of a track of one fit into r*."""

    def __init__(self, track: Track) -> None:
        self._track, self._top = track, track.log_volumes()
        rows, mode = np.arange(len(track.estimate)), track.estimate[:, 0]
        self._near = _NEAR * np.minimum(np.sqrt(track.variance), 3 * track.norm)[:, 0]
        below, above = (self._solve(rows, mode + side * self._near, False) for side in (-1, 1))
        skew = np.log(above[1] / below[1]) / (above[0] - below[0])
        if track.contrasts.dtype == object:
            skew[[function.flattens for function in track.contrasts]] = 0.0
        low, high = below[3], above[3]
        self.at_mode, self._rate = (low + high) / 2, (high - low) / (2 * self._near)
        self._last = np.array([mode + self._near, high, self._rate])
        self._summed = {
            k: self._by_summing(k) for k in np.flatnonzero(np.abs(skew) > _MOST_SKEW).tolist()
        }
        for k, correction in self._summed.items():
            self.at_mode[k] = correction(0.0) if correction else np.nan

    def move(self, rows: Array, level: Array, search: bool) -> tuple[Array, Array, Array]:
        """As ``Track.move``. The correction's derivative is the secant from the last level."""
        root, derivative, decrement, correction = self._solve(rows, level, search)
        distance, (before, known, rate) = level - self._track.estimate[rows, 0], self._last[:, rows]
        near = np.abs(distance) < self._near[rows]
        correction[near] = (self.at_mode[rows] + self._rate[rows] * distance)[near]
        moved = np.isfinite(correction) & (np.abs(level - before) > 1e-3 * self._near[rows])
        rate = np.where(moved, (correction - known) / (level - before), rate)
        self._last[:, rows[moved]] = np.array([level, correction, rate])[:, moved]
        slope = np.maximum(derivative + rate, derivative / 4)
        for j in np.flatnonzero(np.isin(rows, list(self._summed))):
            curve, at = self._summed[rows[j]], np.clip(root[j], -_FARTHEST, _FARTHEST)
            correction[j], slope[j] = (
                (curve(at), derivative[j] * (1 + curve(at, 1))) if curve else [np.nan] * 2
            )
        return (root + correction)[:, None], slope[:, None], decrement

    def distortion(self) -> Array:
        """A check of Laplace's approximation, at the point where each quantity now stands.

        The posterior is integrated numerically along its widest free direction, and the result is
        divided by Laplace's value for that integral.
        """
        objective, beta = self._track.fits.objective, self._track.places()[0][:, 0]
        found, p = np.ones(len(beta)), beta.shape[1]
        owner = self._track.owners(np.arange(len(beta)))
        for rows, system in self._systems(np.arange(len(beta)), np.zeros(len(beta))):
            covariance = np.nan_to_num(invert(system)[:, :p, :p])
            wide = np.flatnonzero(diagonal(covariance).sum(axis=1) > _WIDE**2)
            for k, variances, directions in zip(
                rows[wide], *np.linalg.eigh(covariance[wide]), strict=True
            ):
                deviation = np.sqrt(variances[-1])
                outward = np.geomspace(0.1 * min(deviation, 1.0), 20 * deviation, 30)
                steps = np.concatenate([-outward[::-1], [0.0], outward])
                points = beta[k] + np.outer(steps, directions[:, -1])
                value = objective.values(points, np.full(len(steps), owner[k]))
                found[k] = (
                    trapezoid(np.exp(value - value[len(outward)]), steps)
                    / deviation
                    / np.sqrt(2 * np.pi)
                )
        return found

    def _by_summing(self, k: int) -> CubicSpline | None:
        """One quantity's correction r* − r as a function of r, from summing Laplace's density.

        None if that fails.
        """
        points = {0.0: 0.0}
        for side in (-1, 1):
            level, last, step = self._track.estimate[k], 0.0, self._near[k]
            for _ in range(_MOST_STEPS):
                root, derivative, _, correction = np.ravel(
                    self._solve(np.array([k]), level + side * step, False)
                )
                if not np.abs([root - last, correction * root + points[last]]).max() < _STEP:
                    step /= 2
                    continue
                level, last, points[root] = level + side * step, root, -correction * root
                step = min(2 * step, 0.8 * _STEP / derivative)
                if abs(root) > _FARTHEST:
                    break
            else:
                return None
        r = np.linspace(-_FARTHEST, _FARTHEST, 2001)
        density = np.exp(CubicSpline(*zip(*sorted(points.items()), strict=True))(r) - r**2 / 2)
        below, above = (
            d[0] / _FARTHEST + cumulative_trapezoid(d, r, initial=0)
            for d in (density, density[::-1])
        )
        below, above = np.array([below, above[::-1]]) / (below + above[::-1])
        return CubicSpline(r, np.where(below < above, ndtri(below), -ndtri(above)) - r)

    def _solve(self, rows: Array, level: Array, search: bool) -> tuple[Array, Array, Array, Array]:
        root, derivative, decrement = self._track.move(
            rows, level, np.full(len(rows), _ACCURATE), search
        )
        root, derivative = root[:, 0], derivative[:, 0]
        sign, size = self._determinants(rows, -root * derivative)
        correction = (np.log(derivative) + (size + self._top[rows]) / 2) / root
        return root, derivative, decrement, np.where(sign < 0, correction, np.nan)

    def _determinants(self, rows: Array, slope: Array) -> Array:
        """The sign and the logarithm of −K, by elimination where there are levels."""
        track, objective = self._track, self._track.fits.objective
        found = np.full((2, len(rows)), np.nan)
        if len(rows) and (levels := worth_condensing(objective, track.breadth(rows))):
            for run in objective.runs(len(rows), full=False):
                beta = track.places()[0][rows[run], 0]
                axes, gradient, bend = track.narrowed(rows[run])
                small = condense(objective, levels, beta, track.owners(rows[run]), axes)
                system = _bordered(small.along.curvature, slope[run], gradient, bend)
                found[:, run] = np.linalg.slogdet(system)
                found[1, run] += nan_unless_finite(small.log_determinant, small.along.value)
        left = np.flatnonzero(np.isnan(found[1]))
        parts = [np.linalg.slogdet(system) for _, system in self._systems(rows[left], slope[left])]
        found[:, left] = np.hstack([np.zeros((2, 0)), *parts])
        return found

    def _systems(self, rows: Array, slope: Array) -> Iterator[tuple[Array, Array]]:
        """Runs of the quantities, with the bordered matrices whose determinant is −K."""
        track, p = self._track, self._track.gradient.shape[2]
        for run in blocks(len(rows), p * p, 2**20):
            own = rows[run]
            beta, first = track.places()[0][own, 0], track.owners(own)
            curvature = track.fits.objective.evaluate(beta, first, first >= 0).curvature
            yield own, _bordered(curvature, slope[run], *track.derivatives(own))


def _bordered(curvature: Array, slope: Array, gradient: Array, bend: Array | float) -> Array:
    k, p = gradient.shape
    system = np.zeros((k, p + 1, p + 1))
    system[:, :p, :p] = curvature + slope[:, None, None] * bend
    system[:, p, :p] = system[:, :p, p] = gradient
    return system
