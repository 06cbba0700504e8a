"""Nested-loop plots: all scenarios along one axis, with the design drawn underneath."""

from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MEASURES = {
    "rmse": "RMSE",
    "bias": "Bias",
    "variance": "Variance",
    "coverage_pct": "Coverage of the 95% interval (%)",
    "lower_coverage_pct": "Coverage of the lower limit (%)",
    "upper_coverage_pct": "Coverage of the upper limit (%)",
    "median_width": "Median width of the 95% interval",
    "power_pct": "Intervals that exclude 0 (%)",
    "separation_pct": "Separated data sets (%)",
}
_NOMINAL = {"bias": 0, "coverage_pct": 95, "lower_coverage_pct": 97.5, "upper_coverage_pct": 97.5}
_RATIOS = ("rmse", "variance", "median_width")
_LOOPS = {"noise": "noise", "K": "K", "N": "N", "beta1": "β₁"}  # outermost first

# A built-in method looks the same in every plot, whichever others are drawn.
_STYLES = {
    "FC": ("black", "-", 2.0),
    "B": ("#D55E00", "-", 2.0),
    "T": ("#E69F00", "--", 1.3),
    "logF1": ("#009E73", "--", 1.3),
    "logF2": ("#CC79A7", "--", 1.3),
    "logF2-mean": ("#0072B2", "-", 2.0),
    "logF2-median": ("#7B3294", "-", 1.3),
    "prior16": ("#0072B2", ":", 1.3),
    "prior50": ("#56B4E9", "-", 1.3),
    "D": ("#009E73", "-", 1.0),
    "A": ("#CC79A7", "-", 1.0),
    "E": ("#7B3294", ":", 1.3),
    "C": ("#777777", "--", 1.0),
}


def check_matplotlib() -> None:
    """Raise if matplotlib is missing."""
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib: install it, or ridgesep with the extra 'plot'."
        ) from error


def plot_nested_loop(
    summary: pd.DataFrame,
    measure: str = "rmse",
    *,
    term: str | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw one measure across scenarios, with a stepped line for each method.

    The scenarios are ordered by noise, K, N and beta1, or by name if any is a `CustomScenario`.
    To draw fewer methods or scenarios, pass fewer rows.

    Parameters
    ----------
    summary : DataFrame
        What `summarize` returned.
    measure : str, default "rmse"
        Or ``"bias"``, ``"variance"``, ``"coverage_pct"``, ``"lower_coverage_pct"``,
        ``"upper_coverage_pct"``, ``"median_width"``, ``"power_pct"`` or ``"separation_pct"``.
        An infinite value is a triangle at the edge. RMSE, variance and width are on a log scale
        if their values differ more than tenfold.
    term : str, optional
        The coefficient; by default the first in `summary`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The design goes below it and the legend above, so leave room.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if measure not in MEASURES:
        raise ValueError(f"measure must be one of {list(MEASURES)}; got {measure!r}.")
    if missing := [name for name in [*_LOOPS, "method", "term", measure] if name not in summary]:
        raise ValueError(f"summary lacks the columns {missing}; pass what summarize returned.")
    terms = list(summary["term"].unique())
    if term is None and terms:
        term = terms[0]
    if term not in terms:
        raise ValueError(f"term must be one of those in summary, {terms}; got {term!r}.")
    rows = summary[summary["term"] == term]
    if rows["beta1"].isna().any():
        loops, cells = {"scenario": ""}, rows[["scenario"]].drop_duplicates()
    else:
        loops, cells = _LOOPS, rows[list(_LOOPS)].drop_duplicates().sort_values(list(_LOOPS))

    if ax is None:
        check_matplotlib()
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=(12, 6), layout="constrained").add_subplot()
    if measure == "separation_pct":
        _draw_line(ax, "", cells.merge(rows.drop_duplicates(list(loops)), how="left")[measure])
        ax.set_ylabel(MEASURES[measure])
    else:
        for method, own in rows.groupby("method", sort=False):
            _draw_line(ax, str(method), cells.merge(own, how="left")[measure])
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=9, frameon=False)
        ax.set_ylabel(f"{MEASURES[measure]}, {term}")
    _draw_scale(ax, measure, rows[measure].to_numpy(dtype=float))
    _draw_design(ax, cells, loops)
    return cast("Figure", ax.figure)


def _draw_line(ax: "Axes", method: str, column: pd.Series) -> None:
    values = column.to_numpy(dtype=float)
    # Two points for each scenario, so that one between two gaps still has its step.
    x = np.repeat(np.arange(len(values) + 1), 2)[1:-1]
    y = np.repeat(np.where(np.isfinite(values), values, np.nan), 2)
    color, dashes, width = _STYLES.get(method, (None, "-." if method else "-", 1.5))
    (line,) = ax.plot(x, y, label=method, color=color, linestyle=dashes, linewidth=width)
    for infinity, height, marker in [(np.inf, 0.98, "^"), (-np.inf, 0.02, "v")]:
        if len(at := np.flatnonzero(values == infinity)):
            # Each method gets its own place within the step, or one would hide the others.
            shift = 0.2 + (0.17 * len(ax.collections)) % 0.65
            ax.scatter(
                at + shift,
                np.full(len(at), height),
                s=14,
                marker=marker,
                color=line.get_color(),
                transform=ax.get_xaxis_transform(),
            )


def _draw_scale(ax: "Axes", measure: str, values: np.ndarray) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    finite = values[np.isfinite(values)]
    if measure in _RATIOS and len(finite) and 0 < 10 * finite.min() < finite.max():
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=20))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(NullFormatter())
    if measure in _NOMINAL:
        ax.axhline(_NOMINAL[measure], color="0.4", linewidth=0.8, zorder=1)
    ax.grid(axis="y", color="0.92")


def _draw_design(ax: "Axes", cells: pd.DataFrame, loops: dict[str, str]) -> None:
    """Under the axes, draw a band for each factor with its value in each run of scenarios."""
    height = 0.06 * len(loops)
    strip = ax.inset_axes((0, -height, 1, height))
    changed = np.zeros(len(cells), dtype=bool)
    changed[0] = True
    for depth, name in enumerate(loops):
        values = cells[name].tolist()
        changed[1:] |= np.array(values[1:]) != np.array(values[:-1])
        starts = np.flatnonzero(changed).tolist()
        levels = sorted(set(values))
        for start, end in zip(starts, [*starts[1:], len(cells)], strict=True):
            value = values[start]
            shade = str(0.96 - 0.2 * levels.index(value) / max(len(levels) - 1, 1))
            strip.barh(depth, end - start, 1, left=start, color=shade, edgecolor="white")
            text = ("with" if value else "without") if name == "noise" else str(value)
            narrow = (end - start) / len(cells) < 0.007 * len(text)
            strip.text(
                (start + end) / 2,
                depth,
                text,
                ha="center",
                va="center",
                fontsize=7 if narrow else 9,
                rotation=90 if narrow else 0,
            )
            if start and name != "beta1":
                ax.axvline(start, color="0.88", linewidth=0.6, zorder=0)
    ax.set(xlim=(0, len(cells)), xticks=[])
    strip.set(xlim=(0, len(cells)), xticks=[], ylim=(-0.5, len(loops) - 0.5))
    strip.set_yticks(range(len(loops)), list(loops.values()))
    strip.tick_params(length=0)
