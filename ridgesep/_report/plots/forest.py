"""A journal's forest plot: a manuscript table with its intervals drawn beside their text.

Positions are in ems from the top left, so that one size of type scales the whole figure to a page.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..._common.messages import is_number
from ..formats.sheet import REFERENCE, Line, Sheet
from .figures import INK, PAGE, fonts_for, log_extent, pyplot

# In points: the type area of a journal's page, and the sizes of type that are tried.
_PAGE = (7.2 * 72, PAGE * 72)
_FONTS = (9.0, 8.5, 8.0, 7.5, 7.0, 6.5, 6.0, 5.5)
_EASY_TO_READ = 7.0
# In ems.
_GAP, _LEAST_PLOT, _MOST_PLOT, _WIDEST_STUB, _EDGE, _BELOW_AXIS = 1.4, 14.0, 24.0, 19.0, 0.5, 3.6
_NOTE, _DODGE = 0.85, 0.7
# An axis of ratios reaches at most this factor beyond the estimates; wider limits end in arrows.
_REACH = 100.0
_COLOURS = (INK, "#b5442e", "#2e7d5b", "#8a5fa8", "#b8860b", "#3a8fb7")
_MARKERS = "sDPX*h"

Ruler = Callable[[str], float]


class _Axis(NamedTuple):
    label: str
    ratio: bool
    low: float
    high: float


def draw(sheet: Sheet, ratio: bool, label: str, xlim: Any) -> Any:
    plt = pyplot()
    ends = _range(sheet, ratio) if xlim is None else _checked(xlim, ratio)
    texts = [sheet.title, *sheet.alerts, *sheet.notes, *(line.label for line in sheet.lines)]
    families = fonts_for([*texts, *(column.group + column.title for column in sheet.columns)])
    measure = _measure(families)
    plan, font = _fitting(sheet, measure)
    figure = plt.figure(figsize=(plan.width * font / 72, plan.height * font / 72), layout="tight")
    # This leaves an idle engine. With none at all, saving would bring in the user's default.
    figure.set_layout_engine("none")
    canvas = _Canvas(figure, plan, font, families, _Axis(label, ratio, *ends))
    y = canvas.paragraphs(plan.alerts, _EDGE, 1.0, "bold")
    for panel in plan.panels:
        y = canvas.panel(panel, y)
    canvas.paragraphs(plan.notes, y, _NOTE, "normal")
    return figure


def _checked(xlim: Any, ratio: bool) -> tuple[float, float]:
    ends = list(xlim) if isinstance(xlim, list | tuple | np.ndarray) and np.ndim(xlim) else []
    least = 0 if ratio else -math.inf
    if len(ends) != 2 or not all(map(is_number, ends)) or not least < ends[0] < ends[1]:
        example = "above 0, such as (0.1, 10)" if ratio else "in the units that the table prints"
        raise ValueError(
            f"xlim={xlim!r} is no range. Give (lower, upper), both finite and {example}."
        )
    return float(ends[0]), float(ends[1])


def _fitting(sheet: Sheet, measure: Callable[..., float]) -> tuple["_Plan", float]:
    """Choose the layout and the size of type.

    One panel is best if its type is easy to read, upright or else sideways. Failing that, the table
    is split into several.
    """
    easy = [font for font in _FONTS if font >= _EASY_TO_READ]
    for page, fonts, most in (
        (_PAGE, easy, 1),
        (_PAGE[::-1], easy, 1),
        (_PAGE, _FONTS[len(easy) - 1 :], math.inf),
    ):
        for font in fonts:
            plan = _Plan(sheet, measure, page[0] / font)
            fits = plan.width <= plan.room + 1e-6 and plan.height * font <= page[1]
            if fits and len(plan.panels) <= most:
                return plan, font
    return plan, font


def _measure(families: list[str]) -> Callable[..., float]:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    @cache
    def measure(text: str, weight: str = "normal") -> float:
        font = FontProperties(family=families, size=100, weight=weight)
        return text_to_path.get_text_width_height_descent(text, font, False)[0] / 100 if text else 0

    return measure


def _wrap(text: str, room: float, measure: Ruler) -> list[str]:
    """Break a text into lines, between words.

    A word that is too long, as in scripts without spaces, is cut.
    """
    lines, used, space = [""], 0.0, measure("n n") - measure("nn")
    for word in text.split():
        pieces = list(word) if measure(word) > room else [word]
        for k, piece in enumerate(pieces):
            gap = " " if bool(lines[-1]) and not k else ""
            used += measure(piece) + space * len(gap)
            if used > room and lines[-1]:
                lines, used, gap = [*lines, ""], measure(piece), ""
            lines[-1] += gap + piece
    return lines


def _series(panel: Sheet) -> list[int]:
    return [j for j, column in enumerate(panel.columns) if column.kind == "estimate"]


def _drawn(line: Line) -> list[int]:
    """The columns that have an interval of their own in this line."""
    return [j for j, cell in enumerate(line.cells) if cell.numbers and cell.text != REFERENCE]


class _Plan:
    """The sizes of everything, for a page that is ``room`` ems wide."""

    def __init__(self, sheet: Sheet, measure: Callable[..., float], room: float) -> None:
        self.sheet, self.measure, self.room = sheet, measure, room
        self.labels = [
            _wrap(
                line.label, _WIDEST_STUB - line.depth, self.bold if sheet.is_bold(line) else measure
            )
            for line in sheet.lines
        ]
        self.stub = max(
            self.bold(sheet.stub),
            *(
                line.depth + (self.bold if sheet.is_bold(line) else measure)(text)
                for line, texts in zip(sheet.lines, self.labels, strict=True)
                for text in texts
            ),
        )
        fixed = 2 * _EDGE + self.stub + _GAP
        sizes = [size + _GAP for size in self.sizes(sheet)]
        self.panels = sheet.panels(sizes, room - fixed - _LEAST_PLOT)
        text = fixed + max(sum(self.sizes(p)) + _GAP * len(p.columns) for p in self.panels)
        self.plot = min(max(room - text, _LEAST_PLOT), _MOST_PLOT)
        self.width = text + self.plot
        # At a screen's resolution, small letters are set wider than they measure.
        inner = 0.91 * (self.width - 2 * _EDGE)
        self.alerts = [s for text, _ in sheet.above for s in _wrap(text, inner, self.bold)]
        self.notes = [s for note in sheet.notes for s in _wrap(note, inner / _NOTE, measure)]
        self.height = 2 * _EDGE + sum(
            [
                *(self.head(p) + sum(self.heights(p)) + _BELOW_AXIS for p in self.panels),
                1.3 * (len(self.alerts) + _NOTE * len(self.notes)) + 0.3 * bool(self.alerts),
            ]
        )

    def bold(self, text: str) -> float:
        return self.measure(text, "bold")

    def sizes(self, panel: Sheet) -> list[float]:
        headings = {text for c in panel.columns for text in (c.title, c.detail, *c.group.split())}
        keyed = len(_series(panel)) > 1
        titles = {c.title for c in panel.columns if c.kind == "estimate" and keyed}
        return panel.sizes(
            lambda t: self.bold(t) + 1.2 * (t in titles) if t in headings else self.measure(t)
        )

    def groups(self, panel: Sheet) -> list[list[str]]:
        sizes = self.sizes(panel)
        return [
            _wrap(group, sum(sizes[first : first + count]) + _GAP * (count - 1), self.bold)
            for group, first, count in panel.spans
        ]

    def head(self, panel: Sheet) -> float:
        return 3.1 + max((1.2 * len(lines) + 0.4 for lines in self.groups(panel)), default=0)

    def heights(self, panel: Sheet) -> list[float]:
        return [
            max(_DODGE * len(_drawn(line)) + 0.5, 1.2 * len(texts) + 0.3)
            for line, texts in zip(panel.lines, self.labels, strict=True)
        ]


class _Canvas:
    """Draws a ``_Plan`` on a figure."""

    def __init__(
        self, figure: Any, plan: _Plan, font: float, families: list[str], axis: _Axis
    ) -> None:
        from matplotlib.transforms import Affine2D

        self._figure, self._plan, self._font, self._families = figure, plan, font, families
        self._axis = axis
        ems = Affine2D().scale(1 / plan.width, -1 / plan.height).translate(0, 1)
        self._ems = ems + figure.transFigure

    def text(self, x: float, y: float, text: str, size: float = 1.0, **style: Any) -> None:
        """``y`` is the middle of the line."""
        if text:
            style |= {"family": self._families, "parse_math": False, "usetex": False}
            self._figure.text(
                x, y + 0.35 * size, text, size=size * self._font, transform=self._ems, **style
            )

    def line(self, x: Sequence[float], y: Sequence[float], **style: Any) -> None:
        from matplotlib.lines import Line2D

        self._figure.add_artist(Line2D(x, y, transform=self._ems, **style))

    def paragraphs(self, lines: Sequence[str], y: float, size: float, weight: str) -> float:
        for k, text in enumerate(lines):
            self.text(_EDGE, y + 1.3 * size * (k + 0.5), text, size, weight=weight)
        return y + 1.3 * size * len(lines) + 0.3 * bool(lines)

    def panel(self, panel: Sheet, top: float) -> float:
        """Draws the labels, any counts that lead the columns, the intervals, and the rest."""
        from matplotlib.patches import Rectangle

        plan, sizes = self._plan, self._plan.sizes(panel)
        lead = next(j for j, c in enumerate(panel.columns) if c.kind != "counts" or c.group)
        lefts = _EDGE + plan.stub + _GAP + np.cumsum([0, *(size + _GAP for size in sizes)])
        start = float(lefts[lead])
        lefts[lead:] += plan.plot + _GAP
        edges = top + plan.head(panel) + np.cumsum([0, *plan.heights(panel)])
        middles, ends = (edges[1:] + edges[:-1]) / 2, (_EDGE, plan.width - _EDGE)

        firsts = [k for k, line in enumerate(panel.lines) if not line.depth] + [len(panel.lines)]
        for a, b in zip(firsts[1::2], firsts[2::2], strict=False):
            band = (_EDGE, edges[a]), plan.width - 2 * _EDGE, edges[b] - edges[a]
            self._figure.add_artist(Rectangle(*band, transform=self._ems, fc="0.955", zorder=-1))
        for y, weight in ((top, 0.9), (edges[0], 0.5), (edges[-1], 0.5)):
            self.line(ends, [y, y], color="black", lw=weight)
        self._headings(panel, lefts, sizes, edges[0])
        for line, texts, y in zip(panel.lines, plan.labels, middles, strict=True):
            for k, text in enumerate(texts):
                place = _EDGE + line.depth, y + 1.2 * (k - (len(texts) - 1) / 2)
                self.text(*place, text, weight="bold" if panel.is_bold(line) else "normal")
            for j, cell in enumerate(line.cells):
                if panel.columns[j].kind == "estimate":
                    self.text(lefts[j], y, str(cell))
                else:
                    right = lefts[j] + sizes[j] - plan.measure(" †") * panel.is_marked(j)
                    self.text(right, y, cell.text, ha="right")
                    self.text(right + 0.25, y, cell.mark)

        box = np.array([start, plan.height - edges[-1], plan.plot, edges[-1] - edges[0]])
        ax = self._figure.add_axes(box / ([plan.width, plan.height] * 2), facecolor="none")
        ax.set_ylim(edges[-1], edges[0])
        self._intervals(ax, panel, middles)
        return float(edges[-1]) + _BELOW_AXIS

    def _headings(self, panel: Sheet, lefts: Any, sizes: list[float], y: float) -> None:
        plan = self._plan
        self.text(_EDGE, y - 0.9, panel.stub, weight="bold")
        for j, column in enumerate(panel.columns):
            if column.kind != "estimate":
                right = lefts[j] + sizes[j] - plan.measure(" †") * panel.is_marked(j)
                for k, text in enumerate(filter(None, [column.detail, column.title])):
                    self.text(right, y - 0.9 - 1.2 * k, text, weight="bold", ha="right")
                continue
            keyed = len(_series(panel)) > 1
            self.text(lefts[j] + 1.2 * keyed, y - 2.1, column.title, weight="bold")
            self.text(lefts[j] + 1.2 * keyed, y - 0.9, column.detail, weight="bold")
            if keyed:
                self.line([lefts[j] + 0.4], [y - 2.1], **self._style(panel, j))
        for (_, first, count), lines in zip(panel.spans, plan.groups(panel), strict=True):
            left, right = lefts[first], lefts[first + count] - _GAP
            self.line([left, right], [y - 3.0] * 2, color="black", lw=0.4)
            for k, text in enumerate(reversed(lines)):
                self.text((left + right) / 2, y - 3.8 - 1.2 * k, text, weight="bold", ha="center")

    def _style(self, panel: Sheet, j: int) -> dict[str, Any]:
        """The colour and marker of a column's estimates.

        Crude estimates in the first column are grey.
        """
        own = _series(panel)
        k = own.index(j) - panel.columns[own[0]].title.startswith("Crude")
        colour, marker = ("0.5", "o") if k < 0 else (_COLOURS[k % 6], _MARKERS[k % 6])
        size = self._font * (0.42 if marker == "D" else 0.5)
        return {"color": colour, "marker": marker, "ms": size, "ls": "none", "mew": 0}

    def _intervals(self, ax: Any, panel: Sheet, middles: Any) -> None:
        label, ratio, low, high = self._axis
        ax.set(xscale="log" if ratio else "linear", xlim=(low, high), yticks=[])
        ax.axvline(float(ratio), color="0.35", lw=0.6, ls=(0, (4, 2)), zorder=1)
        references = middles[[any(c.text == REFERENCE for c in s.cells) for s in panel.lines]]
        hollow = {"marker": "s", "ms": 0.4 * self._font, "mfc": "white", "mec": "0.3", "mew": 0.6}
        ax.plot([float(ratio)] * len(references), references, ls="none", **hollow)
        for j in _series(panel):
            style, series = self._style(panel, j), panel.columns[j].series
            shown = [(k, own) for k, own in enumerate(map(_drawn, panel.lines)) if j in own]
            values = np.array([panel.lines[k].cells[j].numbers for k, _ in shown]).reshape(-1, 3)
            y = np.array(
                [middles[k] + _DODGE * (own.index(j) - (len(own) - 1) / 2) for k, own in shown]
            )
            ranged = ~np.isnan(values[:, 1:]).any(axis=1)
            drawn = np.clip(values[ranged, 1:], low, high)
            ax.hlines(y[ranged], *drawn.T, color=style["color"], lw=self._font / 8, label=series)
            for end, head, beyond in (
                (low, "<", (values < low).any(axis=1)),
                (high, ">", (values > high).any(axis=1)),
            ):
                arrow = style | {"marker": head, "ms": 0.55 * self._font}
                ax.plot([end] * beyond.sum(), y[beyond], clip_on=False, **arrow)
            seen = (low <= values[:, 0]) & (values[:, 0] <= high)
            ax.plot(values[seen, 0], y[seen], label=series, **style)
        ticks = _ticks(low, high, ratio, self._plan.plot, self._plan.measure)
        ax.set_xticks(list(ticks), list(ticks.values()), family=self._families, usetex=False)
        ax.minorticks_off()
        ax.grid(False)
        ax.tick_params(labelsize=0.9 * self._font, length=0.35 * self._font, width=0.5, pad=2)
        ax.set_xlabel(label, size=self._font, labelpad=2, usetex=False)
        ax.spines[:].set_visible(False)


def _range(sheet: Sheet, ratio: bool) -> tuple[float, float]:
    drawn = [cell.numbers for line in sheet.lines for cell in line.cells if cell.numbers]
    values = np.array(drawn).reshape(-1, 3)
    if ratio:
        with np.errstate(divide="ignore"):
            values = np.log(values)
        low, high = log_extent(values, math.log(_REACH))
    else:
        low, high = np.min(finite := np.append(values[np.isfinite(values)], 0)), np.max(finite)
    margin = 0.06 * (high - low) or 1.0
    # An interval that is open on one side needs room to show it.
    low -= margin * (4 if np.isneginf(values[:, 1]).any() else 1)
    high += margin * (4 if np.isposinf(values[:, 2]).any() else 1)
    return (math.exp(low), math.exp(high)) if ratio else (low, high)


def _ticks(low: float, high: float, ratio: bool, room: float, measure: Ruler) -> dict[float, str]:
    """The densest round values whose labels do not touch, with that of no effect among them."""
    from matplotlib.ticker import MaxNLocator

    def label(x: float) -> str:
        text = f"{x:,.10g}" if not x or 1e-4 <= abs(x) < 1e6 else f"{x:.3g}"
        return text.replace("-", "−")

    choices: list[Any] = [
        MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high) for count in (7, 5, 3, 2)
    ]
    if ratio and high > 4 * low:
        powers = np.arange(-24, 25)
        choices = [
            np.outer(10.0**powers, [1, 2, 5]).ravel(),
            *([4.0**powers] if high < 100 * low else []),
        ]
        choices += [10.0 ** (step * powers) for step in (1, 2, 3, 5, 10)]
    scale = np.log if ratio else np.asarray
    for values in choices:
        ticks = sorted({float(f"{x:.12g}") + 0 for x in (ratio, *values) if low <= x <= high})
        places = room * scale(ticks) / np.ptp(scale([low, high]))
        sizes = np.array([0.9 * measure(label(x)) for x in ticks])
        if (np.diff(places) > (sizes[1:] + sizes[:-1]) / 2 + 0.5).all():
            break
    return {x: label(x) for x in ticks}
