"""Fast sums for designs with a factor of many levels, such as the sites of a trial.

With hundreds of levels, forming X'WX costs the rows times the square of the levels, and solving it
the cube of the levels. But no row is in two levels. So if the columns are the levels' indicators
followed by q other columns z, X'WX is diagonal except in its last q rows and columns:

    [ shaft    border' ]
    [ border   corner  ]

This shape is called an arrow matrix, and the diagonal block is its shaft. It can be formed,
factored and solved in time linear in the rows and in the levels.

The rest of the package centres and mixes the columns, which hides the indicators. ``Levels``
therefore keeps the map between the two sets of columns. Every vector that comes in or goes out is
in the sample's own columns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from ..arrays import Array, diagonal, invert, pivots, triangle
from .chunks import Columns

# With fewer levels than this, or than half the other columns, full matrices are as fast.
_FEWEST = 12


@dataclass(frozen=True, eq=False)
class Levels:
    """A design written as [indicators, z] @ ``into``.

    ``level`` numbers each row's level from 0 to ``count`` − 1. A row in none of them, such as one
    in the reference level, has the number ``count``. ``others`` holds the columns z.
    """

    level: Array
    count: int
    others: Columns
    into: Array

    @property
    def z(self) -> Array:
        return self.others.x

    @cached_property
    def log_determinant(self) -> float:
        return float(np.linalg.slogdet(self.into)[1])

    @cached_property
    def back(self) -> Array:
        """The inverse of ``into``."""
        return np.linalg.inv(self.into)

    @cached_property
    def mixed(self) -> Array:
        """Marks the sample's coefficients that mix several indicators or z columns, as an intercept
        does.

        A ridge penalty keeps the arrow's shape only if it leaves these alone.
        """
        return (self.into[np.count_nonzero(self.into, axis=1) == 1] == 0).all(axis=0)

    @cached_property
    def _pairs(self) -> csc_array:
        """A sparse matrix of each indicator times 1 and times each column of z, with a column for
        each row.
        """
        z, inside = self.z, self.level < self.count
        width = z.shape[1] + 1
        values = np.column_stack([np.ones(len(z)), z])[inside]
        where = self.level[inside, None] + self.count * np.arange(width)
        ends = np.append(0, np.cumsum(inside) * width)
        return csc_array((values.ravel(), where.ravel(), ends), (self.count * width, len(z)))

    @cached_property
    def _pairs_by_row(self) -> csc_array:
        return self._pairs.T

    @cached_property
    def _indicators(self) -> csc_array:
        return self._pairs[: self.count]

    def by_row(self, values: Array) -> Array:
        """Spread values of shape (problems, levels) to the rows. A row in no level gets 0."""
        padded = np.zeros((len(values), self.count + 1))
        padded[:, :-1] = values
        return padded.take(self.level, axis=1)

    def sums(self, weights: Array) -> tuple[Array, Array]:
        """Σ w and Σ w z within each level.

        Their shapes are (problems, levels) and (problems, q, levels).
        """
        both = np.ascontiguousarray((self._pairs @ weights.T).T)
        both = both.reshape(len(weights), -1, self.count)
        return both[:, 0], both[:, 1:]

    def predictor(self, beta: Array) -> Array:
        """X β for each row of ``beta``."""
        own = beta @ self.into.T
        eta = self.by_row(own[:, : self.count])
        eta += own[:, self.count :] @ self.z.T
        return eta

    def project(self, weights: Array) -> Array:
        """X'w for each row w of ``weights``."""
        return np.hstack([(self._indicators @ weights.T).T, weights @ self.z]) @ self.into

    def gram(self, weights: Array) -> "Arrow":
        """X' diag(w) X for each row w of ``weights``."""
        return Arrow(self, *self.sums(weights), self.others.gram(weights))

    def quadratic(self, matrices: Array) -> Array:
        """x' A x for each symmetric matrix A and each row x."""
        own, n = self.into @ matrices @ self.into.T, self.count
        return Arrow(self, diagonal(own)[:, :n], own[:, n:, :n], own[:, n:, n:]).quadratic()

    def triangle(self, rows: Array | slice) -> Array:
        """The R of a QR decomposition of some rows."""
        level, z, n = self.level[rows], self.z[rows], self.count
        means = _means(level, z, n)
        size = np.sqrt(np.bincount(level, minlength=n)[:n, None])
        first = size * (self.into[:n] + means[:n] @ self.into[n:])
        rest = [triangle(z - means[level]) @ self.into[n:]] if z.size else []
        return triangle(np.vstack([first, *rest]))

    def signed(self, sign: Array) -> "Levels":
        """The design with each row multiplied by 1 or −1. It serves only for sums."""
        n = self.count
        level = np.where(self.level < n, self.level + n * (sign < 0), 2 * n)
        into = np.vstack([self.into[:n], -self.into[:n], self.into[n:]])
        return Levels(level, 2 * n, Columns(self.z * sign[:, None]), into)

    def extended(self, rows: Array, column: Array) -> "Levels":
        """The design of the given ``rows``, with one more column at the end."""
        into = np.eye(len(self.into) + 1)
        into[:-1, :-1] = self.into
        z = np.column_stack([self.z[rows], column])
        return Levels(self.level[rows], self.count, Columns(z), into)

    def whitened(self, whitening: Array) -> "Levels":
        """The design X @ ``whitening``, written in the way that loses the fewest digits.

        The reference level gets an indicator in place of the intercept, and z is made orthonormal
        and centred within the levels. X must have full rank.
        """
        level, n, z, into = self.level, self.count, self.z, self.into @ whitening
        if len(constant := np.flatnonzero(np.ptp(z, axis=0) == 0)):
            j = int(constant[0])
            reference = z[0, j] * into[n + j]
            into = np.vstack([into[:n] + reference, reference, np.delete(into[n:], j, axis=0)])
            z, n = np.delete(z, j, axis=1), n + 1
        means = _means(level, z, n)
        z = z - means[level]
        into[:n] += means[:n] @ into[n:]
        if z.size:
            root = triangle(z) / np.sqrt(len(z))
            z, into[n:] = z @ np.linalg.inv(root), root @ into[n:]
        return Levels(level, n, Columns(z), into)


def _means(level: Array, z: Array, count: int) -> Array:
    """Each level's mean of z, and then zeros for the rows in no level."""
    size = np.maximum(np.bincount(level, minlength=count)[:count], 1)
    means = np.zeros((count + 1, z.shape[1]))
    for j, column in enumerate(z.T):
        means[:count, j] = np.bincount(level, column, minlength=count)[:count] / size
    return means


@dataclass(frozen=True, eq=False)
class Arrow:
    """One symmetric arrow matrix for each problem, in the columns [indicators, z] of ``levels``."""

    levels: Levels
    shaft: Array
    border: Array
    corner: Array

    def __add__(self, other: "Arrow") -> "Arrow":
        parts = self.shaft + other.shaft, self.border + other.border, self.corner + other.corner
        return Arrow(self.levels, *parts)

    def __getitem__(self, rows: Array) -> "Arrow":
        return Arrow(self.levels, self.shaft[rows], self.border[rows], self.corner[rows])

    @classmethod
    def outer(cls, levels: Levels, first: Array, rest: Array, weight: Array) -> "Arrow":
        """Σ weight·vv', with one vector v for each level.

        A level's v has ``first`` in the place of that level, 0 for the other levels, and ``rest``
        in the places of z.
        """
        scaled = rest * weight[:, None]
        return cls(levels, weight * first**2, scaled * first[:, None], scaled @ rest.swapaxes(1, 2))

    @cached_property
    def means(self) -> Array:
        """For an information matrix, the weighted means of z in each level."""
        return self.border / self.shaft[:, None]

    @cached_property
    def complement(self) -> Array:
        """The Schur complement: what is left of the corner when the levels have been eliminated."""
        return self.corner - self.means @ self.border.swapaxes(1, 2)

    @cached_property
    def complement_inverse(self) -> Array:
        return invert(self.complement)

    @cached_property
    def pivots(self) -> Array:
        """The Cholesky diagonal, with NaN where a matrix is not positive definite."""
        return np.hstack([np.sqrt(self.shaft), pivots(self.complement)])

    @property
    def balance(self) -> Array:
        """How far a solution can be trusted.

        It is near 0 if the complement is mostly rounding error, and NaN if the matrix is not
        positive definite.
        """
        n = self.levels.count
        kept = self.pivots[:, n:].min(axis=1, initial=1e300)
        size = np.sqrt(diagonal(self.corner).max(axis=1, initial=1.0e-16))
        return np.where(self.pivots.min(axis=1) > 0, kept / size, np.nan)

    def add_precision(self, precision: Array) -> None:
        """Add a ridge penalty, given as a diagonal in the sample's columns.

        It must be 0 in the ``mixed`` ones.
        """
        own, n = precision @ self.levels.back**2, self.levels.count
        corner = diagonal(self.corner)
        floor = 1e-15 * np.maximum(self.shaft.max(axis=1), corner.max(axis=1, initial=0)) + 1e-30
        own = np.where(own > 0, own, floor[:, None])
        self.shaft[...] += own[:, :n]
        corner += own[:, n:]

    def solve(self, rows: Array) -> Array:
        """Each matrix's inverse times each of its ``rows``, all in the sample's columns."""
        back, n = self.levels.back, self.levels.count
        own = (rows.reshape(-1, len(back)) @ back).reshape(rows.shape)
        first, rest = own[..., :n], own[..., n:]
        rest[...] = (rest - first @ self.means.swapaxes(1, 2)) @ self.complement_inverse
        first[...] = first / self.shaft[:, None] - rest @ self.means
        return (own.reshape(-1, len(back)) @ back.T).reshape(rows.shape)

    def quadratic(self) -> Array:
        """x' A x for each matrix A and each row x."""
        levels = self.levels
        packed = np.concatenate([self.shaft[:, None], 2 * self.border], axis=1)
        result = levels.others.quadratic(self.corner)
        result += (levels._pairs_by_row @ packed.reshape(len(packed), -1).T).T
        return result

    def spread(self) -> Array:
        """x' A⁻¹ x for each matrix A and each row x."""
        pulled = self.complement_inverse @ self.means
        shaft = 1 / self.shaft + (pulled * self.means).sum(axis=1)
        return Arrow(self.levels, shaft, -pulled, self.complement_inverse).quadratic()

    def dense(self) -> Array:
        """The full matrices, in the sample's columns."""
        into, n = self.levels.into, self.levels.count
        first = self.shaft[:, :, None] * into[:n] + self.border.swapaxes(1, 2) @ into[n:]
        rest = self.border @ into[:n] + self.corner @ into[n:]
        return into.T @ np.concatenate([first, rest], axis=1)


def find_levels(x: Array) -> Levels | None:
    """Find a factor among the columns, or None if there is no factor with enough levels to matter.

    Its indicators are recognized as two-valued columns of which no two take their rarer value in
    the same row.
    """
    m, p = x.shape
    if p < _FEWEST:
        return None
    low, high = x.min(axis=0), x.max(axis=0)
    constant = np.flatnonzero((low == high) & (low != 0))
    members, common = {}, low.copy()
    for j in np.flatnonzero(low < high).tolist():
        top = x[:, j] == high[j]
        if (count := np.count_nonzero(top)) + np.count_nonzero(x[:, j] == low[j]) == m:
            common[j] = high[j] if 2 * count > m else low[j]
            # A column's common value can be taken out only if an intercept can take it up.
            if len(constant) or abs(common[j]) < 1e-14 * (high[j] - low[j]):
                members[j] = np.flatnonzero(top != (2 * count > m))
    # Another rare column blocks the levels that it meets, so three orders are tried.
    orders = sorted(members, key=lambda j: len(members[j])), list(members), list(members)[::-1]
    chosen = max((_disjoint(members, order, m) for order in orders), key=len)
    if (n := len(chosen)) < max(_FEWEST, (p - n) / 2):
        return None
    level, rest = np.full(m, n), np.setdiff1d(np.arange(p), chosen)
    into = np.zeros((p, p))
    into[np.arange(n, p), rest] = 1.0
    for k, j in enumerate(chosen):
        level[members[j]] = k
        into[k, j] = x[members[j][0], j] - common[j]
    if len(constant):
        into[n + np.searchsorted(rest, constant[0]), chosen] = common[chosen] / low[constant[0]]
    return Levels(level, n, Columns(x[:, rest]), into)


def _disjoint(members: dict[int, Array], order: list[int], rows: int) -> list[int]:
    """The columns, taken in this order, that share no row with one taken before."""
    taken, chosen = np.zeros(rows, dtype=bool), []
    for j in order:
        if not taken[members[j]].any():
            taken[members[j]] = True
            chosen.append(j)
    return sorted(chosen)
