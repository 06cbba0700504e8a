"""How every manuscript table heads and prints its counts and its estimates."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ..._common.messages import check_integer
from ..._design.frames.measures import Measure
from ..._design.inputs.family import Tally
from ..._inference.manuscript.tabulation import Count, Effect
from ..formats.sheet import REFERENCE, Cell, Column
from ..words import numbers
from .marks import NO_INTERVAL, has_no_interval, is_fixed

_INTERVALS = ("CI", "confidence interval"), ("CrI", "credible interval")


@dataclass(frozen=True)
class Style:
    """How the numbers are shown. With ``percent``, differences are in percentage points.

    Rates are per ``per_time`` units of person-time.
    """

    measure: Measure
    alpha: float
    digits: int
    percent: bool
    per_time: float = 1.0

    @classmethod
    def of(
        cls,
        measure: Measure,
        alpha: float,
        digits: int | None,
        percent: bool,
        per_time: float = 1.0,
    ) -> "Style":
        check_flag("percent", percent)
        usual = 1 if percent and not measure.is_ratio else 2
        digits = usual if digits is None else check_integer("digits", digits, 0, 10)
        return cls(measure, alpha, digits, bool(percent), per_time)

    @property
    def scale(self) -> int:
        return 100 if self.percent and not self.measure.is_ratio else 1

    @property
    def axis(self) -> str:
        name = self.measure.name.capitalize()
        if self.scale > 1:
            return name + " (percentage points)"
        return name + self.measure.unit

    def count_column(self, tally: Tally, group: str, means: bool) -> Column:
        """``means`` says that the counts are means over imputed data sets."""
        if tally.out_of == "outcome":
            detail = "n/N (%)" if self.percent else "n/N"
            return Column("counts", tally.title, detail, group, tally.title)
        if tally.of == "rate":
            per = f"per {self.per_time:,.12g}" if self.per_time != 1 else ""
            return Column("counts", tally.title, per, group, single=True)
        if tally.out_of is None:
            title = f"Mean {tally.title.lower()}" if means else tally.title
            return Column("counts", title, group=group, single=True)
        detail = "(%)" if self.percent else ""
        if means:
            return Column("counts", f"Mean {tally.title.lower()}", detail, group, "Mean")
        return Column("counts", tally.title, detail, group)

    def count_cell(self, events: float, n: float, mark: str) -> Cell:
        return Cell(numbers.fraction(events, n, self.percent), mark)

    def time_cell(self, tally: Tally, count: Count) -> Cell:
        """A level's person-time, or its observed rate."""
        assert count.time is not None
        if tally.of == "time":
            return Cell(numbers.amount(count.time))
        if not count.time:
            return Cell()
        return Cell(numbers.amount(self.per_time * count.events / count.time))

    def estimate_column(self, kind: str, group: str, series: str, credible: bool) -> Column:
        title = f"{kind} {self.measure.abbreviation}".strip()
        detail = f"{numbers.percent(self.alpha)} {_INTERVALS[credible][0]}"
        if self.scale > 1:
            return Column("estimate", f"{title},", f"% points ({detail})", group, series)
        if self.measure.per_time not in (None, 1):
            return Column("estimate", title, f"per {self.per_time:,.12g} ({detail})", group, series)
        return Column("estimate", title, f"({detail})", group, series)

    def key(
        self, effects: Iterable[Effect], pvalues: Iterable[float], credible: Iterable[bool]
    ) -> str:
        """The footnote that spells out the abbreviations in the headings and in these rows."""
        absent = any(map(math.isnan, pvalues)) or any(
            math.isnan(e.estimate) or math.isnan(e.lower) != math.isnan(e.upper) for e in effects
        )
        measure = f"{self.measure.abbreviation}, {self.measure.name}{self.measure.unit}"
        if self.scale > 1:
            measure += " in percentage points"
        intervals = "; ".join(", ".join(_INTERVALS[kind]) for kind in sorted(set(credible)))
        if absent:
            return f"{intervals}; NE, no estimate; {measure}."
        return f"{intervals}; {measure}."

    def estimate_cell(self, effect: Effect) -> Cell:
        ratio, scale = self.measure.is_ratio, self.scale
        values = scale * effect.estimate, scale * effect.lower, scale * effect.upper
        if effect.is_reference:
            return Cell(REFERENCE, numbers=values)
        if is_fixed(effect):
            return Cell(f"{values[0]:g} (by the model)", numbers=values)
        estimate, lower, upper = numbers.journal_interval(*values, ratio, self.digits)
        sign = NO_INTERVAL if has_no_interval(effect) else ""
        if math.isnan(effect.lower) and math.isnan(effect.upper):
            return Cell(estimate, sign, values)
        to = "–" if ratio and not {*"×<>"} & {*lower, *upper} else " to "
        return Cell(f"{estimate} ({lower}{to}{upper})", sign, values)

    def in_a_note(self, value: float) -> str:
        ratio = self.measure.is_ratio
        text = numbers.journal_interval(self.scale * value, math.nan, math.nan, ratio, self.digits)
        return text[0] + (" points" if self.scale > 1 else "")


def check_flag(option: str, value: object) -> None:
    if value not in (True, False):
        raise ValueError(f"{option}={value!r} is not allowed. Give True or False.")
