"""What the solver maximizes, for many problems at once: a likelihood, perhaps with a penalty."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, NamedTuple

import numpy as np

from .. import progress
from ..arrays import Array, blocks
from ..rows.arrow import Arrow, Levels
from ..rows.sample import Counts, Sample

# Numbers per intermediate array: small enough to stay in the processor's cache.
_BLOCK = 2**16


class Evaluation(NamedTuple):
    """For each problem, an objective's value, its gradient, and its curvature: the negative
    Hessian.
    """

    value: Array
    gradient: Array
    curvature: Array


class LevelEvaluation(NamedTuple):
    """An ``Evaluation`` whose curvature is an arrow matrix, and perhaps an approximation."""

    value: Array
    gradient: Array
    curvature: Arrow


@cache
def _keep_freed_memory() -> None:
    """Allocate and free one large array, once, which makes later allocations faster on Linux.

    Until glibc has seen a large array freed, it gives the memory of each block's arrays back to the
    system. Fetching it again can take as long as the arithmetic.
    """
    np.empty(2**21)


class Objective:
    """A function to be maximized.

    This is all that the solver and the profile search know of a model.

    One objective holds many problems, which may differ in their ``counts`` or in a subclass's
    fields, such as λ. The argument ``which`` says to which problem each row of ``beta`` belongs. If
    the objective is not ``concave``, it may have several maxima.
    """

    sample: Sample
    counts: Counts

    concave: ClassVar[bool] = True
    # False if even the rough curvature can have a negative eigenvalue.
    rough_is_concave: ClassVar[bool] = True

    def starting_points(self, start: Array) -> Array:
        """The starts, with any further parameter moved off a value that it could not leave."""
        return start

    @property
    def levels(self) -> Levels | None:
        """The sample's factor of many levels, if the curvature is an arrow matrix in it.

        Only then may ``by_level`` be called.
        """
        return self.sample.levels

    @property
    def origin(self) -> Array:
        """The neutral point, towards which a start is shrunk and from which it is stretched.

        It is 0, unless the intercept depends on a unit, as that of a rate does.
        """
        return np.zeros(self.sample.x.shape[1])

    def runs(self, count: int, full: bool = True) -> Iterator[slice]:
        """Split ``count`` problems into blocks that fit the cache.

        Blocks can be larger if their curvatures are arrow matrices, and not ``full`` ones.
        """
        _keep_freed_memory()
        m, p = self.sample.x.shape
        rows = m if self.sample.levels else self.sample.chunks[0].xt.shape[1]
        # Long data are read once per block of problems, so their blocks are larger.
        small = rows == m and (m * p * p < 2**19 or not full)
        budget = _BLOCK if small else 2 * _BLOCK
        for run in blocks(count, max(rows, p * p // 2) if full else rows, budget):
            yield run
            progress.advance()

    def evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        """Evaluate each row of ``beta``.

        Where ``exact`` is false, the curvature may be a cheaper approximation, which the package
        calls rough. The value and the gradient are always exact.
        """
        parts = [self._evaluate(beta[run], which[run], exact[run]) for run in self.runs(len(beta))]
        if len(parts) == 1:
            return parts[0]
        return Evaluation(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def at(self, beta: Array) -> Evaluation:
        """Evaluate problem k exactly at row k of ``beta``."""
        with np.errstate(all="ignore"):
            return self.evaluate(beta, np.arange(len(beta)), np.ones(len(beta), dtype=bool))

    def values(self, beta: Array, which: Array) -> Array:
        """The values alone. This needs far less memory than keeping a curvature for each."""
        found, levels = np.empty(len(beta)), self.levels
        for run in self.runs(len(beta), full=not levels):
            own = beta[run], which[run]
            found[run] = (
                self.by_level(levels, *own) if levels else self._evaluate(*own, own[1] < 0)
            )[0]
        return found

    def by_level(self, levels: Levels, beta: Array, which: Array) -> LevelEvaluation:
        """Evaluate one block of problems, where there are ``levels``."""
        raise NotImplementedError

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        """Evaluate one block of problems."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Likelihood(Objective):
    """An unpenalized log-likelihood.

    Its ``counts`` may differ from the sample's, as a resample's do.
    """

    sample: Sample
    counts: Counts


@dataclass(frozen=True, eq=False)
class Penalized(Objective):
    """A likelihood with a penalty. Each kind of penalty is a subclass."""

    likelihood: Likelihood

    def __post_init__(self) -> None:
        likelihood = self.likelihood
        vars(self).update(
            sample=likelihood.sample,
            counts=likelihood.counts,
            concave=type(self).concave and likelihood.concave,
            rough_is_concave=likelihood.rough_is_concave,
        )

    def starting_points(self, start: Array) -> Array:
        return self.likelihood.starting_points(start)

    @property
    def origin(self) -> Array:
        return self.likelihood.origin

    def runs(self, count: int, full: bool = True) -> Iterator[slice]:
        return self.likelihood.runs(count, full)
