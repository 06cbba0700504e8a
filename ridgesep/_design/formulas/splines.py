"""R's natural spline for formulas, which patsy lacks.

patsy's ``cr`` spans the same kind of curve, but takes its knots from the distinct values, so that
ties move them. ``ns`` has R's knots and R's columns, and so R's coefficients and R's ridge fit.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import patsy
from scipy.interpolate import BSpline

from ..._common.messages import check_integer, listing
from ..._numerics.arrays import Array

_DEGREE = 3


class NaturalSpline:
    """``ns(x, df=None, knots=None, intercept=False, boundary_knots=None)``, as in R's splines.

    The curve is cubic between the knots and straight beyond the boundary knots. The methods are
    those of a stateful transform in patsy, which remembers the knots for new rows.
    """

    def __init__(self) -> None:
        self._chunks: list[Array] = []

    def memorize_chunk(
        self,
        x: Any,
        df: int | None = None,
        knots: Sequence[float] | None = None,
        intercept: bool = False,
        boundary_knots: Sequence[float] | None = None,
    ) -> None:
        self._chunks.append(_numbers(x, "x"))
        self._options = df, knots, bool(intercept), boundary_knots

    def memorize_finish(self) -> None:
        x, self._chunks = np.concatenate(self._chunks), []
        df, knots, intercept, boundary = self._options
        ends = np.sort(_numbers([x.min(), x.max()] if boundary is None else boundary, "the range"))
        if len(ends) != 2 or ends[0] == ends[1]:
            raise ValueError(f"ns() needs two different boundary knots, but has {listing(ends)}.")
        inner = _inner_knots(x[(ends[0] <= x) & (x <= ends[1])], df, knots, intercept)
        if ((inner <= ends[0]) | (inner >= ends[1])).any():
            raise ValueError(
                f"the knots of ns(), {listing(inner)}, must lie strictly between {ends[0]:g} and "
                f"{ends[1]:g}. If many values are tied at an end, lower df or give knots=[...]."
            )
        every = np.sort(np.concatenate([np.repeat(ends, _DEGREE + 1), inner]))
        columns = np.eye(len(every) - _DEGREE - 1)[:, 0 if intercept else 1 :]
        # Keep the combinations of B-splines that have no curvature at either end.
        curvature = BSpline(every, columns, _DEGREE)(ends, nu=2) + 0.0
        straight = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
        self._all_knots = every  # As patsy's own splines name them.
        self._ends, self._curves = ends, BSpline(every, columns @ straight, _DEGREE)

    def transform(self, x: Any, *_: Any, **__: Any) -> Array:
        x = _numbers(x, "x")
        inside = np.clip(x, *self._ends)
        return self._curves(inside) + (x - inside)[:, None] * self._curves(inside, nu=1)


def _inner_knots(x: Array, df: int | None, knots: Any, intercept: bool) -> Array:
    count = 0 if df is None else check_integer("df", df, 1 + intercept) - 1 - intercept
    if knots is None:
        return np.quantile(x, np.linspace(0, 1, count + 2)[1:-1])
    inner = _numbers(knots, "knots")
    if df is not None and count != len(inner):
        raise ValueError(f"df={df} needs {count} knots, not {len(inner)}. Give only one of them.")
    return inner


def _numbers(values: Any, what: str) -> Array:
    array = np.atleast_1d(np.asarray(values, dtype=float))
    if array.ndim != 1:
        raise ValueError(f"{what} in ns() has the shape {array.shape}. Give a single column.")
    if not np.isfinite(array).all():
        raise ValueError(
            f"{what} in ns() holds {array[~np.isfinite(array)][0]}. Correct or remove those values."
        )
    return array


ns = patsy.stateful_transform(NaturalSpline)
