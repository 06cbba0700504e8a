"""Rule A: the λ with the least AIC, from the unpenalized likelihood and the effective degrees of
freedom.
"""

from typing import Any

import numpy as np

from .._common.messages import check_choice
from .._design.problems.shrinkage import Penalty
from .._numerics import progress
from .._numerics.arrays import blocks
from .options import boundary, least, make_grid, require_penalized
from .record import Rule, Tuning


def tune(penalty: Penalty, *, grid: Any = None, edf: str = "sandwich") -> Tuning:
    check_choice("edf", edf, ["sandwich", "trace"])
    require_penalized(penalty)
    lam = make_grid(grid)
    m, p = penalty.problem.sample.x.shape
    values = np.empty(len(lam))
    progress.begin("AIC", len(lam))
    start = None
    for run in reversed(list(blocks(len(lam), m + p * p, 2**14))):
        fits = penalty.fits(lam[run], start)
        loglike, df = penalty.degrees(fits, edf)
        values[run] = np.where(np.isnan(fits.maximum.value), np.nan, 2 * (df - loglike))
        start = fits.maximum.beta[:1]
        progress.advance(len(df))
    best = least(values)
    return Tuning(
        float(lam[best]),
        penalty,
        "A (AIC)",
        boundary=boundary(best, lam),
        criterion="AIC",
        path=lambda: (lam, values),
        naive=True,
        edf=edf,
    )


RULES = (Rule("A", tune),)
