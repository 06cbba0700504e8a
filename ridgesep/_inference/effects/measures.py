"""The measures that are averaged over a population: a risk, a risk ratio and a risk difference.

A ``Measure`` holds all that the rest of the package needs to know about one of them: how to make
its function of the coefficients from rows, and how to get from that function's scale, on which the
search works, to the scale that users see. Another kind of outcome supplies other measures.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..._numerics.arrays import Array
from ..._numerics.rows.arrow import Levels
from ..._numerics.solver.curved import Curved
from ..._numerics.solver.risk_functions import LogitDifference, LogRatio


@dataclass(frozen=True)
class Measure:
    """One way to report the mean outcome of one population, or to compare those of two.

    Attributes
    ----------
    name
        Begins the names by which its numbers are remembered and saved.
    signs
        What the rows of each population are multiplied by, before they are stacked.
    function
        Makes the function from the stacked rows' ``x``, ``into``, ``offset`` and ``weight``, and
        the number of rows in the first population. That of a comparison carries its ``null``.
    mean
        The mean outcome at a linear predictor.
    combine
        Gives the measure from each population's mean outcome.
    shown
        Maps the search's scale to the measure's own.
    logarithmic
        Whether a posterior mean is taken on the search's scale, which is then the logarithm.
    parts
        For a difference, the measure of each population alone. The posterior mean of a difference
        is the difference of theirs.
    """

    name: str
    signs: tuple[float, ...]
    function: Callable[[Array | Levels, Array, Array, Array, int], Curved]
    mean: Callable[[Array], Array]
    combine: Callable[[Sequence[float]], float]
    shown: Callable[[Array], Array]
    logarithmic: bool = False
    parts: "Measure | None" = None


def _ratio(x: Array | Levels, into: Array, offset: Array, weight: Array, split: int) -> Curved:
    null = LogitDifference(x, into, offset, weight, split, negated=False)
    return LogRatio(x, into, offset, weight, split, null=null)


def _difference(x: Array | Levels, into: Array, offset: Array, weight: Array, split: int) -> Curved:
    """The reference's rows come negated, which turns each risk into one minus it."""
    null = LogitDifference(x, into, offset, weight, split, negated=True)
    return LogRatio(x, into, offset, weight, len(offset), null=null, flattens=True)


RISK = Measure("risk", (1.0,), LogRatio, expit, combine=lambda risks: risks[0], shown=expit)
RISK_RATIO = Measure(
    "rr",
    (1.0, 1.0),
    _ratio,
    expit,
    combine=lambda risks: float(np.divide(risks[0], risks[1])),
    shown=np.exp,
    logarithmic=True,
)
RISK_DIFFERENCE = Measure(
    "rd",
    (1.0, -1.0),
    _difference,
    expit,
    combine=lambda risks: risks[0] - risks[1],
    shown=lambda searched: np.tanh(searched / 2),
    parts=RISK,
)
AVERAGED = {measure.name: measure for measure in (RISK, RISK_RATIO, RISK_DIFFERENCE)}
