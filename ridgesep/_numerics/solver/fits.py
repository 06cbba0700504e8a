"""Unconstrained fits: the highest maximum of each of an objective's problems."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, invert
from ..objectives.firth import Firth
from ..objectives.objective import Objective
from .newton import Maximum, maximize
from .restarts import improve

# Lower maxima within this distance of the highest may lie inside a confidence interval.
_RIVALRY, _MOST_RIVALS = 8.0, 4


@dataclass(frozen=True, eq=False)
class Fits:
    """Unconstrained maxima of one objective's problems, with their weights in an average.

    ``contested`` says that Firth's maximum had to be defended against other starts.
    """

    objective: Objective
    maximum: Maximum
    weight: Array
    contested: bool = False

    @cached_property
    def covariance(self) -> Array:
        """The inverse of the objective's rough curvature: a guide for where to look."""
        beta = self.maximum.beta
        with np.errstate(all="ignore"):
            at = self.objective.evaluate(beta, np.arange(len(beta)), np.zeros(len(beta), bool))
        return invert(at.curvature)


def fit(
    objective: Objective, start: Array, weight: Array | None = None, exact: Array | bool = False
) -> Fits:
    """The highest maximum of each of the objective's problems."""
    maximum = maximize(objective, start, exact=exact)
    contested = False
    if isinstance(objective, Firth):
        beta, value, _ = improve(objective, maximum)
        contested = len(value) > len(start)
        objective = replace(objective, rivals=tuple(rivals_among(beta, maximum.value[0] - value)))
    return Fits(objective, maximum, np.ones(1) if weight is None else weight, contested)


def rivals_among(beta: Array, drop: Array) -> Array:
    """The few different maxima that lie least far below the highest, by their ``drop`` from it."""
    close = np.flatnonzero((drop > 1e-4) & (drop < _RIVALRY))
    close = close[np.unique(drop[close].round(3), return_index=True)[1]]
    return beta[close[:_MOST_RIVALS]]
