"""A ``Sheet`` is a table as lines and columns of text, from which every format and the forest plot
is drawn.

So the numbers are rounded and the notes are worded once, and all formats agree. A writer takes a
list of sheets, since a summary has several. A cell's text is never read as markup or as a formula.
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
    """A column's heading is its ``title`` and its ``detail``, on one line where there is room.

    Neighbouring columns of one ``group`` get that as a common heading. ``series`` names the column
    in a plot's legend or in CSV. Counts are fractions, such as 3/12, unless they are ``single``.
    """

    kind: Literal["counts", "estimate", "p", "number"]
    title: str
    detail: str = ""
    group: str = ""
    series: str = ""
    single: bool = False

    @property
    def heading(self) -> str:
        return f"{self.title} {self.detail}".strip()


class Line(NamedTuple):
    """One line of a table. Its label is indented by its ``depth``, which is 0 for a variable's
    first line.
    """

    label: str
    depth: int
    cells: tuple[Cell, ...]


@dataclass(frozen=True)
class Sheet:
    """A table. Its ``title``, ``facts`` and ``alerts`` stand above it, and its ``notes`` beneath.

    ``stub`` is the heading of the column of labels. In an ``outline``, the lines of depth 0 are
    bold.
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
        parts = (heading.partition("|") for heading in header[1:])
        columns = tuple(Column("number", first, second) for first, _, second in parts)
        lines = tuple(Line(label, 0, tuple(map(Cell, cells))) for label, *cells in rows)
        return cls(columns, lines, header[0], title)

    @property
    def above(self) -> list[tuple[str, bool]]:
        """The paragraphs above the table, and whether each is bold."""
        facts = [(f"{name}: {value}", False) for name, value in self.facts]
        title = [(self.title, True)] if self.title else []
        return title + facts + [(alert, True) for alert in self.alerts]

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
        """Split a wide sheet into narrower ones that fit within ``room``, if possible between
        groups.

        Columns of counts that all the groups share are repeated in each part.
        """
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
