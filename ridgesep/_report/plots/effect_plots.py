"""The plot of one variable's risks or effects: curves with bands, or points with intervals."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._design.frames.measures import Measure
from ..._inference.effects.comparisons import subgroup_names
from ..._numerics.arrays import Array
from ..words import numbers
from ..words.naming import Names, level_text
from .figures import INK, PAGE, axes, literal, plain_log_ticks, pyplot

# A ratio's axis reaches at most this factor beyond the estimates; wider limits run off it.
_REACH = 100.0
# No triangles, which mark such limits.
_MARKERS = "osDP*X"
# A longer legend would squeeze the axes flat.
_LEGEND_ROWS = 12
# More subgroups than this cannot be told apart by colour. Their curves get a panel each, up to a
# page of them, and their points a place each along the axis.
_MOST_OVERLAID, _MOST_PANELS = 6, 48
# Where many curves must share axes, each round of the ten colours gets its own dashes.
_DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 4)))


def draw(
    frame: pd.DataFrame,
    variable: str,
    names: Names,
    measure: Measure,
    observed: Array | None,
    alpha: float,
    notes: Sequence[str],
    ax: Any,
) -> Any:
    """``frame`` is what ``risks`` or ``effects`` returns. ``observed`` values make it a curve."""
    by, curve = subgroup_names(frame), observed is not None
    parts = [_labels(names, name, frame.iloc[:, j]) for j, name in enumerate(by)]
    frame = frame.assign(_series=[", ".join(key) for key in zip(*parts, strict=True)] if by else "")
    heading, xlabel = ", ".join(map(names.variable, by)), names.variable(variable)
    title = f"{measure.name.capitalize()} with {numbers.percent(alpha)} interval"
    if measure.unit:
        title += f"\n{measure.unit}"
    if measure.kind == "mean":
        frame["_place"] = _labels(names, variable, frame["level"])
    else:
        values = [*frame["level"], frame["reference"].iloc[0]]
        *places, reference = _labels(names, variable, values, distinct=not curve)
        frame["_place"] = places
        title += f"\n(reference: {literal(reference)})"

    null = None if measure.kind == "mean" else measure.null
    is_reference = frame["estimate"].eq(null) & frame["lower"].isna() & frame["upper"].isna()
    frame.loc[is_reference, ["lower", "upper"]] = frame["estimate"]
    low, high = _extent(frame, null)
    subgroups, own_figure = frame["_series"].nunique(), ax is None
    if curve and own_figure and _MOST_OVERLAID < subgroups <= _MOST_PANELS:
        figure = _panels(frame, null, (low, high), heading, xlabel, title)
        return _with_notes(figure, notes)
    ax = axes(ax, 4.2)
    if not curve and subgroups > max(_MOST_OVERLAID, frame["_place"].nunique()):
        # The subgroups go along the axis, and the variable's levels into the legend.
        frame = frame.assign(_series=frame["_place"], _place=frame["_series"])
        if not is_reference.all():
            frame = frame[~is_reference]
        heading, xlabel = xlabel, heading
    series = list(frame.groupby("_series", sort=False))
    levels, handles = list(dict.fromkeys(frame["_place"])), []
    for k, (_, rows) in enumerate(series):
        colour = f"C{k}" if len(series) > 1 else INK
        if curve:
            rows = rows.sort_values("level")
            x, band = rows["level"].to_numpy(float), rows[["lower", "upper"]].clip(low, high)
            shade = 0.18 * min(1.0, 3 / len(series)) if len(series) > _MOST_OVERLAID else 0.18
            ax.fill_between(x, band["lower"], band["upper"], color=colour, alpha=shade, lw=0)
            dashes = _DASHES[k // 10 % len(_DASHES)]
            handles += ax.plot(x, rows["estimate"], color=colour, lw=2, ls=dashes)
            continue
        x = np.array([levels.index(place) for place in rows["_place"]], dtype=float)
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

    _scale(ax, null, low, high)
    ax.set(ylabel=title, xlabel=literal(xlabel))
    if observed is not None:
        # The rug shows where the data are thin.
        ticks = np.unique(
            observed[(observed >= frame["level"].min()) & (observed <= frame["level"].max())]
        )
        ticks = ticks[:: 1 + len(ticks) // 2000]
        ax.plot(
            ticks,
            np.zeros(len(ticks)),
            "|",
            color="0.3",
            mew=0.5,
            ms=12,
            transform=ax.get_xaxis_transform(),
        )
    else:
        tilt: dict[str, Any] = (
            {"rotation": 45, "ha": "right"} if len("  ".join(levels)) > 60 else {}
        )
        if len(levels) > 16:
            tilt = {"rotation": 90, "size": min(9.0, 330 / len(levels))}
        ax.set_xticks(range(len(levels)), list(map(literal, levels)), **tilt)
        ax.set_xlim(-0.5, len(levels) - 0.5)
    if by:
        keys = [literal(key) for key, _ in series]
        columns = -(-len(keys) // _LEGEND_ROWS)
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "ncol": columns}
        ax.legend(handles, keys, title=literal(heading), frameon=False, **place)
        if own_figure:  # In inches, each further column is its line and its longest key.
            further = (columns - 1) * (0.8 + 0.09 * max(map(len, keys)))
            ax.figure.set_figwidth(ax.figure.get_figwidth() + further)
    return _with_notes(ax.figure, notes) if own_figure else ax.figure


def _labels(names: Names, name: str, values: Iterable[Any], distinct: bool = True) -> list[str]:
    """A variable's values in words, with long fractions rounded.

    They keep three digits, and more if that is needed to place them within their range or, if they
    must be ``distinct``, to tell them apart. A short number and the user's own label stay whole.
    """
    values = list(values)
    fractions = {v for v in values if isinstance(v, float) and math.isfinite(v)}
    spread = max(fractions, default=0.0) - min(fractions, default=0.0)
    for digits in range(3, 13):
        rounded = {
            v: v if float(f"{v:.5g}") == v or v.is_integer() else float(f"{v:.{digits}g}")
            for v in fractions
        }
        close = not spread or all(abs(rounded[v] - v) <= spread / 200 for v in fractions)
        if close and (not distinct or len(set(rounded.values())) == len(fractions)):
            break
    labels = []
    for value in values:
        label = names.level(name, value)
        if isinstance(value, float) and value in rounded and label == level_text(value):
            label = level_text(rounded[value])
        labels.append(label)
    return labels


def _scale(ax: Any, null: float | None, low: float, high: float) -> None:
    """The vertical axis, with a line at the value of no effect."""
    if null is not None:
        ax.axhline(null, color="0.4", lw=0.8, ls="--")
    if null == 1:
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis, low, high)
    ax.set_ylim(low, high)


def _panels(
    frame: pd.DataFrame,
    null: float | None,
    ends: tuple[float, float],
    heading: str,
    xlabel: str,
    ylabel: str,
) -> Any:
    """A small panel for each subgroup's curve. All have the same scales."""
    series = list(frame.groupby("_series", sort=False))
    columns = int(np.clip(math.ceil(math.sqrt(len(series))), 3, 6))
    lines = math.ceil(len(series) / columns)
    size = 7.2, min(PAGE, 1.0 + 6.0 / columns * lines)
    figure = pyplot().figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(lines, columns)
    for k, (label, rows) in enumerate(series):
        ax = figure.add_subplot(grid[divmod(k, columns)])
        rows = rows.sort_values("level")
        x, band = rows["level"].to_numpy(float), rows[["lower", "upper"]].clip(*ends)
        ax.fill_between(x, band["lower"], band["upper"], color=INK, alpha=0.18, lw=0)
        ax.plot(x, rows["estimate"], color=INK, lw=1.5)
        _scale(ax, null, *ends)
        ax.set_title(_wrapped(label, 84 // columns), size=8, pad=3)
        ax.spines[["top", "right"]].set_visible(False)
        ax.minorticks_off()
        ax.locator_params("x", nbins=4)
        is_lowest = k + columns >= len(series)
        ax.tick_params(labelsize=7, labelleft=k % columns == 0, labelbottom=is_lowest)
        if k >= (lines - 1) * columns:
            ax.set_xlabel(_wrapped(xlabel, 84 // columns), size=8)
    figure.suptitle(literal(f"By {heading}"), size="medium")
    figure.supylabel(ylabel.replace("\n", " "), size="medium")
    return figure


def _with_notes(figure: Any, notes: Sequence[str]) -> Any:
    if notes:
        figure.supxlabel(_wrapped(" ".join(notes), 120), fontsize="x-small", x=0.02, ha="left")
    return figure


def _wrapped(text: str, width: int) -> str:
    return "\n".join(map(literal, textwrap.wrap(text, width)))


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
