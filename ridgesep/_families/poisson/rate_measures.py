"""The measures of Poisson regression: the rate, the rate ratio and the rate difference.

The rate ratio is the exponential of a coefficient, and also the ratio of two standardized rates
wherever it is the same for everyone. So one measure is both conditional and averaged.
"""

from dataclasses import replace

import numpy as np

from ..._design.frames.measures import Averaging, Measure
from ..._numerics.arrays import Array
from ..._numerics.rows.arrow import Levels
from ..._numerics.solver.curved import Curved
from .rate_functions import LogRate, LogRateRatio, RateDifference


def _ratio(x: Array | Levels, into: Array, offset: Array, weight: Array, split: int) -> Curved:
    null = LogRateRatio(x, into, offset, weight, split)
    return replace(null, null=null)


def _rate(crude: float) -> Measure:
    """The rate, whose search counts in multiples of the ``crude`` rate."""

    def function(x: Array | Levels, into: Array, offset: Array, weight: Array, n: int) -> Curved:
        return LogRate(x, into, offset - np.log(crude), weight, n)

    averaging = Averaging(
        (1.0,),
        function,
        np.exp,
        combine=lambda rates: rates[0],
        shown=lambda searched: crude * np.exp(searched),
    )
    return Measure("rate", "rate", "mean", averaging=averaging, compares="rate", per_time=1.0)


def _difference(crude: float) -> Measure:
    """The same for the rate difference."""

    def function(x: Array | Levels, into: Array, offset: Array, weight: Array, n: int) -> Curved:
        rows = x, into, offset - np.log(crude), weight, n
        return RateDifference(*rows, null=LogRateRatio(*rows), flattens=True)

    averaging = Averaging(
        (1.0, 1.0),
        function,
        np.exp,
        combine=lambda rates: rates[0] - rates[1],
        shown=lambda searched: crude * np.sinh(searched),
        parts=_searched(_rate(crude), crude),
    )
    return Measure(
        "rd", "rate difference", "difference", averaging=averaging, compares="rate", per_time=1.0
    )


def _searched(measure: Measure, crude: float) -> Measure:
    """Numbers on the search's scale are remembered by the key, so that must tell the scale."""
    return replace(measure, key=f"{measure.key}/{crude:.10g}")


def relative_to(measure: Measure, crude: float) -> Measure:
    """The same measure, searched in multiples of the ``crude`` rate if it has a unit."""
    if measure.is_ratio:
        return measure
    scaled = _rate(crude) if measure.kind == "mean" else _difference(crude)
    return _searched(replace(measure, averaging=scaled.averaging), crude)


RATE_RATIO = Measure(
    "rr",
    "rate ratio",
    "ratio",
    conditional=True,
    averaging=Averaging(
        (1.0, 1.0),
        _ratio,
        np.exp,
        combine=lambda rates: float(np.divide(rates[0], rates[1])),
        shown=np.exp,
        logarithmic=True,
    ),
    compares="rate",
)
RATE, RATE_DIFFERENCE = _rate(1.0), _difference(1.0)
