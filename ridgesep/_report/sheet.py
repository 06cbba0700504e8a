"""A manuscript table as lines and columns of text, which every format and the plot draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Literal, NamedTuple

from .formats import page_runs, width

STUB, REFERENCE = "Variable", "Reference"


class Cell(NamedTuple):
    """``mark`` points to a footnote. ``numbers`` are an estimate and its limits, for the plot."""

    text: str = ""
    mark: str = ""
    numbers: tuple[float, float, float] | None = None

    def __str__(self) -> str:
        return f"{self.text} {self.mark}" if self.mark else self.text


class Column(NamedTuple):
    """``title`` and ``detail`` share a line where there is room. ``group`` spans columns."""

    kind: Literal["counts", "estimate", "p"]
    title: str
    detail: str = ""
    group: str = ""
    series: str = ""

    @property
    def heading(self) -> str:
        return f"{self.title} {self.detail}".strip()


class Line(NamedTuple):
    """A variable's first line has ``depth`` 0."""

    label: str
    depth: int
    cells: tuple[Cell, ...]


@dataclass(frozen=True)
class Sheet:
    """``alerts`` stand above the table and ``notes`` beneath. ``axis`` names the measure."""

    columns: tuple[Column, ...]
    lines: tuple[Line, ...]
    alerts: tuple[str, ...]
    notes: tuple[str, ...]
    axis: str
    ratio: bool

    @property
    def spans(self) -> list[tuple[str, int, int]]:
        """Each group with its first column and the number of its columns."""
        runs = groupby(range(len(self.columns)), lambda j: self.columns[j].group)
        return [(group, own[0], len(own)) for group, run in runs if group for own in [list(run)]]

    def cells(self, j: int) -> list[Cell]:
        return [line.cells[j] for line in self.lines]

    def is_marked(self, j: int) -> bool:
        return any(cell.mark for cell in self.cells(j))

    def stub_size(self, measure: Callable[[str], float] = width, indent: float = 2) -> float:
        return max(measure(STUB), *(measure(s.label) + indent * s.depth for s in self.lines))

    def sizes(self, measure: Callable[[str], float] = width, one_line: bool = False) -> list[float]:
        """The width that each column needs, with its heading on one line or on two."""
        sizes = []
        for j, column in enumerate(self.columns):
            heading = [column.heading] if one_line else [column.title, column.detail]
            widest = max(map(measure, [*heading, *(cell.text for cell in self.cells(j))]))
            sizes.append(widest + measure(" †") * self.is_marked(j))
        for group, first, count in self.spans:
            # A long name of a model is wrapped, but not within a word.
            needed = measure(group) if one_line else max(map(measure, group.split() or [""]))
            sizes[first] += max(0, needed - sum(sizes[first : first + count]))
        return sizes

    def panels(self, sizes: Sequence[float], room: float) -> list["Sheet"]:
        """Split between the models, into parts within ``room``. Shared counts are repeated."""
        shared = [j for j, c in enumerate(self.columns) if c.kind == "counts" and not c.group]
        rest = [j for j in range(len(self.columns)) if j not in shared]
        parts = [list(shared)]
        for _, run in groupby(rest, lambda j: self.columns[j].group):
            own = list(run)
            if parts[-1] != shared and sum(sizes[j] for j in parts[-1] + own) > room:
                parts.append(list(shared))
            parts[-1] += own
        return list(map(self._only, parts))

    def pages(self, stub: float) -> list["Sheet"]:
        """For LaTeX, where a label longer than ``stub`` takes several lines."""
        heights = [1 + int(width(line.label) / stub) for line in self.lines]
        runs = page_runs([not line.depth for line in self.lines], heights)
        return [replace(self, lines=self.lines[run]) for run in runs]

    def _only(self, kept: Sequence[int]) -> "Sheet":
        lines = [line._replace(cells=tuple(line.cells[j] for j in kept)) for line in self.lines]
        return replace(self, columns=tuple(self.columns[j] for j in kept), lines=tuple(lines))
