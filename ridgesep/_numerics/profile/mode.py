"""The mode of an averaged profile distribution, which B-tuning can report as its estimate.

The density is known only through constrained fits. So a coarse grid finds its peak, and a
polynomial through nine points around that gives the top.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import polynomial

from ..arrays import Array
from .mixture import Mixture
from .search import Average, density, refine

_WINDOW = np.linspace(-1, 1, 9)
_FIT = np.linalg.pinv(polynomial.polyvander(_WINDOW, 5))


def modes(mixtures: Sequence[Mixture], contrasts: Array) -> tuple[Array, Array]:
    """Where each contrast's density is highest, and how much one draw of λ makes that vary."""
    return refine(mixtures, contrasts, "Modes", _locate)


def _locate(average: Average, _: Array, start: Array | None) -> tuple[Array, Array, Array]:
    rows = np.arange(len(average.estimate))

    def densities(levels: Array) -> Array:
        """One row per level, one column per contrast, one layer per component."""
        points = (average.move(rows, level) for level in levels)
        return np.array([density(root) * derivative for root, derivative, _ in points])

    unit = average.scale.min(axis=1)
    if start is None:
        # The narrowest component sets how fine the search must become, the widest how far it goes.
        low = (average.estimate - 2 * average.scale).min(axis=1)
        high = (average.estimate + average.scale).max(axis=1)
        low, high = low - unit, high + 2 * unit
        for _zoom in range(12):
            levels = np.linspace(low, high, 17)
            start = levels[np.argmax(densities(levels) @ average.weight, axis=0), rows]
            gap = (high - low) / 16
            low, high = start - 2 * gap, start + 2 * gap
            if not (gap > unit / 8).any():
                break
        assert start is not None

    # Values near the top are too alike to compare, so a polynomial through them finds it.
    half = unit / 4
    for _shift in range(40):
        each = np.tensordot(_FIT, densities(start + _WINDOW[:, None] * half), axes=1)
        slope, bend = (polynomial.polyder(each @ average.weight, order) for order in (1, 2))
        at = np.zeros(len(rows))
        for _step in range(8):
            curve = polynomial.polyval(at, bend, tensor=False)
            at = np.clip(at + polynomial.polyval(at, slope, tensor=False) / np.abs(curve), -1, 1)
        start = start + at * half
        if not (np.abs(at) > 0.1).any():
            break
    slopes = polynomial.polyval(at[:, None], polynomial.polyder(each), tensor=False)
    found = np.where((np.abs(at) <= 0.1) & (curve < 0), start, np.nan)
    return found, average.spread(slopes) / np.abs(curve) * half, 100 * unit
