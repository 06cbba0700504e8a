"""The logistic function and its derivatives, computed so that nothing overflows or cancels.

Separated data put logits in the hundreds, where 1 − π would round to 0. The binomial likelihood
uses these functions, and so do the log-F prior, the check for separation and the held-out losses.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Array


class Moments(NamedTuple):
    """The risk π at some logits, in the forms that keep their digits.

    ``gap`` is the distance from π to the nearer of 0 and 1, with the sign of the logit.
    ``variance`` is π(1 − π), and ``odds`` are those of the less likely outcome.
    """

    gap: Array
    variance: Array
    odds: Array

    @property
    def centred(self) -> Array:
        """π − ½."""
        half = np.copysign(0.5, self.gap)
        return np.subtract(half, self.gap, out=half)


def moments(eta: Array) -> Moments:
    """The moments at the logits ``eta``. Arrays are reused, since this is the innermost loop."""
    odds = np.abs(eta)
    np.exp(np.negative(odds, out=odds), out=odds)
    larger = odds + 1.0
    np.divide(1.0, larger, out=larger)
    gap = odds * larger
    variance = np.multiply(gap, larger, out=larger)
    return Moments(np.copysign(gap, eta, out=gap), variance, odds)
