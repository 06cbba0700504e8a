"""Separation, in the user's terms and rows."""

from functools import cached_property

import numpy as np
import pandas as pd

from .._design.scaling import Design
from .._messages import counted, listing


class Separation:
    """Whether the outcomes can be predicted perfectly, and what that leaves without an estimate.

    Attributes
    ----------
    kind : {"none", "quasi-complete", "complete"}
    terms : list of str
        The coefficients with no maximum-likelihood estimate; empty if ``kind`` is ``"none"``.
    directions : dict
        For each of ``terms``, 1 if it runs to +inf, -1 if to -inf, and 0 if it may go either way.
    rows : Index
        The labels of the rows that are predicted perfectly.
    empty_cells : list of str
        The combinations of levels in an interaction that no row has.
    """

    def __init__(self, design: Design) -> None:
        self._design = design

    @property
    def kind(self) -> str:
        return self._design.problem.cone.kind

    @property
    def terms(self) -> list[str]:
        return list(self.directions)

    @cached_property
    def directions(self) -> dict[str, int]:
        problem = self._design.problem
        if self.kind == "none":
            return {}
        up, down = (problem.cone.unbounded(side * problem.basis) for side in (1, -1))
        return {problem.names[j]: int(up[j]) - int(down[j]) for j in np.flatnonzero(up | down)}

    @property
    def rows(self) -> pd.Index:
        return self._design.data.index[self._design.problem.cone.separated[self._design.group]]

    @property
    def empty_cells(self) -> list[str]:
        return self._design.variables.empty_cells()

    def _sentence(self) -> str:
        if self.kind == "none":
            return "The data are not separated."
        problem = self._design.problem
        subjects = problem.sample.counts.trials[problem.cone.separated].sum()
        marks = {1: " (+inf)", -1: " (-inf)", 0: ""}
        terms = [name + marks[direction] for name, direction in self.directions.items()]
        shown = ", ".join(terms[:12]) + (f" and {len(terms) - 12} more" if len(terms) > 12 else "")
        return (
            f"The data show {self.kind} separation: {counted(subjects, 'subject')} can be "
            f"predicted perfectly, and maximum likelihood has no estimate for {shown}."
        )

    def __repr__(self) -> str:
        lines = [self._sentence()]
        if len(self.rows):
            lines.append(f"Separated rows: {listing(self.rows, 15)}.")
        if dependent := self._design.problem.dependent():
            lines.append(f"Constant or collinear columns: {listing(dependent, 15)}.")
        if cells := self.empty_cells:
            lines.append(f"Empty cells: {listing(cells, 15)}.")
        return "\n".join(lines)
