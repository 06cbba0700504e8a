"""The tables of coefficients in summaries and comparisons.

``estimates`` and ``interval`` take logarithms of ratios, with NaN where there is no estimate.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._design.frames.measures import Measure
from ..._inference.manuscript.prior_figures import PriorFigures
from ..formats.sheet import Cell, Column, Line, Sheet
from ..words import numbers

Rows = Sequence[Sequence[float]]

# The paper's table has four columns of estimates, and is about this wide.
_MOST_ACROSS, _WIDEST_ACROSS = 4, 120


class Block(NamedTuple):
    """One model of a comparison.

    ``methods`` has a list of texts for each method: its penalty, and then a cell for each of
    ``terms``.
    """

    model: str
    terms: Sequence[str]
    methods: Sequence[Sequence[str]]


def estimates(
    names: Sequence[str],
    rows: Rows,
    absent: Sequence[bool],
    basis: Sequence[bool],
    measure: Measure,
    alpha: float,
) -> Sheet:
    """Each row holds the estimate, its limits and the p-value. A spline's basis has no ratios."""
    level = numbers.percent(alpha)
    limits = [f"{level}|lower", f"{level}|upper"]
    cells = []
    for name, (*logs, p), none, spline in zip(names, rows, absent, basis, strict=True):
        coef = [numbers.coefficient(value) for value in logs]
        ratio = [numbers.ratio(value, *logs) for value in logs]
        if none:
            coef[0] = ratio[0] = "none"
        cells.append([name, *coef, numbers.pvalue(p), *([""] * 3 if spline else ratio)])
    short = measure.abbreviation
    ratios = [measure.name.replace(" ", "|"), f"{short}|lower", f"{short}|upper"]
    return Sheet.of(["", "coef", *limits, "p-value", *ratios], cells)


def monte_carlo(names: Sequence[str], rows: Rows) -> Sheet:
    cells = [[name, *map(numbers.error, row)] for name, row in zip(names, rows, strict=True)]
    caption = "Monte Carlo error: how the numbers above vary with the seed (4 x n_boot halves it)"
    return Sheet.of(["", "SE of coef", "SE of lower", "SE of upper", "SE of p"], cells, caption)


def margins(heading: str, names: Sequence[str], rows: Rows, alpha: float) -> Sheet:
    """Each row holds the effect, its standard error, z, the p-value and the limits."""
    level, number = numbers.percent(alpha), numbers.coefficient
    cells = [
        [name, number(effect), number(error), f"{z:.3f}", numbers.pvalue(p), *map(number, limits)]
        for name, (effect, error, z, p, *limits) in zip(names, rows, strict=True)
    ]
    return Sheet.of(
        ["", heading, "std err", "z", "p-value", f"{level}|lower", f"{level}|upper"], cells
    )


def comparison(methods: Sequence[str], blocks: Sequence[Block], penalty: str) -> Sheet:
    """A row for each method, as in the paper; or if that is too wide, a row for each term.

    ``penalty`` heads the methods' first cells: "lambda" if those are bare numbers.
    """

    def sheet(
        stub: str, headings: list[tuple[str, str]], rows: list[tuple[int, list[str]]]
    ) -> Sheet:
        columns = tuple(Column("number", title, group=group) for group, title in headings)
        lines = tuple(Line(row[0], depth, tuple(map(Cell, row[1:]))) for depth, row in rows)
        return Sheet(columns, lines, stub)

    several = len(blocks) > 1
    across = sheet(
        "Method",
        [(b.model if several else "", title) for b in blocks for title in (penalty, *b.terms)],
        [(0, [name, *(c for b in blocks for c in b.methods[k])]) for k, name in enumerate(methods)],
    )
    size = across.stub_size() + sum(size + 2 for size in across.sizes())
    if sum(len(block.terms) for block in blocks) <= _MOST_ACROSS and size <= _WIDEST_ACROSS:
        return across
    rows = []
    for block in blocks:
        lams, *cells = zip(*block.methods, strict=True)
        prefix = "lambda " if penalty == "lambda" else ""
        named = [{"-": "", "failed": lam}.get(lam, prefix + lam) for lam in lams]
        rows.append((0, [block.model, *named] if several else [penalty, *lams]))
        rows += [(int(several), [term, *own]) for term, own in zip(block.terms, cells, strict=True)]
    return sheet("", [("", name) for name in methods], rows)


def interval(coef: float, lower: float, upper: float, odds_ratios: bool) -> str:
    """'estimate (lower, upper)'."""
    logs = (coef, lower, upper)
    if odds_ratios:
        texts = [numbers.ratio(value, *logs) for value in logs]
    else:
        widest = max((abs(value) for value in logs if math.isfinite(value)), default=1.0)
        decimals = 2 if widest >= 0.03 or not widest else 1 - math.floor(math.log10(widest))
        texts = [f"{v:.{decimals}f}" if decimals < 7 and widest < 1e6 else f"{v:.2e}" for v in logs]
    return f"{'none' if math.isnan(coef) else texts[0]} ({texts[1]}, {texts[2]})"


def priors(
    names: Sequence[str], figures: Mapping[int, PriorFigures], family: str, ratio: Measure
) -> Sheet:
    rows = [[names[j], *_prior_cells(prior, family)] for j, prior in figures.items()]
    median = f"median|{ratio.abbreviation}"
    header = ["", "family", median, "95%|from", "95%|to", "share of|information"]
    return Sheet.of(header, rows, f"Priors, for the {ratio.name} per unit of each column")


def _prior_cells(prior: PriorFigures, family: str) -> list[str]:
    logs = [prior.centre + side * prior.reach for side in (0, -1, 1)]
    # An interval that ends at 1 must not read as 1.00000.
    logs = [0.0 if abs(value) < 1e-9 * prior.reach else value for value in logs]
    m = f"{prior.strength:.3g}"
    return [
        "normal" if family == "normal" else f"log-F({m}, {m})",
        *(numbers.ratio(value, *logs) for value in logs),
        "NaN" if np.isnan(prior.share) else f"{prior.share:.0%}",
    ]
