"""The calibration plot and the stability plot of a prediction model."""

from typing import Any

import numpy as np

from ..._inference.validation.risk_curves import Calibration
from ..._numerics.arrays import Array
from .figures import INK, pyplot

_EVENT, _OTHER = "#b5442e", "#7f9fbf"
# The distribution of the risks takes this share of the scale, below 0.
_STRIP, _BINS = 0.16, 50


def _square(ax: Any, top: float, bottom: float = 0.0) -> Any:
    """Axes with one scale from 0 to ``top``, and the diagonal."""
    if ax is None:
        ax = pyplot().subplots(figsize=(5.4, 5.5 - 4.6 * bottom / top), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    ax.plot([0, top], [0, top], color="0.45", lw=0.9, ls="--", label="Ideal", zorder=2)
    pad = top / 50
    ax.set(xlim=(-pad, top + pad), ylim=(bottom - pad, top + pad))
    ticks = np.linspace(0, top, round(top / _step(top)) + 1)
    ax.set(xticks=ticks, yticks=ticks)
    return ax


def _top(*values: Array) -> float:
    """The end of the scale: a round number, so that the last tick stands there."""
    highest = min(1.0, max(float(np.nanmax(part)) for part in values))
    step = _step(highest)
    return step * float(np.ceil(highest / step - 1e-9))


def _step(highest: float) -> float:
    """The smallest round distance between ticks that reaches ``highest`` in seven steps."""
    unit = 10.0 ** np.floor(np.log10(highest / 7))
    return float(next(k * unit for k in (1, 2, 5, 10) if 7 * k * unit >= highest * (1 - 1e-9)))


def calibration_plot(found: Calibration, label: str, caption: str, ax: Any) -> Any:
    risk, share, lower, upper = found.groups.T
    top = _top(found.risk, upper, *([] if found.curve is None else [found.curve]))
    ax = _square(ax, top, -_STRIP * top)
    if found.curve is not None:
        x, smoothed, *band = found.curve.T
        ax.plot(x, smoothed, color=INK, lw=2, label="Smoothed (lowess)")
        ax.fill_between(x, *band, color=INK, alpha=0.15, lw=0, label="Pointwise 95% band")
    reach = np.maximum([share - lower, upper - share], 0)
    ax.errorbar(risk, share, reach, fmt="o", color="0.15", ms=4.5, lw=1, label="Groups (95% CI)")

    edges, base = np.linspace(0, top * (1 + 1e-8), _BINS + 1), -0.55 * _STRIP * top
    for level, name, colour in ((1, "Events", _EVENT), (0, "Non-events", _OTHER)):
        heights = np.histogram(found.risk, edges, weights=found.weight * (found.outcome == level))[
            0
        ]
        # Each outcome has its own scale, or rare events could not be seen.
        heights = heights / (heights.max() or 1) * (2 * level - 1) * 0.42 * _STRIP * top
        ax.stairs(base + heights, edges, baseline=base, fill=True, color=colour, lw=0, label=name)
    ax.plot([0, top], [base, base], color="0.6", lw=0.5)
    ax.set(xlabel=label, ylabel="Observed proportion")
    ax.set_title(caption, fontsize="medium")
    return _with_legend(ax)


def stability_plot(own: Array, risks: Array, band: Array, label: str, ax: Any) -> Any:
    ax = _square(ax, _top(own, risks))
    ax.lines[-1].set_label("No change")
    opacity = float(np.clip(15 / np.sqrt(risks.size), 0.03, 0.5))
    dots = {"ls": "", "marker": ".", "ms": 4, "mew": 0, "color": INK}
    ax.plot(np.tile(own, len(risks)), risks.ravel(), alpha=opacity, rasterized=True, **dots)
    ax.plot([], [], label="One refit", **dots)
    ends = {"ls": "", "marker": "_", "ms": 4, "color": _EVENT}
    ax.plot(np.tile(own, 2), band.ravel(), label="Each subject's central 95%", **ends)
    ax.set(xlabel="Risk from the fitted model", ylabel=label)
    return _with_legend(ax)


def _with_legend(ax: Any) -> Any:
    """Below the axes, since points and intervals may be anywhere within them."""
    from matplotlib.transforms import offset_copy

    below = offset_copy(ax.transAxes, ax.figure, y=-32, units="points")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    ax.legend(ncols=3, fontsize="small", frameon=False, columnspacing=1, handlelength=1.5, **place)
    return ax.figure
