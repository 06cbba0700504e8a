"""Checks for a likelihood that compares rows only within strata, such as matched sets."""

import numpy as np

from ..._common.messages import listing
from ..._numerics.arrays import Array
from ..formulas.parsing import Formula
from ..inputs.data import Data


def varies_within(exog: Array, strata: Array) -> Array:
    """For each stratum and each column, whether the values differ by more than rounding error."""
    order = np.argsort(strata, kind="stable")
    first, rows = np.unique(strata[order], return_index=True)[1], exog[order]
    low, high = np.minimum.reduceat(rows, first), np.maximum.reduceat(rows, first)
    return high - low > 1e-14 * np.maximum(high, -low)


def refuse_constant_columns(data: Data, varying: Array, stratum: str = "") -> None:
    """``varying`` marks the columns that vary within some stratum. The others have no effect.

    ``stratum`` is the word for one, if it is not the family's.
    """
    constant = np.flatnonzero(~varying)
    if not len(constant):
        return
    terms = [term for term, own in data.terms.items() if own and set(own) <= set(constant)]
    named = terms or [data.names[constant[0]]]
    verb, it = ("is", "it") if len(named) == 1 else ("are", "them")
    stratum = stratum or data.family.stratum
    remedy = f"Remove {it}, or merge that level with another. The model needs no intercept."
    if terms and data.coder:
        other, own = _interaction_with(terms, data.coder.formula)
        remedy = (
            f"Remove {it}. To keep an interaction write '{other} + {other}:{own}', and not "
            f"'{other} * {own}'."
        )
    raise ValueError(
        f"{listing(named)} {verb} constant within every {stratum}, so the data can "
        f"estimate no effect of {it}. {remedy}"
    )


def _interaction_with(terms: list[str], formula: Formula) -> tuple[str, str]:
    """An interaction of the formula with one of ``terms``, which comes second; or an example."""
    for pair in (codes for codes in formula.terms if len(codes) == 2):
        for other, own in (pair, pair[::-1]):
            if own in terms and other not in terms:
                return other, own
    return "exposure", terms[0]
