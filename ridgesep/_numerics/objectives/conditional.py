"""The conditional log-likelihood of matched sets, and Firth's objective for it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import expit

from .. import progress
from ..arrays import Array, blocks, invert, pivots, positive_definite
from ..rows.sample import Sample
from ..rows.sets import Sets, Shape
from .firth import Firth
from .objective import Evaluation, Likelihood
from .subsets import OneCase, SetMoments, SeveralCases, shifted

# Numbers per array: for one problem in one part of the sets, and for a block of problems.
_PART, _BLOCK = 2**14, 2**18
# As in ``doubt``, but the share is of the information, which is less than that module's A.
_LEAST_CONVEXITY, _LOOSE = 0.2, 20.0
_parts: WeakKeyDictionary[Sets, list[tuple[Shape, OneCase | SeveralCases]]] = WeakKeyDictionary()


def _parts_of(sets: Sets) -> list[tuple[Shape, OneCase | SeveralCases]]:
    """Runs of sets that fit the cache, which every likelihood of the sample shares."""
    if sets not in _parts:
        offset, found = np.zeros(len(sets.x)) if sets.offset is None else sets.offset, []
        for rows, size, cases in sets.shapes:
            one = min(cases, size - cases) == 1
            for run in blocks((rows.stop - rows.start) // size, size * (2 if one else size), _PART):
                shape = Shape(
                    slice(rows.start + size * run.start, rows.start + size * run.stop), size, cases
                )
                x, shift = shape.by_set(sets.x), shape.by_set(offset)
                if one and cases > 1:  # A single control is the case of the negated rows.
                    x, shift = -x[:, ::-1], -shift[:, ::-1]
                store = sets.x.size * x.shape[2] < 2**22
                found.append(
                    (shape, OneCase(x, shift, store) if one else SeveralCases(x, shift, cases))
                )
        _parts[sets] = found
    return _parts[sets]


@dataclass(frozen=True, eq=False)
class Conditional(Likelihood):
    """A set counts as often as the least of its members' ``trials``."""

    sample: Sets

    def runs(self, count: int, full: bool = True) -> Iterator[slice]:
        breadth = max(part.breadth for _, part in _parts_of(self.sample))
        for run in blocks(count, breadth + self.sample.x.shape[1] ** 2, _BLOCK):
            yield run
            progress.advance()

    def moments(self, beta: Array, which: Array) -> Iterator[SetMoments]:
        for shape, part in _parts_of(self.sample):
            trials = self.counts.pick(which, shape.rows)[1]
            copies = trials.reshape(-1, trials.shape[-1] // shape.size, shape.size).min(axis=2)
            yield part.moments(beta, copies)

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        return _summed(self.moments(beta, which))


def _summed(parts: Iterable[SetMoments]) -> Evaluation:
    return Evaluation(*map(sum, zip(*(part[:3] for part in parts), strict=True)))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class ConditionalFirth(Firth):
    """As in Heinze and Puhr (2010). The exact curvature is the gradient's central difference."""

    likelihood: Conditional

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        found, p = self._roughly(beta, which), beta.shape[1]
        if len(some := np.flatnonzero(exact)):
            step = 1e-4 / np.sqrt(self.sample.longest_row)
            around = (beta[some, None] + step * np.vstack([-np.eye(p), np.eye(p)])).reshape(-1, p)
            at = self.evaluate(around, which[some].repeat(2 * p), np.zeros(len(around), dtype=bool))
            below, above = at.gradient.reshape(-1, 2, p, p).swapaxes(0, 1)
            curvature = (below - above) / (4 * step)
            found.curvature[some] = curvature + curvature.swapaxes(1, 2)
            if isinstance(self.padding, np.ndarray):
                found.curvature[some] += self.padding[which[some]]
        return found

    def _roughly(self, beta: Array, which: Array) -> Evaluation:
        # The third moments need all of the information, so the sets are visited twice.
        few = len(_parts_of(self.likelihood.sample)) <= 8
        kept = list(self.likelihood.moments(beta, which)) if few else []
        value, score, information = _summed(kept or self.likelihood.moments(beta, which))
        if isinstance(self.padding, np.ndarray):
            information += self.padding[which]
        inverse = invert(information)
        for part in kept or self.likelihood.moments(beta, which):
            score += part.skew(inverse) / 2
        return Evaluation(value + np.log(pivots(information)).sum(axis=1), score, information)

    def in_doubt(self, beta: Array, normals: Array | None, which: Array | None = None) -> Array:
        which = np.zeros(len(beta), dtype=np.intp) if which is None else which
        information = self.likelihood.evaluate(beta, which, which < 0).curvature
        # Two members differ by up to twice the distance of either from their set's mean.
        spread = np.array([4 * self.sample.quadratic(v[None]).max() for v in invert(information)])
        doubtful = ~(spread < _LOOSE)
        if len(k := np.flatnonzero(~doubtful & (spread > 2 * _LEAST_CONVEXITY))):
            exact = self.evaluate(beta[k], which[k], which[k] >= 0).curvature
            margin = exact - (1 - _LEAST_CONVEXITY) * information[k]
            doubtful[k] = ~positive_definite(margin, None if normals is None else normals[k])
        return doubtful & (beta.shape[1] > (0 if normals is None else normals.shape[1]))

    def rows_at(self, beta: Array) -> tuple[Sample, Array, Array]:
        eta = self.sample.predictor(beta)
        for rows, size, cases in self.likelihood.sample.shapes:
            eta[:, rows] = shifted(eta[:, rows].reshape(len(beta), -1, size), cases).reshape(
                len(beta), -1
            )
        return self.sample, eta, self.counts.trials * expit(eta) * expit(-eta)
