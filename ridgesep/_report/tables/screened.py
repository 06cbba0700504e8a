"""A screen's frame as a manuscript table: attack rates by food, or adverse events by arm."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd
from scipy.special import chdtri

from ..._common.messages import joined, listing, suggest
from ..._design.frames.measures import Measure
from ..._design.frames.outcome import Outcome, is_yes_and_no
from ..._design.frames.selection import Dropped
from ..._design.variables.catalog import flat_labels
from ..._inference.manuscript.tabulation import Effect
from ..formats.characters import printable
from ..formats.sheet import Cell, Column, Line, Sheet
from ..words import numbers
from ..words.dropped_rows import exclusions, gaps_by_column
from ..words.methods import POSTERIOR_P
from ..words.naming import level_text, outcome_name
from . import marks
from .cells import Style
from .footnotes import pull_sentences, said_once
from .manuscript import Captions, ManuscriptTable
from .screen_record import SHOWN, Entry, Record, filled

NOT_ESTIMABLE = "Not estimable"
_DOUBTFUL = "*"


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


def _distance(pull: Mapping[str, float], measure: Measure) -> float:
    firth, plain = pull["firth"], pull["unpenalized"]
    if not measure.is_ratio:
        return abs(firth - plain)
    return abs(math.log(plain / firth)) if plain else math.inf


class _Labels:
    """Keys are columns, pairs of a column and a level, or labels of the frame's index."""

    def __init__(self, given: Any, record: Record) -> None:
        self._given = {
            (str(k[0]), level_text(k[1])) if isinstance(k, tuple) and len(k) == 2 else str(k): text
            for k, text in flat_labels(given).items()
        }
        names = [n for e in record.entries for n in (e.exposure, e.label, *e.outcome[:2])]
        known = dict.fromkeys([*names, *record.adjusters])
        asked = [key[0] if isinstance(key, tuple) else key for key in self._given]
        if asked and not known.keys() & asked:
            raise ValueError(
                f"labels= names {listing(asked)}, and none of these is in the screen. "
                f"{suggest(asked[0], known)}"
            )

    def variable(self, name: str) -> str:
        return printable(self._given.get(name, name))

    def outcome(self, entry: Entry) -> str:
        own = Outcome(*entry.outcome)
        name = self.variable(own.event if own.grouped else own.name)
        if not (own.event and own.other):
            return name
        return outcome_name(own, name, self._given.get((own.name, own.event)))

    def levels(self, entry: Entry) -> list[str]:
        """Those of the exposed and the others; none if they say only yes and no."""
        own = [self._given.get((entry.exposure, level)) for level in entry.levels]
        if (
            not entry.levels
            or not all(entry.levels)
            or (is_yes_and_no(*entry.levels) and not any(own))
        ):
            return []
        return [printable(text or level) for text, level in zip(own, entry.levels, strict=True)]

    def exposure(self, entry: Entry) -> str:
        if entry.label != entry.exposure and entry.label in self._given:
            return self.variable(entry.label)
        name = self.variable(entry.exposure)
        if levels := self.levels(entry):
            return f"{name}: {levels[0]} (vs {levels[1]})"
        if not entry.levels and not entry.reason:
            return name + ", per unit"
        return name


class ScreenTable:
    """Exposures go down the side, or outcomes if there is one comparison, or else both."""

    def __init__(
        self, frame: pd.DataFrame, record: Record, entries: list[Entry], labels: Any, style: Style
    ) -> None:
        self._numbers = frame[SHOWN].to_numpy(dtype=float, na_value=math.nan)
        self._rows = list(map(_Row.of, entries, self._numbers.tolist()))
        self._record, self._names, self._style = record, _Labels(labels, record), style
        known = [e for e in entries if e.levels or not e.reason] or entries
        one = len({(e.exposure, e.label, *e.levels) for e in known}) == 1
        one &= len({entry.exposure for entry in entries}) == 1
        self._common = known[0] if record.by_outcome and one else None
        self._nested = not one and len({entry.outcome[0] for entry in entries}) > 1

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

    def _columns(self) -> Iterator[Column]:
        titles = self._names.levels(self._common) if self._common else []
        if self._common and not any(c.isalpha() for title in titles for c in title):
            titles = [f"{self._names.variable(self._common.exposure)} = {t}" for t in titles]
        for title in titles or ("Exposed", "Unexposed"):
            yield Column("counts", title, series=title)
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

    def _cells(self, row: _Row) -> Iterator[Cell]:
        for group in (0, 1):
            sign = "".join(s for side, s in enumerate(marks.SIGNS) if row.lacks(group, side))
            yield self._style.count_cell(*row.counts[group], sign) if row.counts else Cell()
        if row.entry.reason:
            yield from (Cell(row.entry.reason), Cell())
            return
        cell = self._style.estimate_cell(row.effect)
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
        failed = [row for row in self._rows if row.entry.reason == NOT_ESTIMABLE]
        lines += [f"{self._in_a_sentence(row)}: {row.entry.error}" for row in failed]
        return tuple(filter(None, lines))

    def _recorded(self, rows: list[_Row], sentences: Sequence[Sequence[str]]) -> list[str]:
        said = said_once(list(map(self._in_a_sentence, rows)), sentences)
        return [filled(text, self._names.variable) for text in said]

    def _marks(self, rows: list[_Row]) -> Iterator[str]:
        style = self._style
        for side in (0, 1):
            uses = [
                marks.Use("reference" if group else "compared", row.effect, self._record.penalty)
                for row in rows
                for group in (0, 1)
                if row.lacks(group, side)
            ]
            if uses:
                yield marks.lacking(uses, side, style.measure)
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

    def _subjects(self) -> Iterator[str]:
        record, names, (noun, row_noun) = self._record, self._names, self._record.nouns
        entries = [row.entry for row in self._rows]
        if not self._common and not self._nested:
            totals = [list(map(numbers.count, entry.total)) for entry in entries if entry.total]
            among = f", in {' of '.join(totals[0])} {noun}s" if totals else ""
            yield f"Outcome: {names.outcome(entries[0])}{among}."
        if any(row.counts for row in self._rows):
            yield f"Counts are those with the outcome, out of all {noun}s in the group."
        yield from exclusions([Dropped.from_saved(record.dropped)], row_noun, names.variable)
        gaps = {name: count for entry in entries for name, count in entry.gaps.items()}
        if gaps:
            listed = gaps_by_column([gaps], names.variable)
            yield f"Missing values ({listed}) are left out of their own comparisons only."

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
