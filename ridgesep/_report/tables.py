"""The tables of estimates. They are given log odds ratios, and NaN where there is no estimate."""

import math
from collections.abc import Sequence

from . import numbers
from .formats import Table

Rows = Sequence[Sequence[float]]


def estimates(
    names: Sequence[str], rows: Rows, absent: Sequence[bool], basis: Sequence[bool], alpha: float
) -> Table:
    """Each row holds the estimate, its limits and the p-value. A spline's basis has no ratios."""
    level = numbers.percent(alpha)
    limits = [f"{level} lower", f"{level} upper"]
    cells = []
    for name, (*logs, p), none, spline in zip(names, rows, absent, basis, strict=True):
        coef = [numbers.coefficient(value) for value in logs]
        ratio = [numbers.odds_ratio(value, *logs) for value in logs]
        if none:
            coef[0] = ratio[0] = "none"
        cells.append([name, *coef, numbers.pvalue(p), *([""] * 3 if spline else ratio)])
    return Table(["", "coef", *limits, "p-value", "odds ratio", "OR lower", "OR upper"], cells)


def monte_carlo(names: Sequence[str], rows: Rows) -> Table:
    cells = [[name, *map(numbers.error, row)] for name, row in zip(names, rows, strict=True)]
    caption = "Monte Carlo error: how the numbers above vary with the seed (4 x n_boot halves it)"
    return Table(["", "SE of coef", "SE of lower", "SE of upper", "SE of p"], cells, caption)


def margins(heading: str, names: Sequence[str], rows: Rows, alpha: float) -> Table:
    """Each row holds the effect, its standard error, z, the p-value and the limits."""
    level, number = numbers.percent(alpha), numbers.coefficient
    cells = [
        [name, number(effect), number(error), f"{z:.3f}", numbers.pvalue(p), *map(number, limits)]
        for name, (effect, error, z, p, *limits) in zip(names, rows, strict=True)
    ]
    return Table(
        ["", heading, "std err", "z", "p-value", f"{level} lower", f"{level} upper"], cells
    )


def interval(coef: float, lower: float, upper: float, odds_ratios: bool) -> str:
    """'estimate (lower, upper)'."""
    logs = (coef, lower, upper)
    if odds_ratios:
        texts = [numbers.odds_ratio(value, *logs) for value in logs]
    else:
        widest = max((abs(value) for value in logs if math.isfinite(value)), default=1.0)
        decimals = 2 if widest >= 0.03 or not widest else 1 - math.floor(math.log10(widest))
        texts = [f"{v:.{decimals}f}" if decimals < 7 and widest < 1e6 else f"{v:.2e}" for v in logs]
    return f"{'none' if math.isnan(coef) else texts[0]} ({texts[1]}, {texts[2]})"
