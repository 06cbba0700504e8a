"""The interval of one contrast in many refits, as ``leave_one_out`` needs it.

The refits have the same rows and differ only in their counts. So they are problems of one
objective, and the one search finds all their limits together. The search thinks that it has many
contrasts of one fit. Here each of its "contrasts" is a pair of a refit's number and a sign.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, blocks, times
from ..objectives.firth import Firth
from ..solver.fits import Fits, rivals_among
from ..solver.newton import Maximum, maximize
from ..solver.restarts import CLEAR_GAIN, best_far_out, improve
from ..solver.steps import Constraints, visit
from .track import Track


@dataclass(frozen=True, eq=False)
class Marked(Fits):
    """Fits for which no other starts are tried.

    ``doubtful`` marks those that would need them, to be fitted alone.
    """

    doubtful: Array = field(kw_only=True)


class MarkingTrack(Track):
    """A track for ``Marked`` fits.

    Where a single fit would try other starts, it only marks the fit as doubtful.

    ``_owner`` has the fit that each contrast belongs to.
    """

    fits: Marked
    _owner: Array

    def contested(self, rows: Array) -> Array:
        self._mark(rows, self._beta[rows, 0])
        return np.zeros(len(rows), dtype=bool)

    def _challenge(self, found: Maximum, rows: Array, held: Constraints) -> None:
        self._mark(rows, found.beta)

    def _mark(self, rows: Array, beta: Array) -> None:
        if isinstance(objective := self.fits.objective, Firth) and len(rows):
            owner = self._owner[rows]
            self.fits.doubtful[owner[objective.in_doubt(beta, self._normals(rows), owner)]] = True


@dataclass(frozen=True, eq=False)
class Batch(Fits):
    """The refits, and the ``contrast`` that is wanted of each.

    A refit has one problem for each of ``weight``, which is several only for B's values of λ.
    ``defended`` marks the refits whose maximum had to be checked from other starts.
    """

    contrast: Array = field(kw_only=True)
    defended: Array = field(kw_only=True)

    @staticmethod
    def contrasts(refits: Array) -> Array:
        """For the profile search: each refit's number and a sign. A pair may be negated."""
        return np.column_stack([refits, np.ones(len(refits))])

    @cached_property
    def log_volumes(self) -> Array:
        """The log determinant of each problem's covariance, from a few matrices at a time."""
        beta = np.nan_to_num(self.maximum.beta)
        found, which = np.empty(len(beta)), np.arange(len(beta))
        for run in blocks(len(beta), beta.shape[1] ** 2, 2**20):
            at = self.objective.evaluate(beta[run], which[run], which[run] < 0)
            found[run] = -np.linalg.slogdet(at.curvature)[1]
        return found

    @cached_property
    def across(self) -> Array:
        """Each refit's covariance times the contrast. The matrices would take far more room."""
        beta, length = self.maximum.beta, np.linalg.norm(self.contrast)
        which, normals = np.arange(len(beta)), np.tile(self.contrast / length, (len(beta), 1, 1))
        response = visit(self.objective, np.nan_to_num(beta), which, which < 0, normals).response
        return length * response[:, :-2] / response[:, -1:]


def defend(objective: Firth, found: Maximum) -> tuple[Firth, Array]:
    """Raise in place each refit's maximum to its highest, by the starts that a single fit tries.

    Returns the objective with each refit's own rivals, and for which refits starts were tried.
    """
    every = np.arange(len(found.value))
    met = [improve(objective, found, which=every)]
    defended = np.bincount(met[0][2]) > 1
    if not defended.any():
        return replace(objective, rivals=()), defended

    rows = np.flatnonzero(defended)
    start, value = best_far_out(objective, found, rows)
    higher = value > found.value[rows] + CLEAR_GAIN
    if len(rows := rows[higher]):
        far = maximize(objective, start[higher], which=rows, exact=True)
        beta, value, row = improve(objective, far, which=rows)
        met.append((beta, value, rows[row]))
        found.put(rows, far, slice(None))

    beta, value, owner = map(np.concatenate, zip(*met, strict=True))
    drop = found.value[owner] - value
    each = {k: rivals_among(beta[owner == k], drop[owner == k]) for k in every[defended]}
    rivals = np.full((max(map(len, each.values())), *found.beta.shape), np.nan)
    for k, own in each.items():
        rivals[: len(own), k] = own
    return replace(objective, rivals=tuple(rivals)), defended


class BatchTrack(Track):
    fits: Batch

    def __init__(self, fits: Batch, pairs: Array) -> None:
        self._owner, count = np.abs(pairs[:, 0]).astype(np.intp), len(fits.weight)
        self._sign = pairs[:, 1, None, None]
        self._own = count * self._owner[:, None] + np.arange(count)
        super().__init__(fits, pairs[:, 1:] * fits.contrast)

    def elsewhere(self) -> Array:
        objective = self.fits.objective
        if not isinstance(objective, Firth) or not self.fits.contested:
            return self.estimate[:, :0]
        zero = np.where(self.fits.defended[self._owner], 0.0, np.nan)
        return np.column_stack([zero, *(self._values(rival)[0] for rival in objective.rivals)])

    def leaders(self, least: float, most: int) -> Array:
        """Each refit has its own maximum, so none follows another."""
        return np.arange(len(self.estimate))

    def log_volumes(self) -> Array:
        return self.fits.log_volumes[self._own[:, 0]]

    def _problems(self, rows: Array) -> Array:
        return self._own[rows].ravel()

    def _values(self, beta: Array) -> tuple[Array, Array]:
        return times(beta[self._own], self.contrasts), self.contrasts[:, None, :]

    def _across(self) -> Array:
        return self._sign * self.fits.across[self._own]
