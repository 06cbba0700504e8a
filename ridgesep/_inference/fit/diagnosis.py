"""The diagnosis of separation as the user sees it, by the names of terms and of rows."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._common.messages import counted, listing
from ..._design.problems.design import Design
from ..._numerics.arrays import Array
from ..._numerics.solver.separation import Undecided


class Separation:
    """Whether the outcomes can be predicted perfectly, and what that leaves without an estimate.

    Attributes
    ----------
    kind : {"none", "quasi-complete", "complete", "undecided"}
        The last is for values so nearly tied that neither answer can be proved.
    terms : list of str
        The coefficients with no maximum-likelihood estimate; empty if ``kind`` is ``"none"``.
    directions : dict
        For each of ``terms``, 1 if it runs to +inf, -1 if to -inf, and 0 if it may go either way.
    rows : Index
        The labels of the rows that are predicted perfectly.
    empty_cells : list of str
        The combinations of levels in an interaction that no row has.
    """

    def __init__(
        self, design: Design, watch: Callable[[], AbstractContextManager[None]] = nullcontext
    ) -> None:
        self._design, self._watch = design, watch

    def __getstate__(self) -> dict[str, Any]:
        # The findings alone: the design holds the data, and a formula that cannot be pickled.
        found = ("kind", "directions", "rows", "empty_cells", "_finding", "_dependent")
        return {name: getattr(self, name) for name in found}

    @cached_property
    def _found(self) -> tuple[str, dict[str, int], Array]:
        """The kind, the directions, and which rows of the data are separated."""
        problem, group = self._design.problem, self._design.group
        try:
            with self._watch():
                cone, directions = problem.cone, {}
                if cone.kind != "none":
                    up, down = (cone.unbounded(side * problem.basis) for side in (1, -1))
                    for j in np.flatnonzero(up | down):
                        directions[problem.names[j]] = int(up[j]) - int(down[j])
        except Undecided:
            return "undecided", {}, np.zeros(len(group), dtype=bool)
        return cone.kind, directions, cone.separated[group]

    @cached_property
    def kind(self) -> str:
        return self._found[0]

    @property
    def terms(self) -> list[str]:
        return list(self.directions)

    @cached_property
    def directions(self) -> dict[str, int]:
        return self._found[1]

    @cached_property
    def rows(self) -> pd.Index:
        return self._design.data.index[self._found[2]]

    @cached_property
    def empty_cells(self) -> list[str]:
        return self._design.variables.empty_cells()

    @cached_property
    def _finding(self) -> str:
        data = self._design.data
        subjects = round(float((data.trials * data.weights)[self._found[2]].sum()), 1)
        return data.family.separated(self.kind, counted(subjects, data.noun))

    @cached_property
    def _dependent(self) -> list[str]:
        return list(self._design.problem.dependent())

    def _sentence(self) -> str:
        if self.kind == "none":
            return "The data are not separated."
        if self.kind == "undecided":
            return (
                "The diagnosis of separation is undecided: some values are almost but not quite "
                "equal. Round the covariates to settle it."
            )
        marks = {1: " (+inf)", -1: " (-inf)", 0: ""}
        terms = [name + marks[direction] for name, direction in self.directions.items()]
        shown = ", ".join(terms[:12]) + (f" and {len(terms) - 12} more" if len(terms) > 12 else "")
        return f"{self._finding}, and maximum likelihood has no estimate for {shown}."

    def __repr__(self) -> str:
        lines = [self._sentence()]
        if len(self.rows):
            lines.append(f"Separated rows: {listing(self.rows, 15)}.")
        if dependent := self._dependent:
            lines.append(f"Constant or collinear columns: {listing(dependent, 15)}.")
        if cells := self.empty_cells:
            lines.append(f"Empty cells: {listing(cells, 15)}.")
        return "\n".join(lines)
