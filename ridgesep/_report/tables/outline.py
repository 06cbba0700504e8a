"""Lays out the findings of one or several models as the lines and columns of a manuscript table."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._design.inputs.family import Tally
from ..._inference.effects.populations import Shift
from ..._inference.fit.estimate import Estimate
from ..._inference.manuscript.findings import find_counts
from ..._inference.manuscript.tabulation import Count, Effect, Findings, Row
from ..formats.sheet import Cell, Column, Line
from ..words import numbers
from ..words.naming import Names
from .cells import Style
from .marks import ONLY_EVENTS, mark


@dataclass(frozen=True)
class Model:
    """One model of a table: its adjusted findings, and any crude ones, which several models may
    share.

    ``name`` is empty if the table has only one model.
    """

    name: str
    adjusted: Findings
    crude: Findings | None

    @property
    def findings(self) -> list[Findings]:
        return [self.crude, self.adjusted] if self.crude else [self.adjusted]

    @property
    def is_adjusted(self) -> bool:
        """Whether some estimate allows for a variable other than those that define its subgroup."""
        variables = {variable.name for variable in self.adjusted.fits[0].design.variables}
        shown = {row.variable for row in self.adjusted.effects}
        if len(shown) == 1:
            parts = (part for row in self.adjusted.effects for part in row.subgroup)
            variables -= {part.variable for part in parts if not part.fixed}
        return len(variables) > 1


class _Source(NamedTuple):
    """A column, and the findings from which its cells are taken."""

    column: Column
    findings: Sequence[Findings]
    tally: Tally | None = None


def shown_count(count: float, fits: Sequence[Estimate]) -> float:
    """A mean over imputed data sets is rounded to whole subjects, if each set has whole ones."""
    data = fits[0].design.data
    fractions = (data.events * data.weights % 1).any() or (data.trials * data.weights % 1).any()
    return count if fractions else math.floor(count + 0.5)


def _tallies(findings: Findings) -> tuple[Tally, ...]:
    data = findings.fits[0].design.data
    return data.family.tallies(data.study)


class Layout:
    def __init__(
        self, models: Sequence[Model], variables: Sequence[str], names: Names, style: Style
    ) -> None:
        self._models, self._variables, self._names, self._style = models, variables, names, style
        crude = {id(model.crude): model.crude for model in models if model.crude}
        self._shared_crude = len(crude) == 1 < len(models)
        self._findings = [*crude.values(), *(model.adjusted for model in models)]

    def draw(self, same_rows: bool) -> tuple[tuple[Column, ...], tuple[Line, ...]]:
        sources, alpha = list(self._sources(same_rows)), self._style.alpha

        def line(label: str, depth: int, row: Row | None, test: tuple[str, str] | None) -> Line:
            cells = []
            for column, findings, tally in sources:
                if column.kind == "p":
                    found = findings[0].tests.get(test) if test else None
                    cells.append(Cell(numbers.journal_pvalue(found[2], alpha) if found else ""))
                elif tally is not None:
                    cells.append(self._count_cell(findings, row, tally))
                else:
                    effect = findings[0].effects.get(row) if row else None
                    cells.append(self._style.estimate_cell(effect) if effect else Cell())
            return Line(label, depth, tuple(cells))

        lines = [line(*parts) for name in self._variables for parts in self._outline(name)]
        filled = [j for j in range(len(sources)) if any(s.cells[j].text for s in lines)]
        lines = [s._replace(cells=tuple(s.cells[j] for j in filled)) for s in lines]
        return tuple(sources[j].column for j in filled), tuple(lines)

    def _sources(self, same_rows: bool) -> Iterator[_Source]:
        seen: dict[Row, Count] = {}
        same_tallies = len(set(map(_tallies, self._findings))) == 1
        agree = (
            same_rows
            and same_tallies
            and all(
                seen.setdefault(row, count) == count
                for findings in self._findings
                for row, count in findings.counts.items()
            )
        )

        def counts(group: str, own: Sequence[Findings], models: Sequence[Model]) -> list[_Source]:
            means = any(len(model.adjusted.fits) > 1 for model in models)
            return [
                _Source(self._style.count_column(tally, group, means), own, tally)
                for tally in _tallies(own[0])
            ]

        def estimates(kind: str, group: str, own: Findings) -> _Source:
            return _Source(
                self._style.estimate_column(kind, group, own.name, own.fits[0].method.is_credible),
                [own],
            )

        if agree:
            yield from counts("", self._findings, self._models)
        if self._shared_crude:
            yield estimates("Crude", "", self._findings[0])
        for model in self._models:
            if not agree:
                yield from counts(model.name, model.findings, [model])
            if model.crude and not self._shared_crude:
                yield estimates("Crude", model.name, model.crude)
            yield estimates("Adjusted" if model.is_adjusted else "", model.name, model.adjusted)
            yield _Source(Column("p", "p", group=model.name), [model.adjusted])

    def _rows(self, name: str) -> list[Row]:
        """A variable's rows in all the models.

        Those of the whole sample come first, and then each subgroup's.
        """
        every = [row for own in self._findings for row in (*own.effects, *own.counts)]
        rows = list(dict.fromkeys(row for row in every if row.variable == name))
        subgroups = list(dict.fromkeys([(), *(row.subgroup for row in rows)]))
        return sorted(rows, key=lambda row: subgroups.index(row.subgroup))

    def _outline(self, name: str) -> Iterator[tuple[str, int, Row | None, tuple[str, str] | None]]:
        """Each line's label and depth, with the row and the test that it shows."""
        names, rows = self._names, self._rows(name)
        per = rows[0].level if all(row.level == rows[0].level for row in rows) else None
        if isinstance(per, Shift):
            yield names.per_unit(name, per), 0, Row(name, (), per), (name, "")
            for row in rows:
                if row.subgroup:
                    yield names.subgroup(row.subgroup), 1, row, None
        else:
            yield names.variable(name), 0, None, (name, "")
            for k, row in enumerate(rows):
                if not k and not row.subgroup and rows[-1].subgroup:
                    yield "All subjects", 1, None, None
                if row.subgroup and (not k or row.subgroup != rows[k - 1].subgroup):
                    yield names.subgroup(row.subgroup), 1, None, None
                yield names.level(name, row.level), 1 + bool(rows[-1].subgroup), row, None
        modifiers = dict.fromkeys(part.variable for row in rows for part in row.subgroup)
        partners = " or ".join(map(names.variable, modifiers))
        parts = {"interaction": f"Interaction with {partners}", "nonlinear": "Nonlinearity"}
        for part, label in parts.items():
            if any((name, part) in own.tests for own in self._findings):
                yield label, 1, None, (name, part)

    def _count_cell(self, findings: Sequence[Findings], row: Row | None, tally: Tally) -> Cell:
        own = next((own for own in findings if row in own.counts), None)
        if own is None or row is None:
            return Cell()
        if tally.of in ("time", "rate"):
            return self._style.time_cell(tally, own.counts[row])
        events, n = (shown_count(count, own.fits) for count in own.counts[row][:2])
        if tally.out_of is None:
            return Cell(numbers.count(events), mark(findings, row))
        if tally.out_of == "level":
            return self._style.count_cell(events, n, mark(findings, row))
        designs = [fit.design for fit in own.fits]
        cases, size = np.mean([(d.data.total_events, d.data.subjects) for d in designs], axis=0)
        if row.subgroup and not isinstance(row.level, Shift):  # A level's share of its subgroup.
            whole = row._replace(level=Shift(1.0))
            cases, size = find_counts(designs, [whole])[whole][:2]
        totals = cases, size - cases
        side = 0 if tally.of == "events" else 1
        count, signs = (events, n - events)[side], mark(findings, row)
        # The mark stands beside the count that is 0.
        if (tally.of == "others") != (ONLY_EVENTS in signs):
            signs = ""
        return self._style.count_cell(count, shown_count(totals[side], own.fits), signs)

    def frame(self) -> pd.DataFrame:
        records = []
        for own in self._findings:
            for row, effect in own.effects.items():
                count = own.counts.get(row, (math.nan, math.nan))
                level = str(row.level) if isinstance(row.level, Shift) else row.level
                subgroup = ", ".join(f"{name}={value}" for name, value, _ in row.subgroup)
                records.append((own.name, row.variable, level, *count[:2], *effect[:4], subgroup))
        columns = ["model", "variable", "level", "events", "n", *Effect._fields[:4], "subgroup"]
        frame = pd.DataFrame(records, columns=columns)
        # Levels keep their own types: True is not 1, and 1 is not 1.0.
        frame["level"] = pd.Series([record[2] for record in records], dtype=object)
        counts = [own.counts.get(row) for own in self._findings for row in own.effects]
        every = [own.fits[0].design.data for own in self._findings]
        if any(data.family.person_time(data) is not None for data in every):
            times = [count.time if count else None for count in counts]
            frame.insert(columns.index("n") + 1, "person_time", np.array(times, dtype=float))
        if not any(data.family.counts_subjects for data in every):
            frame = frame.drop(columns="n")
        return frame if frame["subgroup"].any() else frame.drop(columns="subgroup")

    def tests(self) -> pd.DataFrame:
        records = [
            (own.name, variable, part or "overall", *test)
            for own in self._findings
            for (variable, part), test in own.tests.items()
        ]
        columns = ["model", "variable", "test", "statistic", "df", "pvalue"]
        return pd.DataFrame(records, columns=columns)
