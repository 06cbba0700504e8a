"""One model's numbers, in the form that the solver and the tuning rules take.

Coefficients appear on three scales. The user sees those of the data's own columns. The "working"
columns are centred and scaled, which keeps the arithmetic accurate and lets a ridge penalty be
diagonal. The "white" columns are orthonormal combinations of those. Firth's fit is the same in any
basis, and is most accurate in that one.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, diagonal, null_space
from ..objectives.firth import Firth
from ..objectives.objective import Likelihood
from ..rows.sample import Counts, Sample
from .far_rows import FarRows
from .fits import Fits, fit
from .newton import Maximum, maximize
from .numerical_family import NumericalFamily
from .restarts import higher_far_out
from .separation import Cone


@dataclass(frozen=True, eq=False)
class Problem:
    """A sample in working columns, with its family.

    ``basis`` maps working coefficients to those on the data's own scale. ``intercept`` is the
    position of the constant column, if there is one. Fits of one model share what they have
    computed through ``memo``.
    """

    sample: Sample
    basis: Array
    intercept: int | None
    family: NumericalFamily
    memo: dict[str, Any] = field(default_factory=dict, init=False)

    @cached_property
    def start(self) -> Array:
        """The parameters of the model with no effects, as a single row."""
        return self.family.start(self.sample, self.intercept)[None]

    def likelihood(self, counts: Counts | None = None) -> Likelihood:
        """The unpenalized log-likelihood, as a function of the working parameters."""
        return self.family.likelihood(self.sample, counts)

    def padded(self, values: Array) -> Array:
        """Values by column, followed by a 0 for each of the family's further parameters."""
        if not self.family.further:
            return values
        zeros = np.zeros((*values.shape[:-1], len(self.family.further)))
        return np.concatenate([values, zeros], axis=-1)

    def to_white(self, beta: Array) -> Array:
        """Rows of working parameters, as those of the orthonormal columns of ``white``."""
        p = len(self.basis)
        return np.hstack([beta[:, :p] @ self.triangle.T, beta[:, p:]])

    @cached_property
    def triangle(self) -> Array:
        """The triangular R for which R'R is X'X over the number of distinct rows.

        It maps working coefficients to white ones.
        """
        return self.sample.triangle() / np.sqrt(len(self.sample.x))

    def redundant(self, columns: Array | None = None) -> Array:
        """The positions of those among ``columns`` that take part in a linear dependence."""
        index = np.arange(len(self.basis)) if columns is None else np.flatnonzero(columns)
        null = null_space(self.triangle[:, index]) if len(index) else np.zeros((0, 0))
        return index[np.linalg.norm(null, axis=1) > 1e-6]

    @cached_property
    def cone(self) -> Cone:
        """The diagnosis of separation."""
        return self.family.separation(self.sample)

    @cached_property
    def whitening(self) -> Array:
        """Maps white coefficients to working ones. The columns must have full rank."""
        return np.linalg.inv(self.triangle)

    @cached_property
    def white(self) -> Sample:
        """The sample in orthonormal columns."""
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
        tamings = self._far_rows.tamings(self.family, self.start)
        return replace(self.family.firth(self.white), tamings=tamings)

    @cached_property
    def near_firth(self) -> Maximum:
        """The first local maximum of Firth's objective that is found, in the white columns."""
        return maximize(self.firth_objective, self.to_white(self.start))

    @cached_property
    def firth(self) -> Fits:
        """Firth's fit, at the highest maximum that is found, in the white columns."""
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
