"""What a profile plot needs beyond the profile itself."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._numerics.arrays import Array
from ..._numerics.profile.search import tails
from .profiler import Profiler

_PERCENTILES = (2.5, 10, 25, 50, 75, 90, 97.5)


def grid(estimate: float, lower: float, upper: float) -> Array:
    """The values at which to draw a profile: somewhat beyond each limit, or far towards an infinite
    one.
    """
    known = [value for value in (lower, estimate, upper) if np.isfinite(value)] or [0.0]
    width = (max(known) - min(known)) or 8.0
    low = min(known) - width * (0.2 if np.isfinite(lower) else 1.0)
    return np.linspace(low, max(known) + width * (0.2 if np.isfinite(upper) else 1.0), 101)


def components(profiler: Profiler, contrast: Array, at: pd.Index) -> tuple[pd.DataFrame, str]:
    """The likelihood-ratio statistics of the single profiles that a pooled one averages, and their
    legend.
    """
    mixtures, label = profiler.mixtures, "Each imputation"
    if len(mixtures) == 1:
        whole, mixtures = mixtures[0], []
        label = f"λ at percentiles {_PERCENTILES[0]} to {_PERCENTILES[-1]}"
        if whole.draws is not None:
            lams = np.percentile(whole.draws, _PERCENTILES)
            mixtures = [replace(whole, draws=np.array([lam])) for lam in lams]
    contrasts, z = np.tile(contrast, (len(at), 1)), at.to_numpy()
    curves = {k: ndtri(np.abs(tails([m], contrasts, z)[0])) ** 2 for k, m in enumerate(mixtures)}
    return pd.DataFrame(curves, index=at), label
