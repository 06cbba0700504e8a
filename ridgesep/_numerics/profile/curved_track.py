"""The constrained fits of a curved quantity, such as a risk difference.

Holding such a quantity fixed confines the coefficients to a curved surface. Even a concave
likelihood can have several maxima on that, and following a lower one makes an interval too short.
Where the data leave room for this, the quantity is called wide, and each of its limits is checked
from other starts. Some of those come from "scouts": points far from the estimate at which the
objective is still high.
"""

from functools import cached_property, partial
from itertools import combinations

import numpy as np

from ..arrays import Array, diagonal, dot, times
from ..solver.fits import Fits
from ..solver.newton import Maximum, maximize
from ..solver.steps import Constraints
from ..solver.surfaces import Surfaces
from .track import Track

# Where some subject's logit has a larger variance than this, a curved quantity may reach a level in
# several ways: a risk difference shrinks both as a curve flattens and as it steepens.
_WIDE_VARIANCE = 1.0
# Among four independent forks, a second branch appears where the signed root exceeds about 1.2 over
# their standard error. So this variance allows for all roots up to 10.
_WIDE_FORK = 1 / 64
_STRETCHES = (0.0, 2.5)
# A fit with such a variance has run off along a separating direction, and also starts half way.
_SATURATED_VARIANCE, _HALF_WAY = 1e3, 0.5
# Scouts go so many standard errors out, and count if the objective drops by less than this.
_SCOUTED_AXES, _REACHES, _PLAUSIBLE_DROP = 4, (1.0, 2.0, 3.0, 4.5, 6.5, 9.0, 13.0), 2.5
_LONGEST_PREDICTION = 6.0
# A fork is raised by each of these amounts, in search of its branch.
_FORK_REACHES = np.array([0.0, 0.5, 1.0, 1.5, 2.2, 3.0, 4.0, 5.5, 7.0, 9.0, 12.0, 16.0, 21.0, 27.0])
# So many starts are scattered about the fit, or fewer if rows × columns² × starts exceeds this.
_SCATTERED, _SCATTERING_COST = 24, 2**19
# None are scattered if the subjects with an uncertain logit are a smaller share than this.
_LEAST_SHARE = 0.01
# Such a variance means separation with no penalty. Starts scattered so far would never converge.
_UNBOUNDED_VARIANCE = 1e9


class CurvedTrack(Track):
    """A ``Track`` whose quantities are ``Curved`` functions, in place of rows of multipliers."""

    @property
    def concave(self) -> bool:
        return super().concave and not self._wide.any()

    @cached_property
    def _widest_covariance(self) -> Array:
        """That of the least certain fit, by which the need for other starts is judged."""
        return np.asarray(max(self.fits.covariance, key=np.trace))

    @cached_property
    def _wide(self) -> Array:
        """Which quantities may be far from linear within the interval."""
        widest, forks = self._widest_covariance, [f.forks() for f in self.contrasts]
        variances = np.array([dot(own @ widest, own).max(initial=0.0) for own in forks])
        return self._wide_rows | ~(variances < _WIDE_FORK)

    @cached_property
    def _wide_rows(self) -> Array:
        """Which quantities may have branches that no fork leads to."""
        widest = self._widest_covariance
        return ~(np.array([f.widest(widest) for f in self.contrasts]) < _WIDE_VARIANCE)

    @cached_property
    def has_null(self) -> Array:
        """Which quantities are comparisons, whose fit at 0 is found by their ``null``."""
        return np.array([function.null is not None for function in self.contrasts])

    @cached_property
    def _farthest(self) -> Array:
        """For each wide quantity, the point with its highest value among some plausible ones."""
        k = int(np.argmax(diagonal(self.fits.covariance).sum(axis=1)))
        points, best = _scouts(self.fits, k), np.zeros(len(self.contrasts), dtype=np.intp)
        for j in np.flatnonzero(self._wide):
            value = Surfaces.of([self.contrasts[j]], np.zeros(1), len(points)).at(points)[0]
            best[j] = np.nan_to_num(value, nan=-np.inf).argmax()
        return points[best]

    @cached_property
    def _needs_scattered(self) -> Array:
        """Which quantities have uncertain subjects enough to move them far."""
        widest = self._widest_covariance
        shares = [f.uncertain_share(widest, _WIDE_VARIANCE) for f in self.contrasts]
        return ~(np.array(shares) < _LEAST_SHARE)

    @cached_property
    def _scattered(self) -> Array:
        """Starts on all sides of each fit, as an array (starts, fits, coefficients).

        In a sparse subgroup each subject can be the one whose risk gives way, and each choice has
        its own maximum. No few rules find them all. The starts are the same in every run.
        """
        top, rows = self.fits.maximum.beta, len(self.fits.objective.sample.x)
        count, p = top.shape
        starts = min(_SCATTERED, _SCATTERING_COST // (rows * p * p * count))
        if not starts or not diagonal(self.fits.covariance).max() < _UNBOUNDED_VARIANCE:
            return np.zeros((0, count, p))
        rng = np.random.default_rng(0)
        values, vectors = np.linalg.eigh(np.nan_to_num(self.fits.covariance))
        root = (vectors * np.sqrt(np.abs(values))[:, None, :]) @ vectors.swapaxes(1, 2)
        shaped = np.einsum("kij,sj->ski", root, rng.normal(size=(starts, p)))
        even = rng.normal(size=(starts, 1, p))
        stretch, reach, blur = (
            np.resize(cycle, starts)[:, None, None]
            for cycle in ([1.0, 0.5, 1.0, 2.0, 1.0], [1.0, 0.5, 2.0, 0.0], [0.3, 1.0, 3.0])
        )
        return _stretched(self.fits, top, stretch) + reach * shaped + blur * even

    @cached_property
    def _fork_steps(self) -> Array:
        """The likeliest step that raises one of a quantity's forks by 1, and none of its others.

        The shape is (forks, quantities, fits, coefficients), with zeros for those that have fewer.
        """
        covariance, forks = np.nan_to_num(self.fits.covariance), [f.forks() for f in self.contrasts]
        steps = np.zeros((max(map(len, forks)), len(forks), *self.fits.maximum.beta.shape))
        for j, own in enumerate(forks):
            if len(own):
                across = np.nan_to_num(own) @ covariance
                inverse = np.linalg.pinv(np.nan_to_num(across @ own.T), 1e-12, hermitian=True)
                steps[: len(own), j] = (inverse @ across).swapaxes(0, 1)
        return steps

    def _along_forks(self, quantities: Array, fits: Array, held: Surfaces) -> Array:
        """Starts (forks, problems, coefficients): where each fork comes nearest to the surface."""
        steps = self._fork_steps[:, quantities, fits]
        if not len(steps):
            return steps
        points = self.fits.maximum.beta[fits] + _FORK_REACHES[:, None, None, None] * steps
        each = np.tile(np.arange(len(fits)), len(_FORK_REACHES) * len(steps))
        gaps = held[each].gaps(points.reshape(len(each), -1))[0].reshape(points.shape[:3])
        nearest = np.nan_to_num(np.abs(gaps), nan=np.inf).argmin(axis=0)
        return np.take_along_axis(points, nearest[None, ..., None], axis=0)[0]

    def partner_gradient(self) -> Array:
        """As ``gradient``, for each quantity's partner, or else for the quantity itself."""
        gradient = self.gradient.copy()
        for j, function in enumerate(self.contrasts):
            if function.partner is not None:
                gradient[j] = function.partner.unsigned(self.fits.maximum.beta, False)[1]
        return gradient

    def contested(self, rows: Array) -> Array:
        return self._wide[rows] | super().contested(rows)

    def elsewhere(self) -> Array:
        """A wide comparison is also tried at 0, so that its interval agrees with its p-value."""
        levels = super().elsewhere()
        if levels.size:
            return levels
        tested = self._wide & self.has_null
        return np.where(tested, 0.0, -np.inf)[:, None] if tested.any() else levels

    def move(
        self, rows: Array, level: Array, tol: Array, search: bool = False
    ) -> tuple[Array, Array, Array]:
        root, derivative, decrement = super().move(rows, level, tol, search)
        # A fit at 0 was held by the null function, so its derivatives are per unit of that one.
        for j in np.flatnonzero((level == 0) & self.has_null[rows]):
            function, beta = self.contrasts[rows[j]], self._beta[rows[j]]
            null, own = (f.unsigned(beta, False)[1] for f in (function.null, function))
            rate = np.sqrt(dot(null, null) / dot(own, own))
            derivative[j] *= rate
            self._tangent[rows[j]] *= rate[:, None]
        return root, derivative, decrement

    def breadth(self, rows: Array) -> int:
        return max(len(function.into) for function in self.contrasts[rows])

    def narrowed(self, rows: Array) -> tuple[Array, Array, Array | float]:
        axes, narrow = Surfaces.of(list(self.contrasts[rows]), np.zeros(len(rows)), 1).narrowed()
        return axes, *narrow.at(times(axes, self._beta[rows, 0]), True)[1:]

    def derivatives(self, rows: Array) -> tuple[Array, Array | float]:
        return Surfaces.of(list(self.contrasts[rows]), np.zeros(len(rows)), 1).at(
            self._beta[rows, 0], True
        )[1:]

    def _normals(self, rows: Array) -> Array:
        return Surfaces.of(list(self.contrasts[rows]), np.zeros(len(rows)), 1).normals(
            self._beta[rows, 0]
        )

    def _values(self, beta: Array) -> tuple[Array, Array]:
        k, (count, p) = len(self.contrasts), beta.shape
        surfaces = Surfaces.of(list(self.contrasts), np.zeros(k), count)
        value, gradient, _ = surfaces.at(np.tile(beta, (k, 1)))
        return value.reshape(k, count), gradient.reshape(k, count, p)

    def _across(self) -> Array:
        return times(self.fits.covariance, self.gradient)

    def _aim(self, rows: Array, level: Array) -> tuple[Array, Constraints, Array]:
        count, p = self._beta.shape[1:]
        surfaces = Surfaces.of(list(self.contrasts[rows]), level, count)
        start = self._beta[rows].reshape(-1, p)
        gap = surfaces.level - surfaces.at(start)[0]
        step = np.nan_to_num(self._tangent[rows].reshape(-1, p) * gap[:, None])
        step *= np.minimum(1.0, _LONGEST_PREDICTION / np.sqrt(dot(step, step)))[:, None]
        if (at_null := (level == 0) & self.has_null[rows]).any():
            functions = self.contrasts[rows]
            functions[at_null] = [function.null for function in functions[at_null]]
            surfaces = Surfaces.of(list(functions), level, count)
        return start + step, surfaces, np.ones((len(rows), 1))

    def _challenge(self, found: Maximum, rows: Array, held: Constraints) -> None:
        if self._wide[rows].any():
            self._start_elsewhere(found, rows, held)
        super()._challenge(found, rows, held)

    def _start_elsewhere(self, found: Maximum, rows: Array, held: Constraints) -> None:
        """Try other starts for the wide quantities.

        One lies along each fork. If there may be other branches, they also include the
        estimate with weaker and with stronger effects, the point opposite to the present one, and
        the best scout.
        """
        assert isinstance(held, Surfaces)
        count = self._beta.shape[1]
        own = np.flatnonzero(self._wide[rows].repeat(count))
        top = self.fits.maximum.beta[own % count]
        starts = list(self._along_forks(rows[own // count], own % count, held[own]))
        scattered = 0
        if self._wide_rows[rows].any():
            starts.extend(_stretched(self.fits, top, stretch) for stretch in _STRETCHES)
            starts.append(np.nan_to_num(2 * top - found.beta[own]))
            if not diagonal(self.fits.covariance).max() < _SATURATED_VARIANCE:
                starts.append(_stretched(self.fits, top, _HALF_WAY))
            starts.append(self._farthest[rows[own // count]])
            starts.extend(self._scattered[:, own % count])
            scattered = len(self._scattered)
        tried = np.ones((len(starts), len(own)), dtype=bool)
        tried[len(starts) - scattered :] = self._needs_scattered[rows[own // count]]
        # With levels the exact curvature is a full matrix, so it waits until progress is slow.
        solve = partial(maximize, self.fits.objective, exact=not self.fits.objective.levels)
        points, every = np.stack(starts), np.broadcast_to(own, tried.shape)[tried]
        rough = solve(points[tried], which=every % count, normals=held[every], tol=1e-4)
        values = np.full(tried.shape, -np.inf)
        values[tried], points[tried] = np.nan_to_num(rough.value, nan=-np.inf), rough.beta
        higher = np.flatnonzero(
            values.max(axis=0) > np.nan_to_num(found.value[own], nan=-np.inf) + 1e-4
        )
        best, own = points[values.argmax(axis=0)[higher], higher], own[higher]
        better = solve(best, which=own % count, normals=held[own])
        real = np.isfinite(better.value) & ~(better.value < found.value[own])
        found.put(own[real], better, real)


def _stretched(fits: Fits, beta: Array, factor: Array | float) -> Array:
    """The coefficients with all their effects multiplied by ``factor``."""
    origin = fits.objective.origin
    return origin + factor * (beta - origin)


def _scouts(fits: Fits, k: int) -> Array:
    """Points at which the objective is still high, on rays from fit k along its least certain
    directions.
    """
    top, (values, vectors) = fits.maximum.beta[k], np.linalg.eigh(np.nan_to_num(fits.covariance[k]))
    axes = (vectors * np.sqrt(np.clip(values, 0, _LONGEST_PREDICTION**2))).T[-_SCOUTED_AXES:]
    mixed = [(a + sign * b) / np.sqrt(2) for a, b in combinations(axes, 2) for sign in (1, -1)]
    rays, found = np.vstack([axes, *mixed]), [top[None]]
    rays = np.vstack([rays, -rays, (top - fits.objective.origin) / 2])
    for reach in _REACHES:
        points, which = top + reach * rays, np.full(len(rays), k)
        value = fits.objective.values(points, which)
        plausible = value > fits.maximum.value[k] - _PLAUSIBLE_DROP
        found.append(points[plausible])
        if not len(rays := rays[plausible]):
            break
    return np.vstack(found)
