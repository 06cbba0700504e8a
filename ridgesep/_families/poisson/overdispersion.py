"""Whether counts clearly vary more than the Poisson distribution allows.

Pearson's statistic, the usual check, is useless in sparse data: one event in a row with little time
makes it huge. So the Poisson likelihood is compared with the negative binomial one, at the same
means. Such a row is about as unlikely under both. The means were fitted to suit the Poisson
likelihood, which makes the comparison conservative.
"""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from ..._numerics.arrays import Array

# Twice the gain in log-likelihood that chance exceeds in 1% of large data sets. It is the 2% point
# of χ² on 1 df, since only more variance counts.
_LEAST_STATISTIC = 5.41
# The variance must be this many times Poisson's. Less widens no interval by as much as a tenth.
_LEAST_INFLATION = 1.2


def is_overdispersed(events: Array, expected: Array, copies: Array) -> bool:
    """Each row has its ``events``, its ``expected`` events, and stands for so many ``copies``."""
    # The score test is cheap, and settles most data. Its standard error is the root of 2 Σ μ².
    squares = copies @ expected**2
    if not copies @ ((events - expected) ** 2 - events) > np.sqrt(2 * squares):
        return False
    several = events > 1

    def loss(log_size: float) -> float:
        """Poisson's log-likelihood less that with the variance μ + μ² / size."""
        size, y = np.exp(log_size), events[several]
        gain = copies @ (expected - (events + size) * np.log1p(expected / size))
        gain += copies[several] @ (gammaln(y + size) - gammaln(size) - y * log_size)
        return -float(gain)

    # With this size, the variances add up to twice Poisson's.
    doubling = np.log(squares / (copies @ expected))
    bounds = doubling - 15, doubling + 5
    best = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 0.02})
    inflation = 1 + np.exp(doubling - best.x)
    return bool(-2 * best.fun > _LEAST_STATISTIC and inflation > _LEAST_INFLATION)
