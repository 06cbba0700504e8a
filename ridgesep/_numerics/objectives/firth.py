"""Firth's objective, l + ½ log det H, where l is the log-likelihood and H the information.

This module has what is the same for every likelihood. Unlike l, the objective is not concave, so it
can have several maxima; ``solver/restarts.py`` looks for the highest.
"""

from dataclasses import dataclass
from typing import ClassVar

from ..arrays import Array
from ..rows.arrow import Arrow
from ..rows.sample import Sample
from .objective import Penalized


@dataclass(frozen=True, eq=False)
class Firth(Penalized):
    """A likelihood with Firth's penalty.

    If a problem cannot estimate some direction, H is singular. ``padding`` is then added to H in
    that direction, and the coefficients do not move along it.

    The other two fields guide the search for the highest maximum. Each of ``tamings`` is a weight
    for every row that "tames" outlying rows, by making them count for almost nothing. ``rivals``
    are lower local maxima that have been found.
    """

    padding: Array | Arrow | None = None
    tamings: tuple[Array, ...] = ()
    rivals: tuple[Array, ...] = ()

    concave: ClassVar[bool] = False

    def padding_of(self, which: Array) -> Arrow | None:
        """The padding of some problems, if it is an arrow matrix."""
        return self.padding[which] if isinstance(self.padding, Arrow) else None

    def in_doubt(self, beta: Array, normals: Array | None, which: Array | None = None) -> Array:
        """For each maximum in ``beta``, whether a higher one may lie nearby.

        ``normals`` are the directions in which a constraint holds the coefficients fixed.
        """
        raise NotImplementedError

    def rows_at(self, beta: Array) -> tuple[Sample, Array, Array]:
        """Rows x for which H is about Σ weight·xx', with their linear predictors and weights at
        each β.

        Row k of ``beta`` belongs to problem k. The restarts use these to see which rows the
        determinant rests on.
        """
        raise NotImplementedError
