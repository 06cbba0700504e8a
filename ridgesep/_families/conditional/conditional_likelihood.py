"""The conditional log-likelihood of matched sets, and Firth's objective for it.

Given its number of cases, a set's likelihood is that of an exponential family in T, the sum of x
over its cases. So the score, the information and the gradient of Firth's penalty are the first
three moments of T. ``subsets.py`` and ``paired.py`` compute those for runs of sets of one shape,
and this module adds the runs up.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import expit

from ..._numerics import progress
from ..._numerics.arrays import Array, blocks, invert, pivots, positive_definite, whitening
from ..._numerics.objectives.firth import Firth
from ..._numerics.objectives.objective import Evaluation, Likelihood
from ..._numerics.rows.arrow import Levels
from ..._numerics.rows.sample import Sample
from .paired import Paired
from .sets import Sets, Shape
from .subsets import OneCase, SetMoments, SeveralCases, shifted

# Numbers per array: for one problem in one part of the sets, and for a block of problems.
_PART, _BLOCK = 2**14, 2**18
# As in ``restart_check.py``. But here the share is of the information, which is less than the A
# there.
_LEAST_CONVEXITY, _LOOSE = 0.2, 20.0
# With fewer columns the exact curvature costs little more than a bound on it.
_MANY_COLUMNS, _PROBES = 16, 8
# If the rows times the square of the columns exceed this, sums over pairs of members can be faster.
_PAIRED = 2**21
_Part = OneCase | Paired | SeveralCases
_parts: WeakKeyDictionary[Sets, list[tuple[Shape, _Part]]] = WeakKeyDictionary()


def _parts_of(sets: Sets) -> list[tuple[Shape, _Part]]:
    """The sets in runs that fit the cache, each with the object that computes its moments.

    They are prepared once, and shared by every likelihood of the sample.
    """
    if sets not in _parts:
        found = []
        for rows, size, cases in sets.shapes:
            one = min(cases, size - cases) == 1
            for run in blocks((rows.stop - rows.start) // size, size * (2 if one else size), _PART):
                own = slice(rows.start + size * run.start, rows.start + size * run.stop)
                found.append((shape := Shape(own, size, cases), _part(sets, shape)))
        _parts[sets] = found
    return _parts[sets]


def _worth_pairing(members: Levels, x: Array) -> bool:
    """Whether ``Paired`` is faster for these sets.

    Their number of pairs grows with the square of their size.
    """
    return x.size * x.shape[2] > _PAIRED and members.count >= x.shape[1] * (members.z.shape[1] + 3)


def _part(sets: Sets, shape: Shape) -> _Part:
    x, members = shape.by_set(sets.x), sets.members
    offset = np.zeros(x.shape[:2]) if sets.offset is None else shape.by_set(sets.offset)
    if min(shape.cases, shape.size - shape.cases) > 1:
        return SeveralCases(x, offset, shape.cases)
    sign = 1 if shape.cases == 1 else -1  # A single control is the case of the negated rows.
    offset = sign * offset[:, ::sign]
    if members and _worth_pairing(members, x):
        level, z = (shape.by_set(part)[:, ::sign] for part in (members.level, members.z))
        return Paired(level, z, sign * members.into, offset)
    return OneCase(sign * x[:, ::sign], offset, sets.x.size * x.shape[2] < 2**22)


@dataclass(frozen=True, eq=False)
class Conditional(Likelihood):
    """The conditional log-likelihood.

    A set is counted as many times as its member with the fewest ``trials``.
    """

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
    """Firth's objective for matched sets, as in Heinze and Puhr (2010).

    The information serves as the rough curvature. The exact one is found by central differences of
    the gradient.
    """

    likelihood: Conditional

    def _evaluate(self, beta: Array, which: Array, exact: Array) -> Evaluation:
        found, p = self._roughly(beta, which), beta.shape[1]
        if len(some := np.flatnonzero(exact)):
            curvature = self._times_curvature(beta[some], which[some], np.eye(p))
            found.curvature[some] = (curvature + curvature.swapaxes(1, 2)) / 2
            if isinstance(self.padding, np.ndarray):
                found.curvature[some] += self.padding[which[some]]
        return found

    def _times_curvature(self, beta: Array, which: Array, directions: Array) -> Array:
        """The exact curvature times some unit vectors, for each problem."""
        step, (count, p) = 1e-4 / np.sqrt(self.sample.longest_row), directions.shape
        around = (beta[:, None] + step * np.vstack([-directions, directions])).reshape(-1, p)
        gradient, which = np.empty_like(around), which.repeat(2 * count)
        for run in self.runs(len(around)):
            gradient[run] = self._roughly(around[run], which[run]).gradient
        below, above = gradient.reshape(-1, 2, count, p).swapaxes(0, 1)
        return np.asarray((below - above) / (2 * step))

    def _least_share(self, beta: Array, which: int, information: Array) -> float:
        """About the least ratio of the exact curvature to the information, over all directions.

        Lanczos's method finds it from a few directions, where the whole matrix would take two
        evaluations for each column.
        """
        white = whitening(information)
        basis, images = np.zeros((2, _PROBES, white.shape[1]))
        image: Array = np.random.default_rng(0).standard_normal([white.shape[1]])
        for k in range(_PROBES):
            for _ in range(2):
                image = image - basis @ image @ basis
            basis[k] = image / np.linalg.norm(image)
            length = np.linalg.norm(direction := white @ basis[k])
            bent = self._times_curvature(beta[None], np.array([which]), direction[None] / length)
            images[k] = image = length * bent[0, 0] @ white
        seen = images @ basis.T
        return float(np.linalg.eigvalsh(seen)[0]) if np.isfinite(seen).all() else np.nan

    def _roughly(self, beta: Array, which: Array) -> Evaluation:
        """The exact value and gradient, with the information in place of the curvature."""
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
        """A maximum is in doubt if the penalty takes much of the curvature away in some free
        direction.
        """
        which = np.zeros(len(beta), dtype=np.intp) if which is None else which
        information = self.likelihood.evaluate(beta, which, which < 0).curvature
        inverse, spread = invert(information), np.full(len(beta), np.inf)
        if beta.shape[1] >= _MANY_COLUMNS:
            # The penalty takes at most ½ max Q of the information from the curvature.
            for run in self.runs(len(beta)):
                parts = self.likelihood.moments(beta[run], which[run])
                spread[run] = np.max([part.reach(inverse[run]) for part in parts], axis=0)
        for j in np.flatnonzero(~(spread < 2 * _LEAST_CONVEXITY)):
            # Two members differ by up to twice the distance of either from their set's mean.
            spread[j] = 4 * self.sample.quadratic(inverse[j, None]).max()
        doubtful = ~(spread < _LOOSE)
        k = np.flatnonzero(~doubtful & (spread > 2 * _LEAST_CONVEXITY))
        if beta.shape[1] > 4 * _PROBES:
            least = [self._least_share(beta[j], which[j], information[j]) for j in k]
            k = k[~(np.array(least) > 1 - _LEAST_CONVEXITY / 2)]
        if len(k):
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
