"""Which subject, cluster or matched set a result rests on."""

import html
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from ..._common.messages import counted, listing
from ..._inference.intervals import leave_one_out
from ..._inference.intervals.profiler import Profiler
from ..._report.tables.records import NotedFrame
from ..._report.words import numbers

_SHOWN = 5


class Sensitivity:
    _profiler: Profiler

    def leave_one_out(self, term: str, alpha: float = 0.05) -> pd.DataFrame:
        """One coefficient without each subject, cluster or matched set in turn.

        The penalty stays as it was fitted: λ is not tuned again, nor the columns scaled again. Of a
        row that counts several subjects, one is left out.

        Parameters
        ----------
        term : str
            A coefficient, or a variable that has only one.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            By row label, cluster or set: ``coef, lower, upper, pvalue`` without it, and the
            ``change`` in ``coef``. A saved result numbers its clusters and sets. Printing it gives
            the range of the estimate and whether any removal changes the conclusion, and then the
            five units that matter most. ``to_string()`` prints them all.
        """
        profiler = self._profiler
        variables = profiler.estimates[0].design.variables
        j = variables.position(term)
        name = variables.names[j]
        with profiler.watch():
            coef, *limits, _ = profiler.table(
                np.eye(len(variables.names))[[j]], [name], alpha, np.zeros(1)
            )[0]
            units, table = leave_one_out.without_each(profiler.estimates, j, alpha)
        frame = pd.DataFrame(table, units.labels, ["coef", "lower", "upper", "pvalue"])
        change = frame["coef"] - coef
        frame["change"] = change.mask(change.abs() < 1e-9 * abs(coef), 0.0)
        frame, ratio = _Omissions(frame), profiler.estimates[0].design.data.family.ratio.name
        frame.attrs.update(
            method=textwrap.fill(_verdict(frame, name, coef, limits, units.noun, ratio, alpha), 92),
            ratio=ratio,
            unit=units.noun,
            side=int(limits[0] > 0) - int(limits[1] < 0),
        )
        return frame


class _Omissions(NotedFrame):
    """A row for every unit. It prints its finding, and then the few rows that matter most.

    ``attrs["side"]`` is 1 or -1 if the interval with all units lies above or below 0, and else 0.
    """

    def __repr__(self) -> str:
        heading, few = self._excerpt()
        return f"{self.attrs['method']}\n\n{heading}\n{few.to_string()}"

    def _repr_html_(self) -> str | None:
        heading, few = self._excerpt()
        if (table := few._repr_html_()) is None:
            return None
        finding = html.escape(self.attrs["method"], quote=False)
        return f"<p>{finding}</p><p>{html.escape(heading, quote=False)}</p>{table}"

    def _excerpt(self) -> tuple[str, pd.DataFrame]:
        """First come those that change the conclusion or leave none, then the largest changes."""
        # The user may have deleted a column.
        lower, upper, change = self.reindex(columns=["lower", "upper", "change"]).to_numpy(float).T
        side = (lower > 0).astype(int) - (upper < 0)
        decisive = (side != self.attrs["side"]) | np.isnan([lower, upper, change]).any(axis=0)
        size = np.where(np.isnan(change), np.inf, np.abs(change).round(9))
        few, noun = self.iloc[np.lexsort([-size, ~decisive])[:_SHOWN]], self.attrs["unit"]
        ratio = self.attrs["ratio"]
        if len(few) == len(self):
            return f"Without each {noun}, as log {ratio}s:", few
        return (
            f"Without each of the {len(few)} {noun}s that matter most, as log {ratio}s (the "
            f"frame has all {len(self):,}):"
        ), few


def _verdict(
    frame: pd.DataFrame,
    name: str,
    coef: float,
    limits: list[float],
    noun: str,
    ratio: str,
    alpha: float,
) -> str:
    def which(rows: Any) -> str:
        return f"{counted(rows.sum(), noun)} ({listing(frame.index[rows], 10)})"

    said, known = [], frame["coef"].notna().to_numpy()
    if known.any():
        low, high, full = map(numbers.ratio, (frame["coef"].min(), frame["coef"].max(), coef))
        said.append(
            f"Without one {noun}, the {ratio} of {name} ranges from {low} to {high}; with all "
            f"it is {full}."
        )
    side, bounded = (
        int(limits[0] > 0) - int(limits[1] < 0),
        frame[["lower", "upper"]].notna().all(axis=1).to_numpy(),
    )
    changed = bounded & ((frame["lower"] > 0).astype(int) - (frame["upper"] < 0) != side).to_numpy()
    if not known.all():
        said.append(f"There is no estimate without any one of {which(~known)}.")
    if (known & ~bounded).any():
        said.append(f"There is no interval without any one of {which(known & ~bounded)}.")
    if bounded.any() and not np.isnan(limits).any():
        claim = f"The {numbers.percent(alpha)} interval {'excludes' if side else 'includes'} 1"
        if changed.any():
            said.append(f"{claim}, but not without any one of {which(changed)}.")
        else:
            other = "single" if bounded.all() else "other"
            said.append(f"{claim}, and no {other} removal changes that.")
    return " ".join(said)
