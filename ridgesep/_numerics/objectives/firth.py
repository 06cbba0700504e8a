"""Firth's objective, l + ½ log det H, as far as it is the same for every likelihood."""

from dataclasses import dataclass
from typing import ClassVar

from ..arrays import Array
from ..rows.arrow import Arrow
from ..rows.sample import Sample
from .objective import Penalized


@dataclass(frozen=True, eq=False)
class Firth(Penalized):
    """``padding`` is added to H in the directions that a problem cannot estimate; those stay put.

    The objective is not concave, and the rest guides ``restarts``: ``tamings`` are weights under
    which outlying rows hardly count, and ``rivals`` are lower local maxima. Where the problems
    differ, a rival may have a row for each, with NaN for those that have fewer.
    """

    padding: Array | Arrow | None = None
    tamings: tuple[Array, ...] = ()
    rivals: tuple[Array, ...] = ()

    concave: ClassVar[bool] = False

    def padding_of(self, which: Array) -> Arrow | None:
        """That of some problems, if it is an arrow."""
        return self.padding[which] if isinstance(self.padding, Arrow) else None

    def in_doubt(self, beta: Array, normals: Array | None, which: Array | None = None) -> Array:
        """For each row of ``beta``, whether a higher maximum may lie nearby."""
        raise NotImplementedError

    def rows_at(self, beta: Array) -> tuple[Sample, Array, Array]:
        """Rows x for which H is about Σ weight·xx', with their logits and weights at each β."""
        raise NotImplementedError
