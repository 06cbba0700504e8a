"""The counts and the estimates of every manuscript table: their headings and their cells."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ..._common.messages import check_integer
from ..._inference.manuscript.tabulation import Effect
from ..formats.sheet import REFERENCE, Cell, Column
from ..words import numbers
from .marks import NO_INTERVAL, has_no_interval, is_fixed

_INTERVALS = ("CI", "confidence interval"), ("CrI", "credible interval")


@dataclass(frozen=True)
class Style:
    """How the numbers are shown. With ``percent``, differences are in percentage points."""

    measure: str
    alpha: float
    digits: int
    percent: bool

    @classmethod
    def of(cls, measure: str, alpha: float, digits: int | None, percent: bool) -> "Style":
        check_flag("percent", percent)
        usual = 1 if percent and measure == "rd" else 2
        digits = usual if digits is None else check_integer("digits", digits, 0, 10)
        return cls(measure, alpha, digits, bool(percent))

    @property
    def scale(self) -> int:
        return 100 if self.percent and self.measure == "rd" else 1

    @property
    def axis(self) -> str:
        name = numbers.MEASURE_NAMES[self.measure].capitalize()
        return name + " (percentage points)" * (self.scale > 1)

    def count_column(self, group: str, means: bool) -> Column:
        title = "Mean events/n" if means else "Events/n"
        return Column("counts", title, "(%)" * self.percent, group, "Mean" * means)

    def member_column(self, title: str, group: str) -> Column:
        """In matched sets, the cases or the controls at a level, of all cases or controls."""
        return Column("counts", title, "n/N" + " (%)" * self.percent, group, title)

    def count_cell(self, events: float, n: float, mark: str) -> Cell:
        return Cell(numbers.fraction(events, n, self.percent), mark)

    def estimate_column(self, kind: str, group: str, series: str, credible: bool) -> Column:
        title = f"{kind} {self.measure.upper()}".strip()
        detail = f"{numbers.percent(self.alpha)} {_INTERVALS[credible][0]}"
        if self.scale > 1:
            return Column("estimate", f"{title},", f"% points ({detail})", group, series)
        return Column("estimate", title, f"({detail})", group, series)

    def key(
        self, effects: Iterable[Effect], pvalues: Iterable[float], credible: Iterable[bool]
    ) -> str:
        """The abbreviations in those headings, and in the cells of these numbers."""
        absent = any(map(math.isnan, pvalues)) or any(
            math.isnan(e.estimate) or math.isnan(e.lower) != math.isnan(e.upper) for e in effects
        )
        measure = f"{self.measure.upper()}, {numbers.MEASURE_NAMES[self.measure]}"
        measure += " in percentage points" * (self.scale > 1)
        intervals = "; ".join(", ".join(_INTERVALS[kind]) for kind in sorted(set(credible)))
        return f"{intervals}; {'NE, no estimate; ' * absent}{measure}."

    def estimate_cell(self, effect: Effect) -> Cell:
        ratio, scale = self.measure != "rd", self.scale
        values = scale * effect.estimate, scale * effect.lower, scale * effect.upper
        if effect.is_reference:
            return Cell(REFERENCE, numbers=values)
        if is_fixed(effect):
            return Cell(f"{values[0]:g} (by the model)", numbers=values)
        estimate, lower, upper = numbers.journal_interval(*values, ratio, self.digits)
        sign = NO_INTERVAL * has_no_interval(effect)
        if math.isnan(effect.lower) and math.isnan(effect.upper):
            return Cell(estimate, sign, values)
        to = "–" if ratio and not {*"×<>"} & {*lower, *upper} else " to "
        return Cell(f"{estimate} ({lower}{to}{upper})", sign, values)

    def in_a_note(self, value: float) -> str:
        ratio = self.measure != "rd"
        text = numbers.journal_interval(self.scale * value, math.nan, math.nan, ratio, self.digits)
        return text[0] + " points" * (self.scale > 1)


def check_flag(option: str, value: object) -> None:
    if value not in (True, False):
        raise ValueError(f"{option}={value!r} is not allowed. Give True or False.")
