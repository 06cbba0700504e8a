"""The plot of one variable's risks or effects: curves with bands, or points with intervals."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from ..._inference.effects.comparisons import subgroup_names
from ..._numerics.arrays import Array
from ..words import numbers
from ..words.naming import Names
from .figures import INK, axes, literal, plain_log_ticks

_TITLES = {"or": "Odds ratio", "rr": "Risk ratio", "rd": "Risk difference", "risk": "Risk"}
# A ratio's axis reaches at most this factor beyond the estimates; wider limits run off it.
_REACH = 100.0
# No triangles, which mark such limits.
_MARKERS = "osDP*X"
# A longer legend would squeeze the axes flat.
_LEGEND_ROWS = 12


def draw(
    frame: pd.DataFrame,
    variable: str,
    names: Names,
    measure: str,
    observed: Array | None,
    alpha: float,
    caution: str,
    ax: Any,
) -> Any:
    """``frame`` is what ``risks`` or ``effects`` returns. ``observed`` values make it a curve."""
    own_figure, ax = ax is None, axes(ax, 4.2)
    by, curve = subgroup_names(frame), observed is not None
    keys = frame.iloc[:, : len(by)].astype(object).to_numpy()
    frame = frame.assign(_series=[", ".join(map(names.level, by, key)) for key in keys])

    def shown(level: object) -> str:
        return names.level(variable, float(f"{level:.6g}") if isinstance(level, float) else level)

    null = {"or": 1.0, "rr": 1.0, "rd": 0.0}.get(measure)
    is_reference = frame["estimate"].eq(null) & frame["lower"].isna() & frame["upper"].isna()
    frame.loc[is_reference, ["lower", "upper"]] = frame["estimate"]
    low, high = _extent(frame, null)
    series = list(frame.groupby("_series", sort=False))
    levels, handles = list(dict.fromkeys(map(shown, frame["level"]))), []
    for k, (_, rows) in enumerate(series):
        colour = f"C{k}" if len(series) > 1 else INK
        if curve:
            rows = rows.sort_values("level")
            x, band = rows["level"].to_numpy(float), rows[["lower", "upper"]].clip(low, high)
            ax.fill_between(x, band["lower"], band["upper"], color=colour, alpha=0.18, lw=0)
            handles += ax.plot(x, rows["estimate"], color=colour, lw=2)
            continue
        x = np.array([levels.index(shown(level)) for level in rows["level"]], dtype=float)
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
        title += f"\n(reference: {literal(shown(frame['reference'].iloc[0]))})"
    if null == 1:
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis, low, high)
    ax.set(ylim=(low, high), ylabel=title, xlabel=literal(names.variable(variable)))
    if observed is not None:
        # The rug shows where the data are thin.
        ticks = np.unique(
            observed[(observed >= frame["level"].min()) & (observed <= frame["level"].max())]
        )
        ticks = ticks[:: 1 + len(ticks) // 2000]
        ax.plot(
            ticks, 0 * ticks, "|", color="0.3", mew=0.5, ms=12, transform=ax.get_xaxis_transform()
        )
    else:
        tilt = {"rotation": 45, "ha": "right"} if len("  ".join(levels)) > 60 else {}
        ax.set_xticks(range(len(levels)), list(map(literal, levels)), **tilt)
        ax.set_xlim(-0.5, len(levels) - 0.5)
    if by:
        heading = literal(", ".join(map(names.variable, by)))
        keys = [literal(key) for key, _ in series]
        columns = -(-len(keys) // _LEGEND_ROWS)
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "ncol": columns}
        ax.legend(handles, keys, title=heading, frameon=False, **place)
        if own_figure:  # In inches, each further column is its line and its longest key.
            further = (columns - 1) * (0.8 + 0.09 * max(map(len, keys)))
            ax.figure.set_figwidth(ax.figure.get_figwidth() + further)
    if caution and own_figure:
        ax.figure.supxlabel(textwrap.fill(caution, 120), fontsize="x-small", x=0.02, ha="left")
    return ax.figure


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
