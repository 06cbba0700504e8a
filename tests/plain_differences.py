"""The posterior of a risk difference in a 2 × 2 table under a log-F prior, by quadrature."""

import numpy as np
import pandas as pd
from scipy.special import expit


def subjects(events0, size0, events1, size1):
    counts = [events0, size0 - events0, events1, size1 - events1]
    return pd.DataFrame(
        {"x": np.repeat([0, 0, 1, 1], counts), "y": np.repeat([1, 0, 1, 0], counts)}
    )


def by_quadrature(events0, size0, events1, size1, log_f):
    """The mean and the 95% limits, from a grid of the two logits. The intercept's prior is flat."""
    low, high = np.linspace(-24, 6, 601)[:, None], np.linspace(-24, 6, 607)
    log_density = (
        events0 * low
        - size0 * np.logaddexp(0, low)
        + events1 * high
        - size1 * np.logaddexp(0, high)
        - log_f * np.log(np.cosh((high - low) / 2))
    )
    weight = np.exp(log_density - log_density.max()).ravel()
    weight /= weight.sum()
    difference = (expit(high) - expit(low)).ravel()
    order = np.argsort(difference)
    below = np.cumsum(weight[order]) - weight[order] / 2
    return np.array([weight @ difference, *np.interp([0.025, 0.975], below, difference[order])])
