"""Argument checks shared by the scenarios and the runner."""

import math
from numbers import Integral, Real


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """Return `value` as an int, or raise if it is not a whole number within the bounds."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    bounds = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise ValueError(f"{name} must be an integer {bounds}; got {value!r}.")


def finite_number(name: str, value: object) -> float:
    """Return `value` as a float, with -0.0 as 0.0, or raise if it is not a finite number."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        return float(value) + 0.0
    raise ValueError(f"{name} must be a finite number; got {value!r}.")
