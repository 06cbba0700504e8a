"""Checks on the options and the data that several rules need."""

from typing import Any

import numpy as np

from .._common.messages import check_integer, listing
from .._design.problems.named_problem import NamedProblem
from .._design.problems.shrinkage import Penalty
from .._numerics.arrays import Array

LOWEST, HIGHEST = 1e-6, 20.0
MOST_GRID_POINTS = 10_000


def make_grid(grid: Any = None) -> Array:
    """The distinct values of λ to try, rising."""
    if grid is None:
        return np.geomspace(LOWEST, HIGHEST, 200)
    try:
        values = np.unique(np.asarray(grid, dtype=float))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if not 2 <= len(values) <= MOST_GRID_POINTS:
        raise ValueError(
            f"grid= must hold from 2 to {MOST_GRID_POINTS:,} different values of lambda, such as "
            "numpy.geomspace(1e-6, 20, 200). For a single value use lam=."
        )
    if len(bad := values[~(np.isfinite(values) & (values > 0))]):
        raise ValueError(f"grid= holds {listing(bad)}. Every value must be positive and finite.")
    return values


def edge_tolerance(value: float) -> float:
    """The least difference between two values of a smooth criterion that is more than rounding
    error.
    """
    return 1e-9 * abs(value)


def least(values: Array) -> int:
    """The grid point with the least criterion.

    The lower edge wins if it is as good, to within rounding.
    """
    if np.isnan(values).any():
        raise ValueError(
            "The fits needed for tuning did not all converge. Remove columns that nearly repeat "
            "others, or give a grid= of larger values."
        )
    best = int(np.argmin(values))
    return 0 if values[0] <= values[best] + edge_tolerance(values[0]) else best


def boundary(index: int, grid: Array) -> str | None:
    """ "lower" or "upper" if a point is at that edge of the grid, and otherwise None."""
    return {0: "lower", len(grid) - 1: "upper"}.get(index)


def make_seed(rng: Any) -> int:
    """A whole number that repeats the draws, whatever form ``rng`` took."""
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**32))
    return check_integer("rng", rng, 0)


def require_penalized(penalty: Penalty) -> None:
    if not penalty.penalized.any():
        raise ValueError(
            "The model has no penalized term, so there is nothing to tune. Add a covariate, take "
            "one out of unpenalized=, or use lam=0 for maximum likelihood."
        )


def require_subjects(problem: NamedProblem, purpose: str) -> Array:
    """The whole number of subjects in each cell."""
    counts = problem.sample.cells[2]
    if len(fractions := counts[np.abs(counts - counts.round()) > 1e-9]):
        raise ValueError(
            f"{purpose} needs whole subjects, but the weights or counts add up to fractions such "
            f"as {listing(fractions[:3].round(6))}. Use whole-number freq_weights, or a method "
            "that does not resample: firth_logit, lam=, df= or prior_or=."
        )
    return counts.round().astype(np.int64)
