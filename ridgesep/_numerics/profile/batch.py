"""One contrast in many refits, which differ only in their counts. They are searched together."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Array, times
from ..objectives.firth import Firth
from ..solver.fits import Fits
from ..solver.newton import Maximum
from ..solver.steps import Constraints, visit
from .track import Track


@dataclass(frozen=True, eq=False)
class Marked(Fits):
    """Fits for which no other starts are tried. ``doubtful`` marks those that would need them."""

    doubtful: Array = field(kw_only=True)


class MarkingTrack(Track):
    """Each contrast belongs to the fit ``_owner``, which it marks rather than challenges."""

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
class Batch(Marked):
    """Each refit has a problem for each of ``weight``. Its "contrast" is its number and a sign."""

    contrast: Array = field(kw_only=True)

    @cached_property
    def across(self) -> Array:
        """Each refit's covariance times the contrast. The matrices would take far more room."""
        beta, length = self.maximum.beta, np.linalg.norm(self.contrast)
        which, normals = np.arange(len(beta)), np.tile(self.contrast / length, (len(beta), 1, 1))
        response = visit(self.objective, np.nan_to_num(beta), which, which < 0, normals).response
        return length * response[:, :-2] / response[:, -1:]


class BatchTrack(MarkingTrack):
    fits: Batch

    def __init__(self, fits: Batch, pairs: Array) -> None:
        self._owner, count = pairs[:, 0].astype(np.intp), len(fits.weight)
        self._sign = pairs[:, 1, None, None]
        self._own = count * self._owner[:, None] + np.arange(count)
        super().__init__(fits, pairs[:, 1:] * fits.contrast)

    def _problems(self, rows: Array) -> Array:
        return self._own[rows].ravel()

    def _values(self, beta: Array) -> tuple[Array, Array]:
        return times(beta[self._own], self.contrasts), self.contrasts[:, None, :]

    def _across(self) -> Array:
        return self._sign * self.fits.across[self._own]
