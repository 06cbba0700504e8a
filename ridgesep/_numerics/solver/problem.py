"""A model's numbers in the form that the solver and the tuning rules take."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, diagonal, null_space
from ..objectives.firth import Firth
from ..objectives.kinds import firth_of
from ..rows.sample import Sample
from .far_rows import FarRows
from .fits import Fits, fit
from .newton import Maximum, maximize
from .restarts import higher_far_out
from .separation import Cone, find_cone


@dataclass(frozen=True, eq=False)
class Problem:
    """A sample whose columns are centred and of unit size, whatever scale is penalized.

    ``basis`` maps coefficients of these working columns to the data's own scale. ``memo`` lets
    fits of one model share results.
    """

    sample: Sample
    basis: Array
    intercept: int | None
    memo: dict[str, Any] = field(default_factory=dict, init=False)

    @cached_property
    def start(self) -> Array:
        """The model with no effects, as a single row."""
        beta = np.zeros((1, len(self.basis)))
        if self.intercept is not None:
            sample = self.sample
            events = sample.counts.events.sum()
            beta[0, self.intercept] = np.log((events + 0.5) / (sample.subjects - events + 0.5))
            if sample.offset is not None:
                beta[0, self.intercept] -= sample.counts.trials @ sample.offset / sample.subjects
        return beta

    @cached_property
    def triangle(self) -> Array:
        """R, where R'R is the mean of the distinct rows' outer products."""
        return self.sample.triangle() / np.sqrt(len(self.sample.x))

    def redundant(self, columns: Array | None = None) -> Array:
        """The positions of those among ``columns`` that take part in a linear dependence."""
        index = np.arange(len(self.basis)) if columns is None else np.flatnonzero(columns)
        null = null_space(self.triangle[:, index]) if len(index) else np.zeros((0, 0))
        return index[np.linalg.norm(null, axis=1) > 1e-6]

    @cached_property
    def cone(self) -> Cone:
        return find_cone(self.sample)

    @cached_property
    def whitening(self) -> Array:
        """Maps coefficients of orthonormal columns to working coefficients; needs full rank."""
        return np.linalg.inv(self.triangle)

    @cached_property
    def white(self) -> Sample:
        """The sample in orthonormal columns, where Firth's fit, the same in any basis, is best."""
        return self.sample.whitened(self.whitening)

    @cached_property
    def _far_rows(self) -> FarRows:
        return FarRows(self.sample)

    @property
    def outliers(self) -> list[int]:
        """The columns with gross and influential outlying values."""
        return [int(j) for j in np.flatnonzero(self._far_rows.gross)]

    @cached_property
    def firth_objective(self) -> Firth:
        return replace(firth_of(self.white), tamings=self._far_rows.tamings(self.start))

    @cached_property
    def near_firth(self) -> Maximum:
        """A local maximum of Firth's objective in the orthonormal columns."""
        return maximize(self.firth_objective, self.start @ self.triangle.T)

    @cached_property
    def firth(self) -> Fits:
        """The highest one."""
        fits = fit(self.firth_objective, self.near_firth.beta, exact=self.near_firth.exact)
        start = higher_far_out(self.firth_objective, fits.maximum) if fits.contested else None
        return fits if start is None else fit(self.firth_objective, start, exact=True)

    def to_working(self, params: Array) -> Array:
        """Coefficients on the data's own scale, as working coefficients."""
        beta = params / diagonal(self.basis)
        if self.intercept is not None:
            i = self.intercept
            beta[i] = 0.0
            beta[i] = (params[i] - self.basis[i] @ beta) / self.basis[i, i]
        return beta
