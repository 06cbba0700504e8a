"""A table as lines and columns of text, which every format and the forest plot draw.

A writer takes a list of sheets, since a summary has several. A cell's text always stays text.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Literal, NamedTuple

from .characters import width

REFERENCE = "Reference"


class Cell(NamedTuple):
    """``mark`` points to a footnote. ``numbers`` are an estimate and its limits, for the plot."""

    text: str = ""
    mark: str = ""
    numbers: tuple[float, float, float] | None = None

    def __str__(self) -> str:
        return f"{self.text} {self.mark}" if self.mark else self.text


class Column(NamedTuple):
    """``title`` and ``detail`` share a line where there is room. ``group`` spans columns.

    ``series`` says whose numbers these are, where the heading is not shown as it is.
    """

    kind: Literal["counts", "estimate", "p", "number"]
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
    """``title``, ``facts`` and ``alerts`` stand above the table, and ``notes`` beneath.

    ``stub`` heads the labels. In an ``outline`` the lines of depth 0 are bold.
    """

    columns: tuple[Column, ...]
    lines: tuple[Line, ...]
    stub: str = ""
    title: str = ""
    facts: tuple[tuple[str, str], ...] = ()
    alerts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    outline: bool = False

    @classmethod
    def of(cls, header: Sequence[str], rows: Iterable[Sequence[str]], title: str = "") -> "Sheet":
        """A plain table, whose first column labels the rows. A heading may break at a '|'."""
        columns = tuple(Column("number", *heading.split("|")) for heading in header[1:])
        lines = tuple(Line(label, 0, tuple(map(Cell, cells))) for label, *cells in rows)
        return cls(columns, lines, header[0], title)

    @property
    def above(self) -> list[tuple[str, bool]]:
        """The paragraphs above the table, and whether each is bold."""
        facts = [(f"{name}: {value}", False) for name, value in self.facts]
        return [(self.title, True)] * bool(self.title) + facts + [(a, True) for a in self.alerts]

    def is_bold(self, line: Line) -> bool:
        return self.outline and not line.depth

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
        return max(measure(self.stub), *(measure(s.label) + indent * s.depth for s in self.lines))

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
        """Parts within ``room``, split between groups if they fit. Shared counts are repeated."""
        shared = [j for j, c in enumerate(self.columns) if c.kind == "counts" and not c.group]
        rest = [j for j in range(len(self.columns)) if j not in shared]
        parts = [list(shared)]
        for _, run in groupby(rest, lambda j: self.columns[j].group):
            whole = list(run)
            divided = (
                self.columns[whole[0]].kind == "number" and sum(sizes[j] for j in whole) > room
            )
            for own in [[j] for j in whole] if divided else [whole]:
                if parts[-1] != shared and sum(sizes[j] for j in parts[-1] + own) > room:
                    parts.append(list(shared))
                parts[-1] += own
        return list(map(self.only, parts))

    def only(self, kept: Sequence[int]) -> "Sheet":
        lines = [line._replace(cells=tuple(line.cells[j] for j in kept)) for line in self.lines]
        return replace(self, columns=tuple(self.columns[j] for j in kept), lines=tuple(lines))
