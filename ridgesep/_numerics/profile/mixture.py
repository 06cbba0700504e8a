"""The fits whose profiles are averaged into one interval.

B-tuning averages a profile's distribution function over hundreds of bootstrap values of λ. A
profile for each would be slow. But that function is smooth in log λ, so a weighted average over a
few well-chosen values gives the same to many digits. These are the nodes of the Gauss quadrature
rule for the values' empirical distribution. The search takes larger and larger rules until two
agree.

A fit with a single penalty is a mixture with one component.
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
    """One data set's ``central`` fit, and for B-tuning the ``draws`` of λ to average over.

    ``basis`` maps the objective's parameters to coefficients on the data's own scale. ``effects``
    are the study's design effects. With ``posterior``, the signed roots are corrected to those of
    the posterior distribution, and ``known`` keeps the quantiles that have been found.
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
        """The number of different draws. A rule of that size is the plain average."""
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
    """Nodes and weights that have the same first 2·size − 1 moments as ``values``, by Lanczos's
    method.
    """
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
