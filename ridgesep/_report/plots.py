"""The plots. matplotlib is imported on first use."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from . import numbers
from .formats import printable

INK, _FAINT, _MARK = "#1f4e79", "#9db7d1", "#b5442e"
_MARKERS = "osD^vP*X"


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
        xlabel=f"Coefficient of {literal(curve.name)} (log odds ratio)",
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
    return _mark_choice(ax, f"Chosen λ = {lam:.3g}" + (f" ({boundary} edge)" * bool(boundary)), lam)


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
    alpha: float,
    ax: Any,
    note: str = "",
) -> Any:
    """Odds ratios by term from frames of log ``coef``, ``lower`` and ``upper``, one per series."""
    terms = list(dict.fromkeys(term for frame in frames.values() for term in frame.index))
    if not terms:
        raise ValueError(
            note or "The model has no term but the intercept, so there is no odds ratio."
        )
    ax = axes(ax, 1.3 + len(terms) * (0.28 + 0.15 * len(frames)))
    logs = np.concatenate(
        [f[["coef", "lower", "upper"]].to_numpy().ravel() for f in frames.values()]
    )
    # A limit too large to draw runs off the axis as an arrow, as an infinite one does.
    logs = np.append(logs[np.abs(logs) < 46], 0.0)
    margin = 0.12 * (np.ptp(logs) or 5.0)
    low, high = logs.min() - margin, logs.max() + margin
    handles = []
    for k, frame in enumerate(frames.values()):
        colour = f"C{k}" if len(frames) > 1 else INK
        y = np.array([terms.index(t) for t in frame.index]) + 0.8 * ((k + 0.5) / len(frames) - 0.5)
        ends = frame[["lower", "upper"]].to_numpy()
        drawn = np.exp(np.clip(ends, low, high))
        ax.hlines(y, drawn[:, 0], drawn[:, 1], color=colour, lw=1.5)
        for side, head, beyond in ((0, "<", ends[:, 0] < low), (1, ">", ends[:, 1] > high)):
            ax.plot(
                drawn[beyond, side], y[beyond], head, color=colour, clip_on=False, in_layout=False
            )
        points = np.exp(frame["coef"].where(frame["coef"].between(low, high)))
        handles += ax.plot(points, y, _MARKERS[k % 7], color=colour, ms=5)
    ax.axvline(1.0, color="0.4", lw=0.8, ls="--")
    ax.set(xscale="log", xlim=np.exp([low, high]), ylim=(len(terms) - 0.5, -0.5))
    ax.set_xlabel(f"Odds ratio with {numbers.percent(alpha)} interval")
    if note:
        ax.set_title(literal(note), fontsize="small", loc="left", wrap=True)
    ax.set_yticks(range(len(terms)), [literal(labels[term]) for term in terms])
    plain_log_ticks(ax.xaxis, *ax.get_xlim())
    if len(frames) > 1:
        series = [literal(label) for label in frames]
        ax.legend(handles, series, fontsize="small", loc="upper left", bbox_to_anchor=(1.02, 1))
    return ax.figure
