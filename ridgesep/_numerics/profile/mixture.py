"""The fits whose profiles are averaged, and the Gauss rule that stands in for many of them.

A profile's distribution function is smooth in log λ. So its average over hundreds of bootstrap
values of λ equals, to many digits, a weighted average over a few: the nodes of the Gauss rule for
their empirical distribution. The profile search asks for larger rules until two agree.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, interpolation
from ..objectives.objective import Objective
from ..objectives.penalties import Ridge
from ..solver.fits import Fits, fit
from .design_effects import DesignEffects


@dataclass(frozen=True, eq=False)
class Mixture:
    """One data set's fit, or its ridge fits at every λ in ``draws``.

    ``basis`` maps the objective's coefficients to those on the data's own scale. ``effects`` are
    those of the study's design on the profile. With ``posterior`` the signed roots are those of the
    posterior distribution, of which ``known`` keeps some quantiles.
    """

    central: Fits
    basis: Array
    draws: Array | None = None
    effects: DesignEffects = field(default_factory=DesignEffects)
    posterior: bool = False
    known: dict[str, Array] = field(default_factory=dict)
    _rules: dict[int, Fits] = field(default_factory=dict, init=False)

    @cached_property
    def distinct(self) -> int:
        """The size from which a rule is the plain average."""
        return 1 if self.draws is None else len(np.unique(self.draws))

    def components(self, size: int) -> Fits:
        """The fits at the nodes of the Gauss rule with ``size`` points."""
        objective = self.central.objective
        if self.draws is None or not isinstance(objective, Ridge):
            return self.central
        size = min(size, self.distinct)
        if size not in self._rules:
            nodes, weight = gauss_rule(np.log(self.draws), size)
            finer = replace(objective, lam=np.exp(nodes))
            known = self._rules[max(self._rules)] if self._rules else self.central
            start = carry_over(known.objective, finer) @ known.maximum.beta
            self._rules[size] = fit(finer, start, weight)
        return self._rules[size]


def carry_over(coarse: Objective, fine: Objective) -> Array:
    """The matrix that interpolates from the components of one rule to those of another."""
    if not isinstance(coarse, Ridge) or not isinstance(fine, Ridge):
        return np.eye(1)
    if coarse is fine:
        return np.eye(len(fine.lam))
    nodes, at = np.log(coarse.lam), np.log(fine.lam)
    matrix = interpolation(nodes, at, 6)
    wild = np.abs(matrix).sum(axis=1) > 20
    if wild.any():
        matrix[wild] = interpolation(nodes, np.clip(at[wild], nodes.min(), nodes.max()), 2)
    return matrix


def gauss_rule(values: Array, size: int) -> tuple[Array, Array]:
    """Nodes and weights that share the first 2·size − 1 moments of ``values``, by Lanczos."""
    points, counts = np.unique(values, return_counts=True)
    if size >= len(points):
        return points, counts / len(values)
    centre = values.mean()
    points = points - centre
    vectors = np.zeros((size, len(points)))
    vectors[0] = np.sqrt(counts / len(values))
    for k in range(1, size):
        vector = points * vectors[k - 1]
        for _ in range(2):
            vector -= (vectors @ vector) @ vectors
        norm = np.sqrt(vector @ vector)
        if norm < 1e-9:
            vectors = vectors[:k]
            break
        vectors[k] = vector / norm
    nodes, rotation = np.linalg.eigh((vectors * points) @ vectors.T)
    return nodes + centre, rotation[0] ** 2
