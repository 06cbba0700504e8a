"""The penalty that leaves a given number of effective degrees of freedom."""

import numpy as np
from scipy.optimize import brentq

from .._common.messages import is_number
from .._design.problems.shrinkage import Penalty
from .options import require_penalized
from .record import Rule, Tuning


def tune(penalty: Penalty, *, df: float | str) -> Tuning:
    require_penalized(penalty)
    sample, columns = penalty.problem.sample, int(penalty.penalized.sum())
    if isinstance(df, str) and df == "harrell":
        rarer = penalty.problem.family.limiting_count(sample)
        target, title = rarer / 15, f"Harrell's df = {rarer:g}/15 = {rarer / 15:.4g}"
    elif not isinstance(df, str) and is_number(df) and 0 < df <= columns:
        target, title = float(df), f"df = {df:g}"
    else:
        raise ValueError(
            f"df={df!r} is not allowed. Give a number above 0 and at most {columns}, the number "
            'of penalized columns, or df="harrell".'
        )
    if target >= columns:
        note = f"The {columns} penalized columns need no more than that df, so lambda is 0."
        return Tuning(0.0, penalty, title, notes=(note,), edf="trace")

    def surplus(log_lam: float) -> float:
        total = penalty.degrees(penalty.fits(np.exp(log_lam)), "trace")[1][0]
        return float(total - (~penalty.penalized).sum() - target)

    size = np.log(penalty.shape[penalty.penalized])
    low, high = np.log(1e-9) - size.max(), np.log(sample.subjects * columns / target) - size.min()
    if (most := surplus(low)) < 0:
        raise ValueError(
            f"df={df!r} cannot be reached: these data are separated or collinear, and support at "
            f"most {most + target:.3f} degrees of freedom. Ask for fewer."
        )
    lam = float(np.exp(brentq(surplus, low, high, xtol=1e-11)))
    return Tuning(lam, penalty, title, edf="trace")


RULES = (Rule("df", tune, keyword="df"),)
