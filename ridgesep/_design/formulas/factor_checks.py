"""Checks on what a formula's expressions give in the fitted rows, and facts about their levels."""

import itertools
import math
from contextlib import suppress

import numpy as np
import pandas as pd

from ..._common.messages import listing
from ..._numerics.arrays import Array
from ..frames.typos import check_factor, looks_like_an_identifier, warn_of_levels
from .coder import MOST_COLUMNS, Coder, Columns, check_size
from .parsing import bare_name, sums_in
from .transfer import witness


def check(coder: Coder, undeclared: Columns, counts: Array) -> None:
    """Refuse what patsy would turn into a wrong or an enormous matrix.

    ``undeclared`` holds the columns that the user has not made categorical, with all their
    rows: the value that turned a column into text may be in a row that is not used. ``counts``
    has the subjects in each row.
    """
    widths, subjects = {}, float(counts.sum())
    for code in coder.formula.factors:
        value, boxed = coder.evaluate(code, coder.columns, coder.index)
        _refuse_sums_of_truths(coder, code)
        if np.ndim(value) > 1 or (value.dtype.kind in "iuf" and not boxed):
            widths[code] = value.size // len(value)
            continue
        if (name := bare_name(code)) in undeclared and name and value.dtype != bool:
            check_factor(undeclared[name], name, code)
        levels = coder.levels(code, value)
        if len(levels) > MOST_COLUMNS or looks_like_an_identifier(len(levels), subjects):
            raise ValueError(
                f"{code!r} has {len(levels):,} levels for {subjects:,.12g} subjects "
                f"({listing(levels[:3])}, ...), so it looks like an identifier or a "
                "measurement. Remove it, convert it to numbers, or merge its levels. If it labels "
                "matched sets, give it as matched= instead."
            )
        if len(levels) == 1 and value.dtype != bool and (code,) in coder.formula.terms:
            raise ValueError(
                f"{code!r} has the single level {listing(levels)} in the rows used, so it has "
                "no effect to estimate. Remove it from the formula."
            )
        each = np.bincount(pd.factorize(value)[0], counts)
        warn_of_levels(dict(zip(levels, each.tolist(), strict=True)), code)
        widths[code] = max(len(levels) - 1, 1)
    sizes = {":".join(t): math.prod(widths[code] for code in t) for t in coder.formula.terms}
    if not sizes:
        raise ValueError(f"The formula {coder.formula.text!r} has no terms. Add at least one.")
    widest = max(sizes, key=lambda term: sizes[term])
    blame = f" ({sizes[widest]:,} from {widest!r})" if sizes[widest] > 1 else ""
    check_size(len(coder.index), sum(sizes.values()), blame)
    check_size(len(coder.index), len(coder.info.column_names), blame)
    witness(coder)


def references(coder: Coder) -> dict[str, str]:
    """The level with which each treatment-coded factor's other levels are compared."""
    found, names = {}, "\n".join(coder.info.column_names)
    for factor, info in coder.info.factor_infos.items():
        levels = info.categories or ()
        # patsy names a level that is no text by its repr, which differs for the bins of pd.cut.
        unnamed = [
            str(level)
            for level in levels
            if not any(f"{factor.code}[T.{text}]" in names for text in (level, repr(level)))
        ]
        if len(unnamed) == 1 < len(levels):
            found[factor.code] = unnamed[0]
    return dict(sorted(found.items()))


def empty_cells(coder: Coder) -> list[str]:
    """The combinations of levels that an interaction estimates but no row has."""
    cells: list[tuple[str, ...]] = []
    for term in sorted((term for term in coder.formula.terms if len(term) > 1), key=len):
        discrete = {}
        for code in term:
            value, boxed = coder.evaluate(code, coder.columns, coder.index)
            if np.ndim(value) == 1 and (
                boxed or value.dtype.kind not in "iuf" or value.nunique() == 2
            ):
                codes, levels = pd.factorize(value, sort=True)
                discrete[code] = codes, [f"{code}={level}" for level in levels]
        labels = [names for _, names in discrete.values()]
        if len(labels) > 1 and math.prod(map(len, labels)) <= 8 * MOST_COLUMNS:
            table = np.zeros(list(map(len, labels)), dtype=bool)
            table[tuple(codes for codes, _ in discrete.values())] = True
            known = [set(cell) for cell in cells]
            for cell in itertools.compress(itertools.product(*labels), ~table.ravel()):
                if not any(smaller <= set(cell) for smaller in known):
                    cells.append(cell)
    return [", ".join(cell) for cell in cells]


def _refuse_sums_of_truths(coder: Coder, code: str) -> None:
    for part in sums_in(code):
        with suppress(NameError), np.errstate(all="ignore"):
            value = coder.scope.eval(part, inner_namespace=dict(coder.columns))
            if getattr(value, "dtype", None) == np.dtype(bool):
                raise ValueError(
                    f"{part!r} adds true/false values, which NumPy reads as 'or'. To count "
                    "them write 1 * a + b, and for 'or' write a | b."
                )
