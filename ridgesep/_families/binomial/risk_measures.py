"""The measures of logistic regression: the odds ratio, and those made of standardized risks."""

import numpy as np
from scipy.special import expit

from ..._design.frames.measures import Averaging, Measure
from ..._numerics.arrays import Array
from ..._numerics.rows.arrow import Levels
from ..._numerics.solver.curved import Curved
from .risk_functions import LogitDifference, LogRatio


def _ratio(x: Array | Levels, into: Array, offset: Array, weight: Array, split: int) -> Curved:
    null = LogitDifference(x, into, offset, weight, split, negated=False)
    return LogRatio(x, into, offset, weight, split, null=null)


def _difference(x: Array | Levels, into: Array, offset: Array, weight: Array, split: int) -> Curved:
    """The reference's rows come negated, which turns each risk into one minus it."""
    null = LogitDifference(x, into, offset, weight, split, negated=True)
    return LogRatio(x, into, offset, weight, len(offset), null=null, flattens=True)


ODDS_RATIO = Measure("or", "odds ratio", "ratio", conditional=True)
RISK = Measure(
    "risk",
    "risk",
    "mean",
    averaging=Averaging((1.0,), LogRatio, expit, combine=lambda risks: risks[0], shown=expit),
)
RISK_RATIO = Measure(
    "rr",
    "risk ratio",
    "ratio",
    averaging=Averaging(
        (1.0, 1.0),
        _ratio,
        expit,
        combine=lambda risks: float(np.divide(risks[0], risks[1])),
        shown=np.exp,
        logarithmic=True,
    ),
)
RISK_DIFFERENCE = Measure(
    "rd",
    "risk difference",
    "difference",
    averaging=Averaging(
        (1.0, -1.0),
        _difference,
        expit,
        combine=lambda risks: risks[0] - risks[1],
        shown=lambda searched: np.tanh(searched / 2),
        parts=RISK,
    ),
)
