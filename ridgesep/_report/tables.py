"""The tables of estimates. They are given log odds ratios, and NaN where there is no estimate."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from . import numbers
from .formats import Table, width

Rows = Sequence[Sequence[float]]

# The paper's table has four columns of estimates, and is about this wide.
_MOST_ACROSS, _WIDEST_ACROSS = 4, 120


class Block(NamedTuple):
    """One model of a comparison. Each method has its λ, and then a cell for each of ``terms``."""

    model: str
    terms: Sequence[str]
    methods: Sequence[Sequence[str]]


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


def comparison(methods: Sequence[str], blocks: Sequence[Block]) -> Table:
    """A row for each method, as in the paper; or if that is too wide, a row for each term."""
    several, groups, header = len(blocks) > 1, [""], ["Method"]
    for block in blocks:
        groups += ["", *[block.model] * len(block.terms)] if block.terms else [block.model]
        header += ["lambda", *block.terms]
    rows = [
        [method, *(cell for block in blocks for cell in block.methods[k])]
        for k, method in enumerate(methods)
    ]
    size = sum(max(map(width, column)) + 2 for column in zip(header, *rows, strict=True))
    if sum(len(block.terms) for block in blocks) <= _MOST_ACROSS and size <= _WIDEST_ACROSS:
        return Table(header, rows, groups=groups if several else ())
    rows = []
    for block in blocks:
        lams, *cells = zip(*block.methods, strict=True)
        named = [{"-": "", "failed": lam}.get(lam, f"lambda {lam}") for lam in lams]
        rows.append([block.model, *named] if several else ["lambda", *lams])
        rows += [
            ["  " * several + term, *own] for term, own in zip(block.terms, cells, strict=True)
        ]
    return Table(["", *methods], rows, long=True)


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
