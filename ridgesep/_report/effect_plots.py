"""The plot of one variable's risks or effects: curves with bands, or points with intervals."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from . import numbers
from .plots import INK, axes, literal, plain_log_ticks

_TITLES = {"or": "Odds ratio", "rr": "Risk ratio", "rd": "Risk difference", "risk": "Risk"}
# A ratio's axis reaches at most this factor beyond the estimates; wider limits run off it.
_REACH = 100.0
# No triangles, which mark such limits.
_MARKERS = "osDP*X"


def draw(
    frame: pd.DataFrame,
    variable: str,
    names: Mapping[str, str],
    measure: str,
    curve: bool,
    alpha: float,
    caution: str,
    ax: Any,
) -> Any:
    """``frame`` is what ``risks`` or ``effects`` returns."""
    own_figure, ax = ax is None, axes(ax, 4.2)
    by = list(frame.columns[: frame.columns.get_loc("level")])
    frame = frame.assign(_series=[", ".join(map(_shown, key)) for key in frame[by].to_numpy()])
    null = {"or": 1.0, "rr": 1.0, "rd": 0.0}.get(measure)
    is_reference = frame["estimate"].eq(null) & frame["lower"].isna() & frame["upper"].isna()
    frame.loc[is_reference, ["lower", "upper"]] = frame["estimate"]
    low, high = _extent(frame, null)
    series = list(frame.groupby("_series", sort=False))
    levels, handles = list(dict.fromkeys(map(_shown, frame["level"]))), []
    for k, (_, rows) in enumerate(series):
        colour = f"C{k}" if len(series) > 1 else INK
        if curve:
            rows = rows.sort_values("level")
            x, band = rows["level"].to_numpy(float), rows[["lower", "upper"]].clip(low, high)
            ax.fill_between(x, band["lower"], band["upper"], color=colour, alpha=0.18, lw=0)
            handles += ax.plot(x, rows["estimate"], color=colour, lw=2)
            continue
        x = np.array([levels.index(_shown(level)) for level in rows["level"]], dtype=float)
        x += 0.6 * ((k + 0.5) / len(series) - 0.5)
        ax.vlines(x, *rows[["lower", "upper"]].clip(low, high).T.to_numpy(), color=colour, lw=1.5)
        for end, head, beyond in (
            (low, "v", rows["lower"] < low),
            (high, "^", rows["upper"] > high),
        ):
            ax.plot(
                x[beyond],
                np.full(beyond.sum(), end),
                head,
                color=colour,
                clip_on=False,
                in_layout=False,
            )
        handles += ax.plot(x, rows["estimate"], _MARKERS[k % len(_MARKERS)], color=colour, ms=6)

    title = f"{_TITLES[measure]} with {numbers.percent(alpha)} interval"
    if null is not None:
        ax.axhline(null, color="0.4", lw=0.8, ls="--")
        title += f"\n(reference: {_shown(frame['reference'].iloc[0])})"
    if null == 1:
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis, low, high)
    ax.set(ylim=(low, high), ylabel=literal(title), xlabel=literal(names.get(variable, variable)))
    if not curve:
        tilt = {"rotation": 45, "ha": "right"} if len("  ".join(levels)) > 60 else {}
        ax.set_xticks(range(len(levels)), list(map(literal, levels)), **tilt)
        ax.set_xlim(-0.5, len(levels) - 0.5)
    if by:
        heading = literal(", ".join(names.get(name, name) for name in by))
        keys = [literal(key) for key, _ in series]
        ax.legend(
            handles, keys, title=heading, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False
        )
    if caution and own_figure:
        ax.figure.supxlabel(textwrap.fill(caution, 120), fontsize="x-small", x=0.02, ha="left")
    return ax.figure


def _shown(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) and abs(value) < 1e4 else str(value)


def _extent(frame: pd.DataFrame, null: float | None) -> tuple[float, float]:
    values = np.append(frame[["estimate", "lower", "upper"]].to_numpy(), null or 0.0)
    if null != 1:
        low, high = np.nanmin(values), np.nanmax(values)
        margin = 0.06 * (high - low or 1.0)
        return 0.0 if null is None else low - margin, high + margin
    with np.errstate(divide="ignore"):
        logs, points = np.log(values), np.log(np.append(frame["estimate"], 1.0))
    logs, points = logs[np.isfinite(logs)], points[np.isfinite(points)]
    low = max(logs.min(), points.min() - np.log(_REACH))
    high = min(logs.max(), points.max() + np.log(_REACH))
    margin = 0.06 * (high - low or 5.0)
    return float(np.exp(low - margin)), float(np.exp(high + margin))
