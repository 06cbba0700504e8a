"""A screen's frame as a manuscript table: attack rates by food, adverse events by arm, or the
exposures of cases and controls.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd
from scipy.special import chdtri

from ..._common.messages import joined
from ..._design.frames.measures import Measure
from ..._design.inputs.family import Tally
from ..._inference.manuscript.tabulation import Effect
from ..formats.sheet import Cell, Column, Line, Sheet
from ..words import numbers
from ..words.methods import POSTERIOR_P
from ..words.note_texts import WORDINGS
from . import marks, screen_subjects
from .cells import Style
from .footnotes import pull_sentences, said_once
from .manuscript import Captions, ManuscriptTable
from .screen_labels import Labels
from .screen_record import SHOWN, Entry, Record, filled

NOT_ESTIMABLE = "Not estimable"
_DOUBTFUL, _SEPARATED = "*", "§"


class _Row(NamedTuple):
    """``counts`` are the events and subjects of the exposed and the others; none for a slope."""

    entry: Entry
    counts: list[tuple[float, float]]
    effect: Effect

    @classmethod
    def of(cls, entry: Entry, values: list[float]) -> "_Row":
        counts = [(values[0], values[1]), (values[2], values[3])]
        row = cls(entry, counts if entry.levels else [], Effect(*values[4:]))  # type: ignore[arg-type]
        # A group without one of the outcomes has no maximum-likelihood estimate, in any model.
        below, above = (row.lacks(0, side) or row.lacks(1, 1 - side) for side in (0, 1))
        effect = row.effect._replace(lone=entry.lone, open_below=below, open_above=above)
        return row._replace(effect=effect)

    def lacks(self, group: int, side: int) -> bool:
        if self.entry.reason or not self.counts:
            return False
        events, n = self.counts[group]
        return events == n * side

    @property
    def has_an_empty_cell(self) -> bool:
        return any(self.lacks(group, side) for group in (0, 1) for side in (0, 1))


def _distance(pull: Mapping[str, float], measure: Measure) -> float:
    firth, plain = pull["firth"], pull["unpenalized"]
    if not measure.is_ratio:
        return abs(firth - plain)
    return abs(math.log(plain / firth)) if plain else math.inf


class ScreenTable:
    """Exposures go down the side, or outcomes if there is one comparison, or else both."""

    def __init__(
        self, frame: pd.DataFrame, record: Record, entries: list[Entry], labels: Any, style: Style
    ) -> None:
        self._numbers = frame[SHOWN].to_numpy(dtype=float, na_value=math.nan)
        self._rows = list(map(_Row.of, entries, self._numbers.tolist()))
        self._record, self._names, self._style = record, Labels(labels, record), style
        known = [e for e in entries if e.levels or not e.reason] or entries
        one = len({(e.exposure, e.label, *e.levels) for e in known}) == 1
        one &= len({entry.exposure for entry in entries}) == 1
        self._common = known[0] if record.by_outcome and one else None
        self._nested = not one and len({entry.outcome[0] for entry in entries}) > 1
        # Whether every row with counts is known to set the exposed against the unexposed.
        self._exposed = all(self._names.says_exposed(entry) for entry in entries if entry.levels)

    def table(self, captions: Captions) -> ManuscriptTable:
        columns, lines = list(self._columns()), list(self._lines())
        kept = [j for j in range(len(columns)) if any(line.cells[j].text for line in lines)]
        stub = "Outcome and exposure" if self._nested else "Outcome" if self._common else "Exposure"
        sheet = Sheet(tuple(columns), tuple(lines), stub, notes=self._notes(), outline=self._nested)
        entries = [row.entry for row in self._rows]
        keys = {"outcome": [e.outcome[0] for e in entries]} if self._record.by_outcome else {}
        keys["exposure"] = [entry.label for entry in entries]
        names = [name.removeprefix("estimate_") for name in SHOWN]
        frame = pd.DataFrame(keys | dict(zip(names, self._numbers.T, strict=True)))
        p = self._numbers[:, -1]
        tests = pd.DataFrame(keys).assign(statistic=chdtri(1, p), df=1, pvalue=p)
        return ManuscriptTable(captions.on(sheet.only(kept)), self._style, frame, tests)

    def _count_columns(self) -> Iterator[Column]:
        if self._record.case_control:
            prefix = "Exposed " if self._exposed else ""
            for title in (f"{prefix}cases", f"{prefix}controls"):
                tally = Tally(title.capitalize(), "events", "outcome")
                yield self._style.count_column(tally, "", False)
            return
        titles = self._names.levels(self._common) if self._common else []
        if self._common and not any(c.isalpha() for title in titles for c in title):
            titles = [f"{self._names.variable(self._common.exposure)} = {t}" for t in titles]
        if not titles:
            titles = ["Exposed", "Unexposed"] if self._exposed else ["Compared", "Reference"]
        for title in titles:
            yield Column("counts", title, series=title)

    def _columns(self) -> Iterator[Column]:
        yield from self._count_columns()
        yield self._style.estimate_column(
            "Adjusted" if self._record.adjusters else "",
            "",
            "Estimate",
            self._record.credible,
        )
        yield Column("p", "p")

    def _label(self, row: _Row) -> str:
        return (self._names.outcome if self._common else self._names.exposure)(row.entry)

    def _in_a_sentence(self, row: _Row) -> str:
        return self._label(row) + (f" for {self._names.outcome(row.entry)}" if self._nested else "")

    def _lines(self) -> Iterator[Line]:
        for _, run in groupby(self._rows, lambda row: row.entry.outcome[0]):
            rows = list(run)
            if self._nested:
                yield Line(self._names.outcome(rows[0].entry), 0, (Cell(),) * 4)
            for row in rows:
                yield Line(self._label(row), int(self._nested), tuple(self._cells(row)))

    def _count_cells(self, row: _Row) -> Iterator[Cell]:
        if not row.counts:
            yield from (Cell(), Cell())
        elif self._record.case_control:
            (cases, n), (all_cases, all_subjects) = row.counts[0], row.entry.used
            columns = (cases, all_cases), (n - cases, all_subjects - all_cases)
            for side, (count, total) in enumerate(columns):
                lacking = row.lacks(0, side) or row.lacks(1, side)
                yield self._style.count_cell(count, total, marks.SIGNS[side] if lacking else "")
        else:
            for group in (0, 1):
                sign = "".join(s for side, s in enumerate(marks.SIGNS) if row.lacks(group, side))
                yield self._style.count_cell(*row.counts[group], sign)

    def _reason(self, entry: Entry) -> str:
        """The words that stand for a missing estimate."""
        if entry.reason in ("All exposed", "None exposed") and self._names.has_one_level(entry):
            return "No comparison"
        if self._record.case_control:
            return entry.reason.replace("events", "cases")
        return entry.reason

    def _cells(self, row: _Row) -> Iterator[Cell]:
        yield from self._count_cells(row)
        if row.entry.reason:
            yield from (Cell(self._reason(row.entry)), Cell())
            return
        cell = self._style.estimate_cell(row.effect)
        if row.entry.separated and not row.has_an_empty_cell:
            cell = cell._replace(mark=cell.mark + _SEPARATED)
        if row.entry.doubtful:
            cell = cell._replace(mark=cell.mark + _DOUBTFUL)
        yield cell._replace(mark=cell.mark + (marks.PULLED if row.entry.pull else ""))
        yield Cell(numbers.journal_pvalue(row.effect.pvalue, self._style.alpha))

    def _notes(self) -> tuple[str, ...]:
        fitted = [row for row in self._rows if not row.entry.reason]
        effects = [row.effect for row in fitted]
        lines = [
            self._style.key(effects, [effect.pvalue for effect in effects], [self._record.credible])
        ]
        lines += [*self._marks(fitted), " ".join(self._subjects())]
        lines += self._recorded(fitted, [row.entry.method for row in fitted])
        if fitted:
            lines.append(" ".join(self._models()))
        lines += self._recorded(fitted, [row.entry.cautions for row in fitted])
        if self._record.credible and any(math.isnan(effect.estimate) for effect in effects):
            lines.append(WORDINGS["posterior fails"].reader)
        failed = [row for row in self._rows if row.entry.reason == NOT_ESTIMABLE]
        lines += [f"{self._in_a_sentence(row)}: {row.entry.error}" for row in failed]
        return tuple(filter(None, lines))

    def _recorded(self, rows: list[_Row], sentences: Sequence[Sequence[str]]) -> list[str]:
        said = said_once(list(map(self._in_a_sentence, rows)), sentences)
        return [filled(text, self._names.variable) for text in said]

    def _marks(self, rows: list[_Row]) -> Iterator[str]:
        style = self._style
        for side in (0, 1):
            yield from self._lacking(rows, side)
        yield from self._separation(rows)
        yield from marks.no_interval(row.effect for row in rows)
        if any(row.entry.doubtful for row in rows):
            yield (
                f"{_DOUBTFUL} Fitted as a slope, which misleads if a value is a code for a "
                "category or for missing."
            )
        if pulled := [row for row in rows if row.entry.pull]:
            worst = max(pulled, key=lambda row: _distance(row.entry.pull, style.measure))
            said = pull_sentences(self._in_a_sentence(worst), worst.entry.pull, style)
            yield " ".join(
                [
                    marks.PULLED,
                    *said,
                    *(["That is the largest gap."] if len(pulled) > 1 else []),
                ]
            )

    def _lacking(self, rows: list[_Row], side: int) -> Iterator[str]:
        """The footnote on groups with no events (side 0), or with only events (side 1)."""
        measure, penalty = self._style.measure, self._record.penalty
        compared = [marks.Use("compared", r.effect, penalty) for r in rows if r.lacks(0, side)]
        reference = [marks.Use("reference", r.effect, penalty) for r in rows if r.lacks(1, side)]
        if not compared and not reference:
            return
        if not self._record.case_control:
            yield marks.lacking(compared + reference, side, measure)
            return
        # The reference has no column here, so the note must say which group it means.
        places = [" at the level compared", " at the reference level"]
        if self._exposed:
            places = [" among the exposed", " among the unexposed"]
        sign = marks.SIGNS[side]
        said = [
            marks.lacking(uses, side, measure, place, "cases").removeprefix(f"{sign} ")
            for uses, place in zip((compared, reference), places, strict=True)
            if uses
        ]
        yield " ".join([sign, *said])

    def _separation(self, rows: list[_Row]) -> Iterator[str]:
        if any(row.has_an_empty_cell for row in rows):
            yield (
                "Where a count is marked, the data are separated: maximum likelihood has no finite "
                "coefficient."
            )
        if any(row.entry.separated and not row.has_an_empty_cell for row in rows):
            yield (
                f"{_SEPARATED} The data are separated: maximum likelihood has no finite "
                f"coefficient, so any estimate rests on the {self._record.penalty}."
            )

    def _subjects(self) -> Iterator[str]:
        record, names = self._record, self._names
        entries = [row.entry for row in self._rows]
        if not self._common and not self._nested:
            yield screen_subjects.outcome_sentence(record, entries, names)
        counted = [row.entry for row in self._rows if row.counts]
        if counted and record.case_control:
            who = "exposed" if self._exposed else "at the level compared"
            yield f"Counts are those {who}, out of all the cases or controls in that model."
        elif counted:
            yield f"Counts are those with the outcome, out of all {record.nouns[0]}s in the group."
        unnamed = any(names.says_exposed(entry) and not names.levels(entry) for entry in counted)
        if unnamed and not self._exposed:
            yield "Where no level is named, yes is compared with no."
        yield from screen_subjects.left_out(record, entries, names)

    def _models(self) -> Iterator[str]:
        record, names, common = self._record, self._names, self._common
        if common and (levels := names.levels(common)):
            yield f"{names.variable(common.exposure)}: {levels[0]} is compared with {levels[1]}."
        elif common:
            yield f"Exposure: {names.exposure(common)}."
        each = "outcome and exposure" if self._nested else "outcome" if common else "exposure"
        adjusted = joined(map(names.variable, record.adjusters))
        how = f"adjusted for {adjusted}" if adjusted else "with no adjustment"
        if record.offset:
            how += ", and with an offset"
        yield f"Each {each} has its own model, {how}."
        slopes = any(not row.counts and not row.entry.reason for row in self._rows)
        if not self._style.measure.conditional and (adjusted or record.offset or slopes):
            yield f"Risks are standardized to all {record.nouns[0]}s."
        yield f"p: {POSTERIOR_P}." if record.credible else "p: likelihood-ratio test."
        if record.survey:
            yield "Tests have a Rao–Scott correction for the study's design."
        if record.compared > 1:
            shown = len(
                {(r.entry.outcome[0], r.entry.label) for r in self._rows if r.effect.pvalue >= 0}
            )
            some = (
                f", of which {shown:,} {'is' if shown == 1 else 'are'} shown"
                if shown < record.compared
                else ""
            )
            yield (
                "The intervals and p-values are not adjusted for the number of comparisons "
                f"({record.compared:,}{some})."
            )
