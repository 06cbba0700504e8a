"""Plots of profiles, of tuning and of coefficients, and the helpers that all plots share.

matplotlib is imported on first use, since it is optional.
"""

import math
import textwrap
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._design.frames.measures import Measure
from ..formats.characters import printable
from ..words import numbers

INK, _FAINT, _MARK = "#1f4e79", "#9db7d1", "#b5442e"
_MARKERS = "osD^vP*X"
# In inches: the height of a page's type area, and the least height of a row.
PAGE, _ROW = 9.4, 0.105


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which the extra 'plot' brings: run pip install '.[plot]' in "
            "the ridgesep checkout, or pip install matplotlib."
        ) from error
    return plt


def axes(ax: Any, height: float = 4.0) -> Any:
    plt = pyplot()
    if ax is None:
        ax = plt.subplots(figsize=(6.8, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(label: object) -> str:
    """Keep matplotlib from reading a label as mathematics."""
    return printable(str(label)).replace("$", r"\$")


def fonts_for(texts: Iterable[str]) -> list[str]:
    """The usual font families, and after them installed ones for the scripts that those lack."""
    from matplotlib import font_manager, rcParams

    def lacking(path: str, chars: set[str]) -> set[str]:
        font = font_manager.get_font(path)
        return {char for char in chars if not font.get_char_index(ord(char))}

    families = list(rcParams["font.family"])
    chars = {char for text in texts for char in text if not char.isascii()}
    chars = lacking(font_manager.findfont(font_manager.FontProperties()), chars)
    installed = sorted(
        font_manager.fontManager.ttflist, key=lambda f: ("Sans" not in f.name, f.name)
    )
    for entry in installed:
        if not chars:
            break
        if entry.style == "normal" and "Last Resort" not in entry.name:
            # The list of fonts is a cache, and may name files that are gone.
            with suppress(OSError, RuntimeError):
                if (rest := lacking(entry.fname, chars)) != chars:
                    chars = rest
                    families.append(entry.name)
    return families


def profile(
    curve: pd.Series,
    others: pd.DataFrame,
    others_label: str,
    marks: Sequence[float],
    critical: float,
    ratio: Measure,
    alpha: float,
    ax: Any,
) -> Any:
    """``curve`` is the statistic by coefficient; ``marks`` are the estimate and its limits."""
    ax = axes(ax)
    for k, name in enumerate(others):
        ax.plot(others[name], color=_FAINT, lw=0.8, label=None if k else others_label)
    ax.plot(curve, color=INK, lw=2, label="Pooled (CLIP)" if others.size else "Profile")
    estimate, *limits = marks
    ax.axhline(critical, color="0.4", lw=0.8, ls="--")
    finite = [limit for limit in limits if np.isfinite(limit)]
    shown = ", ".join(numbers.coefficient(limit, 2) for limit in limits)
    label = f"{numbers.percent(alpha)} limits ({shown})"
    ax.plot(finite, [critical] * len(finite), "o", color=_MARK, label=label)
    for limit, end, head in zip(limits, curve.index[[0, -1]], "<>", strict=True):
        if np.isinf(limit):
            ax.plot([end], [critical], head, color=_MARK, ms=9)
    if np.isfinite(estimate):
        label = f"Estimate {numbers.coefficient(estimate, 2)}"
        ax.axvline(estimate, color=_MARK, lw=0.8, label=label)
    ax.set(
        xlabel=f"Coefficient of {literal(curve.name)} (log {ratio.name})",
        ylabel="Likelihood-ratio statistic",
        ylim=(-0.05 * critical, 2.4 * critical),
    )
    ax.legend(loc="upper center", fontsize="small", framealpha=0.9)
    return ax.figure


def tuning_curve(path: pd.Series, lam: float, boundary: str | None, ax: Any) -> Any:
    ax = axes(ax)
    ax.plot(path, color=INK)
    ax.set(xscale="log", ylabel=str(path.name))
    if path.min() > 0 and path.max() > 30 * path.min():
        ax.set_yscale("log")
    return _mark_choice(
        ax, f"Chosen λ = {lam:.3g}" + (f" ({boundary} edge)" if boundary else ""), lam
    )


def tuning_draws(draws: Any, lam: float, ax: Any) -> Any:
    ax = axes(ax)
    draws = draws[np.isfinite(draws)]
    ax.hist(draws, np.geomspace(draws.min() / 1.05, draws.max() * 1.05, 31), color=_FAINT)
    ax.set(xscale="log", ylabel="Bootstrap resamples")
    return _mark_choice(ax, f"Mean λ = {lam:.3g}", lam)


def _mark_choice(ax: Any, label: str, lam: float) -> Any:
    ax.axvline(lam, color=_MARK, label=label)
    ax.set_xlabel("Penalty λ")
    plain_log_ticks(ax.xaxis, *ax.get_xlim())
    ax.legend(fontsize="small")
    return ax.figure


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    from matplotlib import ticker

    decades = np.log10(high) - np.log10(low)
    if decades < 0.8:
        axis.set_major_locator(ticker.MaxNLocator(6))
    else:
        subs = (1, 2, 5) if decades < 2.5 else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=6))
    axis.set_major_formatter(
        ticker.FuncFormatter(lambda x, _: f"{x:,.10g}" if 1e-4 <= x < 1e7 else f"{x:.0e}")
    )
    axis.set_minor_formatter(ticker.NullFormatter())


def forest(
    frames: Mapping[str, pd.DataFrame],
    labels: Mapping[str, str],
    ratio: Measure,
    alpha: float,
    ax: Any,
    note: str = "",
) -> Any:
    """Ratios by term from frames of log ``coef``, ``lower`` and ``upper``, one per series."""
    terms = _terms(frames.values(), note)
    ax = axes(ax, min(_forest_height(len(terms), len(frames)), max(PAGE, 1.3 + _ROW * len(terms))))
    ends, handles = _log_range(frames.values()), []
    for k, frame in enumerate(frames.values()):
        y = np.array([terms.index(t) for t in frame.index]) + 0.8 * ((k + 0.5) / len(frames) - 0.5)
        handles += _intervals(ax, frame, y, ends, f"C{k}" if len(frames) > 1 else INK, k, 5)
    _ratio_axis(ax, ends, len(terms))
    ax.set_xlabel(f"{ratio.name.capitalize()} with {numbers.percent(alpha)} interval")
    if note:
        ax.set_title(literal(note), fontsize="small", loc="left", wrap=True)
    names = [literal(labels[term]) for term in terms]
    ax.set_yticks(range(len(terms)), names, family=fonts_for(names))
    if len(terms) > 40:
        ax.tick_params("y", labelsize=6.5)
    if len(frames) > 1:
        series = [literal(label) for label in frames]
        font = {"family": fonts_for(series), "size": "small"}
        ax.legend(handles, series, prop=font, loc="upper left", bbox_to_anchor=(1.02, 1))
    return ax.figure


def fits_one_forest(frames: Collection[pd.DataFrame]) -> bool:
    """Whether each series gets a marker of its own, and all of them fit on a page."""
    terms = {term for frame in frames for term in frame.index}
    return len(frames) <= len(_MARKERS) and _forest_height(len(terms), len(frames)) <= PAGE


def forest_panels(
    frames: Mapping[str, pd.DataFrame],
    rows: Mapping[Hashable, str],
    ratio: Measure,
    alpha: float,
    note: str,
) -> Any:
    """A narrow forest plot for each series, side by side. Rows that no frame has are headings."""
    drawn, place = set(_terms(frames.values(), note)), {row: k for k, row in enumerate(rows)}
    height = min(1.2 + 0.22 * len(rows), max(PAGE, 1.2 + _ROW * len(rows)))
    size = min(8.0, 0.8 * 72 * (height - 1.2) / len(rows))
    shape = (PAGE if len(frames) > 4 and height <= 7.2 else 7.2, height)
    figure, panels = pyplot().subplots(
        1, len(frames), sharey=True, squeeze=False, figsize=shape, layout="constrained"
    )
    names = [
        literal(name if len(name) <= 44 else f"{name[:21]}…{name[-22:]}") for name in rows.values()
    ]
    ends, family = _log_range(frames.values(), math.log(10)), fonts_for([*names, *frames])
    for ax, (series, frame) in zip(panels[0], frames.items(), strict=True):
        _intervals(
            ax, frame, np.array([place[row] for row in frame.index]), ends, INK, 0, size / 2.5
        )
        _ratio_axis(ax, ends, len(rows))
        if len(frames) > 2:
            ax.set_xticks(_three_ticks(*ends))
        ax.set_title(literal(textwrap.fill(series, 14)), size=9, family=family)
        ax.minorticks_off()
        ax.tick_params(labelsize=6.5, left=False)
        ax.spines[["top", "right", "left"]].set_visible(False)
        for k in (place[row] for row in list(filter(drawn.__contains__, rows))[::2]):
            ax.axhspan(k - 0.5, k + 0.5, color="0.95", lw=0, zorder=0)
    panels[0, 0].set_yticks(range(len(rows)), names, family=family, size=size)
    for row, label in zip(rows, panels[0, 0].get_yticklabels(), strict=True):
        label.set_weight("normal" if row in drawn else "bold")
    figure.supxlabel(
        literal(f"{ratio.name.capitalize()} with {numbers.percent(alpha)} interval"), size=9
    )
    if note:
        figure.suptitle(literal(note), size=8, wrap=True)
    return figure


def _three_ticks(low: float, high: float) -> list[float]:
    """Ticks for a narrow axis of ratios: 1, and a round value on each side that has room for a
    label.
    """
    ticks = [1.0]
    for end in (low, high):
        if abs(end) > 0.3 * (high - low):
            reach = math.exp(0.85 * abs(end))
            unit = 10.0 ** math.floor(math.log10(reach))
            steps = [x * unit for x in ((1,) if reach > 50 else (1, 2, 5)) if x * unit <= reach]
            ticks.append(
                steps[-1] ** np.sign(end) if reach > 2 else round(reach ** np.sign(end), 2)
            )
    return sorted(set(ticks))


def _forest_height(terms: int, series: int) -> float:
    return 1.3 + terms * (0.28 + 0.15 * series)


def _terms(frames: Iterable[pd.DataFrame], note: str) -> list[Any]:
    if terms := list(dict.fromkeys(term for frame in frames for term in frame.index)):
        return terms
    raise ValueError(
        note or "The model has no term but the intercept, so there is nothing to plot."
    )


def _log_range(frames: Iterable[pd.DataFrame], reach: float = math.inf) -> tuple[float, float]:
    logs = np.concatenate([frame[["coef", "lower", "upper"]].to_numpy(float) for frame in frames])
    low, high = log_extent(logs, reach)
    margin = 0.12 * (high - low or 5.0)
    return low - margin, high + margin


def log_extent(logs: Any, reach: float) -> tuple[float, float]:
    """The range of an axis, from rows of an estimate and its limits on the log scale.

    It covers 0 and a part of every interval. A limit that lies more than ``reach`` beyond that is
    cut off, and is drawn as an arrow.
    """
    logs = np.vstack([np.where(np.abs(logs) < 46, logs, np.nan), np.zeros(3)])
    low = max(np.nanmin(logs), np.nanmin(logs[:, [0, 2]]) - reach)
    return low, min(np.nanmax(logs), np.nanmax(logs[:, :2]) + reach)


def _intervals(
    ax: Any,
    frame: pd.DataFrame,
    y: Any,
    ends: tuple[float, float],
    colour: str,
    k: int,
    size: float,
) -> Any:
    low, high = ends
    limits = frame[["lower", "upper"]].to_numpy(float)
    drawn = np.exp(np.clip(limits, low, high))
    ax.hlines(y, drawn[:, 0], drawn[:, 1], color=colour, lw=0.3 * size)
    arrow = {"color": colour, "ms": 1.2 * size, "clip_on": False, "in_layout": False}
    for side, head, beyond in ((0, "<", limits[:, 0] < low), (1, ">", limits[:, 1] > high)):
        ax.plot(drawn[beyond, side], y[beyond], head, **arrow)
    points = np.exp(frame["coef"].where(frame["coef"].between(low, high)).to_numpy(float))
    return ax.plot(points, y, _MARKERS[k % len(_MARKERS)], color=colour, ms=size)


def _ratio_axis(ax: Any, ends: tuple[float, float], rows: int) -> None:
    ax.axvline(1.0, color="0.4", lw=0.8, ls="--")
    ax.set(xscale="log", xlim=np.exp(ends), ylim=(rows - 0.5, -0.5))
    plain_log_ticks(ax.xaxis, *ax.get_xlim())
