"""Constrained fits, which are the points of a profile.

A search for a limit asks for the profile at one value after another. The constrained maximum moves
smoothly as that value changes, so each fit can start from the tangent at the last one. A ``Track``
is this path: it remembers where each quantity's fit stands, and which way it is going. The value at
which a quantity is held is called its level.
"""

import numpy as np

from ..arrays import Array, dot, solve, times
from ..objectives.firth import Firth
from ..solver.fits import Fits
from ..solver.newton import Maximum, maximize
from ..solver.restarts import contested, improve
from ..solver.steps import Constraints
from ..solver.surfaces import Surfaces
from .mixture import carry_over

# Below this signed root, the profile's slope is too near 0 to divide by, and its curvature is used
# instead.
_AT_THE_TOP = 1e-4
_CLEAR_RISE = 1e-4
# The decrement at which a fit for a p-value stops. Its last step leaves far less than this.
TAIL = 1e-8


class Track:
    """The constrained maxima of some fits, followed as the level of each contrast moves.

    Arrays have one row for each contrast, and one column for each fit of a mixture. A small move
    usually costs a single evaluation.
    """

    def __init__(self, fits: Fits, contrasts: Array) -> None:
        self.fits = fits
        self.contrasts = contrasts
        self.estimate, self.gradient = self._values(fits.maximum.beta)
        self.norm = np.sqrt(dot(self.gradient, self.gradient))
        across = self._across()
        self.variance = np.abs(dot(across, self.gradient))
        self._first_tangent = across / self.variance[..., None]
        which = self._problems(np.arange(len(contrasts))).reshape(self.estimate.shape)
        self._beta, self._exact = fits.maximum.beta[which], fits.maximum.exact[which]
        self._tangent = self._first_tangent.copy()
        self._bend = np.full(self.estimate.shape, np.inf)

    @property
    def concave(self) -> bool:
        """Whether following one maximum is sure to find the highest."""
        return self.fits.objective.concave

    def elsewhere(self) -> Array:
        """Levels at which the profile may rise again after it has fallen, with one column for each.

        These are the contrasts' values at Firth's other maxima. 0 is among them, so that intervals
        agree with p-values.
        """
        objective, beta = self.fits.objective, self.fits.maximum.beta
        if not isinstance(objective, Firth) or not self.fits.contested:
            return self.estimate[:, :0]
        levels = self._values(np.vstack([beta, *objective.rivals]))[0]
        levels[:, 0] = 0.0
        return levels

    def contested(self, rows: Array) -> Array:
        """For which contrasts ``move`` would try other starts, where they now stand."""
        if not len(rows) or not isinstance(objective := self.fits.objective, Firth):
            return np.zeros(len(rows), dtype=bool)
        return contested(objective, self._beta[rows, 0], self._normals(rows), self.owners(rows))

    def owners(self, rows: Array) -> Array:
        """The problem that is the first fit of each of these contrasts."""
        return self._problems(rows)[:: self.estimate.shape[1]]

    def log_volumes(self) -> Array:
        """For each contrast, the log determinant of its first fit's covariance."""
        return np.full(len(self.estimate), np.linalg.slogdet(self.fits.covariance[0])[1])

    def start_from(self, coarse: "Track", rows: Array) -> None:
        """Begin where the same contrasts ended under a smaller Gauss rule."""
        matrix = carry_over(coarse.fits.objective, self.fits.objective)
        self._beta = matrix @ coarse._beta[rows]
        self._tangent = matrix @ coarse._tangent[rows]

    def leaders(self, least: float, most: int) -> Array:
        """Group the contrasts that are nearly the same, such as predictions for similar subjects.

        Returns each contrast's leader, with which it has at ``least`` this correlation, or else
        itself. There are at ``most`` so many leaders.
        """
        rows = np.arange(len(self.estimate))
        leader, best, sd = rows.copy(), np.full(len(rows), least), np.sqrt(self.variance[:, 0])
        waiting = np.ones(len(rows), dtype=bool)
        while waiting.any() and (most := most - 1) >= 0:
            first = waiting.argmax()
            correlation = self.gradient[:, 0] @ self._first_tangent[first, 0] * sd[first] / sd
            closer = (correlation > best) & (waiting | (leader != rows))
            leader[closer], best[closer] = first, correlation[closer]
            waiting[closer] = waiting[first] = False
        return leader

    def follow(self, rows: Array, leaders: Array, level: Array, reached: Array) -> None:
        """Give some contrasts a start at ``level`` that benefits from their leaders' finished
        searches.

        Each starts as far from its linear approximation as its leader ended from its own, at
        ``reached``.
        """
        for each, z, sign in ((rows, level, 1), (leaders, reached, -1)):
            distance = z[:, None] - self.estimate[each]
            self._beta[rows] += sign * self._first_tangent[each] * distance[..., None]
        own = self._problems(leaders).reshape(-1, self.estimate.shape[1])
        self._beta[rows] += self._beta[leaders] - self.fits.maximum.beta[own]

    def places(self) -> tuple[Array, Array]:
        """Where the contrasts stand, and their tangents. Writing to these moves them."""
        return self._beta, self._tangent

    def derivatives(self, rows: Array) -> tuple[Array, Array | float]:
        """The quantities' gradients and Hessians, where they stand under the first fit."""
        return self.contrasts[rows], 0.0

    def breadth(self, rows: Array) -> int:
        """The greatest number of directions on which any of these quantities depends.

        A contrast has one.
        """
        return 1

    def narrowed(self, rows: Array) -> tuple[Array, Array, Array | float]:
        """Orthonormal axes that span those directions, and the ``derivatives`` along them."""
        return self._normals(rows), self.norm[rows], 0.0

    def move(
        self, rows: Array, level: Array, tol: Array, search: bool = False
    ) -> tuple[Array, Array, Array]:
        """Solve contrasts ``rows`` at ``level``, from several starts if ``search`` is set.

        Returns the signed roots, their derivatives and each contrast's largest Newton decrement.
        """
        count, p = self._beta.shape[1:]
        start, held, unit = self._aim(rows, level)
        which = self._problems(rows)
        exact = self._exact[rows].ravel()
        found = _solve(self.fits, start.reshape(-1, p), which, held, tol.repeat(count), exact)
        if search:
            self._challenge(found, rows, held)

        shape = (len(rows), count)
        solved = np.isfinite(found.value).reshape(shape).all(axis=1)
        self._beta[rows[solved]] = found.beta.reshape(*shape, p)[solved]
        self._tangent[rows[solved]] = (found.tangent.reshape(*shape, p) / unit[..., None])[solved]
        self._exact[rows] = found.exact.reshape(shape)
        self._bend[rows] = found.bend.reshape(shape) / unit**2
        root = np.sqrt(_deviance(self.fits.maximum.value[which], found)).reshape(shape)
        root = np.copysign(root, level[:, None] - self.estimate[rows])
        derivative = np.where(
            np.abs(root) > _AT_THE_TOP,
            -found.slope.reshape(shape) / root,
            np.sqrt(np.abs(found.bend.reshape(shape))),
        )
        return root, derivative / unit, found.decrement.reshape(shape).max(axis=1)

    def _problems(self, rows: Array) -> Array:
        """The objective's problem for each fit of each of these contrasts, as one flat array."""
        return np.tile(np.arange(self.estimate.shape[1]), len(rows))

    def _values(self, beta: Array) -> tuple[Array, Array]:
        """Each contrast at each row of ``beta``, and its gradients."""
        return self.contrasts @ beta.T, self.contrasts[:, None, :]

    def _across(self) -> Array:
        """Each fit's covariance times each gradient."""
        return (self.fits.covariance @ self.contrasts.T).transpose(2, 0, 1)

    def _normals(self, rows: Array) -> Array:
        """The unit normals of the constraints, at the first fit."""
        return (self.contrasts[rows] / self.norm[rows])[:, None, :]

    def _aim(self, rows: Array, level: Array) -> tuple[Array, Constraints, Array]:
        """Prepare a move to ``level``.

        Returns the starts, the constraints, and the change in each quantity for a unit step along
        its normal.
        """
        contrasts, norm, start = self.contrasts[rows], self.norm[rows], self._beta[rows]
        for direction in (self._tangent[rows], (contrasts / norm**2)[:, None, :]):
            start += direction * (level[:, None] - times(start, contrasts))[..., None]
        return start, self._normals(rows).repeat(start.shape[1], axis=0), norm

    def _challenge(self, found: Maximum, rows: Array, held: Constraints) -> None:
        """Try other starts, and replace in place any of the maxima ``found`` that one of them
        beats.
        """
        improve(self.fits.objective, found, held, self._problems(rows))


def deviances(fits: Fits, contrasts: Array) -> Array:
    """Each fit's likelihood-ratio statistic for the hypothesis that all contrasts are zero."""
    beta = fits.maximum.beta
    normals = np.repeat(np.linalg.qr(contrasts.T)[0].T[None], len(beta), axis=0)
    across = normals @ fits.covariance
    excess = solve(across @ normals.swapaxes(1, 2), normals @ beta[..., None])
    start = beta - (across * excess).sum(axis=1)
    start = np.nan_to_num(start - ((normals @ start[..., None]) * normals).sum(axis=1))
    which = np.arange(len(beta))
    found = _solve(fits, start, which, normals, np.full(len(beta), TAIL), fits.maximum.exact)
    improve(fits.objective, found, normals)
    return _deviance(fits.maximum.value, found)


def _solve(
    fits: Fits, start: Array, which: Array, normals: Constraints, tol: Array, exact: Array
) -> Maximum:
    """Maximize under the constraints. If that fails, start at the allowed point nearest to 0."""
    found = maximize(fits.objective, start, which=which, normals=normals, tol=tol, exact=exact)
    lost = np.flatnonzero(np.isnan(found.value))
    if len(lost) and normals is not None:
        held, nearest = normals[lost], np.zeros_like(start[lost])
        if flat := not isinstance(held, Surfaces):
            nearest = ((held @ start[lost, :, None]) * held).sum(axis=1)
        careful = flat or not fits.objective.levels
        again = maximize(fits.objective, nearest, which=which[lost], normals=held, exact=careful)
        found.put(lost, again, slice(None))
    return found


def _deviance(top: Array, found: Maximum) -> Array:
    """Twice the drop from the maximum.

    A drop within rounding error counts as 0. A clear rise means that the unconstrained fit had
    missed the maximum, and gives NaN.
    """
    drop, rounding = top - found.value, 1e-14 * (1 + np.abs(top))
    risen = drop < -_CLEAR_RISE - rounding - found.decrement
    return np.where(risen, np.nan, np.where(drop <= rounding, 0.0, 2 * drop))
