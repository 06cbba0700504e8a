"""A problem with its family and the names of its columns, and the checks for collinearity that use
them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._common.messages import listing
from ..._numerics.arrays import Array, null_space
from ..._numerics.solver.problem import Problem
from ..inputs.family import Family
from ..variables.catalog import Variables


@dataclass(frozen=True, eq=False)
class NamedProblem(Problem):
    family: Family
    variables: Variables

    @property
    def names(self) -> tuple[str, ...]:
        return self.variables.names

    def columns(self, terms: Iterable[object], option: str) -> list[int]:
        return self.variables.columns(terms, option)

    def dependent(self, columns: Array | None = None) -> list[str]:
        """The names of those among ``columns`` that take part in a linear dependence."""
        return [self.names[j] for j in self.redundant(columns)]

    @cached_property
    def _null(self) -> Array:
        return null_space(self.triangle)

    def identified(self, contrasts: Array) -> Array:
        """A basis for the combinations of these contrasts that can be estimated despite
        collinearity.

        Its rows need not be among the given ones.
        """
        if not self._null.size or not len(contrasts):
            return contrasts
        working, back = np.linalg.qr((contrasts @ self.basis).T)
        kept = null_space(self._null.T @ working, 1e-7)
        return (
            contrasts
            if kept.shape[1] == len(contrasts)
            else np.linalg.solve(back, kept).T @ contrasts
        )

    def require_full_rank(self, method: str, columns: Array | None = None) -> None:
        if dependent := self.dependent(columns):
            m, p = self.sample.x.shape
            cause = "is constant" if len(dependent) == 1 else "are constant or collinear"
            if self.family.stratum:
                cause += f" within every {self.family.stratum}"
            few = f" There are {p} columns for {m} different rows." if m < p else ""
            cells = self.variables.empty_cells()
            empty = f" No row has {listing(cells)}." if cells else ""
            raise ValueError(
                f"{method} needs linearly independent columns, but {listing(dependent, 12)} "
                f"{cause}.{few}{empty} Remove the redundant terms, or penalize them with a "
                f"prior: log_f=, lam= or {self.family.ratio.prior_option}=."
            )

    @property
    def outlying(self) -> list[str]:
        """The names of the columns that have influential outlying values."""
        return [self.names[j] for j in self.outliers if not self.variables.is_basis(j)]

    def advice(self) -> str:
        """What to try when a search has failed."""
        if self.outlying:
            return f"Check the outlying values of {listing(self.outlying)}, or take logarithms."
        return "Remove columns that nearly repeat others, or use a stronger penalty."
