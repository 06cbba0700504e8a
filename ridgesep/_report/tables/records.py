"""Small objects that results return: the record of the tuning, a test, and frames that print a
note.
"""

import html
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._inference.fit.estimate import Estimate
from ..._numerics.arrays import Array
from ..bar import watching
from ..formats.files import File, write_whole
from ..formats.sheet import Sheet
from ..formats.word import as_word
from ..words import numbers


class TuningRecord:
    """How λ was chosen.

    Attributes
    ----------
    rule : str
        ``"B"``, ``"T"``, ``"D"``, ``"E"``, ``"C"``, ``"A"``, ``"fixed"``, ``"df"`` or ``"prior"``.
    standardize : str
        The scale to which λ refers.
    boundary : {"lower", "upper", None}
        The edge of its range at which λ lies.
    seed : int or None
        The value of ``rng`` that repeats the resamples or the folds.
    ties : list of float or None
        For C, every λ with the least classification error.
    n_lost_column, n_one_outcome, n_at_bound : int or None
        For B, the resamples that lost a column, had only one outcome, or put λ at a bound.
    """

    def __init__(self, owner: object, estimate: Estimate, progress: bool) -> None:
        tuning = estimate.tuning
        assert tuning is not None
        self._owner, self._tuning, self._progress = owner, tuning, progress
        self.rule, self.standardize = str(estimate.method.name), str(estimate.method.standardize)
        self.boundary = tuning.boundary
        self.seed: int | None = tuning.details.get("seed")
        self.ties: list[float] | None = tuning.details.get("ties")
        self.n_lost_column: int | None = tuning.details.get("n_lost_column")
        self.n_one_outcome: int | None = tuning.details.get("n_one_outcome")
        self.n_at_bound: int | None = tuning.details.get("n_at_bound")

    @property
    def draws(self) -> Array | None:
        """For B, each resample's λ."""
        return None if self._tuning.draws is None else self._tuning.draws.copy()

    @property
    def mc_error(self) -> float | None:
        """For B, the Monte Carlo standard error of λ."""
        if (draws := self._tuning.draws) is None:
            return None
        draws = draws[np.isfinite(draws)]
        return float(np.std(draws) / np.sqrt(max(len(draws) - 1, 1)))

    @property
    def path(self) -> pd.Series | None:
        """The exact criterion by λ, computed on first use; for B, that of the full data."""
        if self._tuning.path is None:
            return None
        with watching(self._progress):
            grid, values = self._tuning.path()
        return pd.Series(values.copy(), pd.Index(grid, name="lam"), name=self._tuning.criterion)

    def __reduce__(self) -> tuple[object, tuple[object, str]]:
        return getattr, (self._owner, "tuning")

    def __repr__(self) -> str:
        return f"<Tuning {self.rule}: lam={self._tuning.lam:.4g}, boundary={self.boundary}>"


@dataclass(frozen=True, repr=False)
class LRTest:
    """A penalized likelihood-ratio test. ``method`` says how it treats the penalty."""

    terms: tuple[str, ...]
    statistic: float
    df: int
    pvalue: float
    method: str

    def __repr__(self) -> str:
        return (
            f"Test of {', '.join(self.terms)} = 0: statistic {self.statistic:.4f} on {self.df} df, "
            f"p = {numbers.pvalue(self.pvalue)}\n{self.method}"
        )


class TableFrame(pd.DataFrame):
    """A frame that also goes to Word. ``to_excel`` is that of pandas."""

    @property
    def _constructor(self) -> type:
        return TableFrame

    def to_docx(self, path: File) -> None:
        """Write a Word document. Needs the extra ``office``."""
        frame = self if isinstance(self.index, pd.RangeIndex) else self.reset_index()
        rows = (map(_shown, row) for row in frame.itertuples(index=False))
        sheet = Sheet.of(list(map(str, frame.columns)), map(list, rows))
        note = " ".join(self.attrs.get("method", "").split())
        write_whole(path, as_word([replace(sheet, notes=((note,)) if note else ())]))

    def __reduce_ex__(self, protocol: object) -> tuple[type, tuple[pd.DataFrame]]:
        return pd.DataFrame, (pd.DataFrame(self),)


def _shown(value: Any) -> str:
    return "" if pd.isna(value) else f"{value:.4g}" if isinstance(value, float) else str(value)


class NotedFrame(TableFrame):
    """A frame that prints ``attrs["method"]`` below itself.

    A frame that is derived from it is a plain one, since the note may no longer be true.
    """

    _constructor = pd.DataFrame

    def __repr__(self) -> str:
        table = self.to_string(max_rows=pd.get_option("display.max_rows"))
        return f"{table}\n{self.attrs['method']}"

    def _repr_html_(self) -> str | None:
        table, note = pd.DataFrame._repr_html_(self), html.escape(self.attrs["method"], quote=False)
        return table and f"{table}<p><small>{note}</small></p>"


def noted(frame: pd.DataFrame, method: str) -> pd.DataFrame:
    frame = NotedFrame(frame)
    frame.attrs["method"] = method
    return frame
