"""The sums over matched sets of one case, for a design with a factor of many levels.

A set's information is Σ w w' d d' over the pairs of its members, where w and w' are their chances
of being the case, and d is the difference of their rows. However many levels the factor has, d
involves at most two of them. So these sums take time linear in the rows, where full rows would also
cost the square of the levels.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from ..._numerics.arrays import Array, dot
from .subsets import SetMoments


class Paired:
    """Gives the same moments as ``OneCase``.

    ``level`` has each member's level, with shape (sets, members), and ``z`` has the other columns.
    ``into`` maps these to the sample's columns, as in ``Levels``.
    """

    def __init__(self, level: Array, z: Array, into: Array, offset: Array) -> None:
        (sets, size), n = level.shape, len(into) - z.shape[2]
        self._first, self._second = first, second = np.triu_indices(size, 1)
        # Orthonormal columns lose no digits in the sums of their products.
        self._z, root = np.linalg.qr((z[:, second] - z[:, first]).reshape(-1, z.shape[2]))
        # A row in no level gets one, whose coefficient is 0.
        self._into = np.vstack([into[:n], np.zeros(into.shape[1]), root @ into[n:]])
        self._n = n = n + 1
        to, away = level[:, second].ravel(), level[:, first].ravel()
        self._levels = _signed([to], [away], n)
        self._products = _signed(
            [to * (n + 1), away * (n + 1)], [to * n + away, away * n + to], n * n
        )
        self._offset, self.breadth = offset, sets * len(first)

    def moments(self, beta: Array, copies: Array) -> SetMoments:
        k, (sets, size), n, z = len(beta), self._offset.shape, self._n, self._z
        own, eta = beta @ self._into.T, np.tile(self._offset, (k, 1, 1))
        # The first pairs of a set are those of its case.
        apart = (self._levels @ own[:, :n].T).T + own[:, n:] @ z.T
        eta[..., 1:] += apart.reshape(k, sets, -1)[..., : size - 1]
        chance = softmax(eta, axis=2)
        value = dot(eta[..., 0] - eta.max(axis=2) + np.log(chance.max(axis=2)), copies)
        weight = chance * copies[..., None]
        together = (weight[..., self._first] * chance[..., self._second]).reshape(k, -1)

        def distances(inverse: Array) -> Array:
            """For each member, (x − μ)'V(x − μ)."""
            length = np.zeros((k, sets, size, size))
            length[..., self._first, self._second] = np.reshape(
                list(map(self._quadratic, inverse)), (k, sets, -1)
            )
            mean = np.einsum("ksij,ksj->ksi", length + length.swapaxes(2, 3), chance)
            return mean - dot(mean, chance)[..., None] / 2

        def skew(inverse: Array) -> Array:
            length = distances(inverse)
            return self._project(weight * (length - dot(length, chance)[..., None]))

        information = np.array(list(map(self._gram, together)))
        return SetMoments(
            value,
            -self._project(weight),
            information,
            skew,
            lambda v: distances(v).max(axis=(1, 2)),
        )

    def _project(self, weights: Array) -> Array:
        """Σ weight × (a member's row less its case's), for each problem."""
        k, sets, size = weights.shape
        pairs = np.zeros((k, sets, len(self._first)))
        pairs[..., : size - 1] = weights[..., 1:]
        flat = pairs.reshape(k, -1)
        return np.hstack([flat @ self._levels, flat @ self._z]) @ self._into

    def _gram(self, weights: Array) -> Array:
        scaled = self._z * weights[:, None]
        border, levels = self._levels.T @ scaled, (weights @ self._products).reshape(self._n, -1)
        own = np.block([[levels, border], [border.T, self._z.T @ scaled]])
        return self._into.T @ own @ self._into

    def _quadratic(self, matrix: Array) -> Array:
        own, n = self._into @ matrix @ self._into.T, self._n
        across = self._levels @ (2 * own[:n, n:]) + self._z @ own[n:, n:]
        return self._products @ own[:n, :n].ravel() + dot(across, self._z)


def _signed(plus: list[Array], minus: list[Array], width: int) -> csr_array:
    """A row for each pair, with 1 in the columns ``plus`` and −1 in the columns ``minus``."""
    count, each = len(plus[0]), len(plus) + len(minus)
    signs = np.repeat([1.0, -1.0], [len(plus) * count, len(minus) * count])
    where = np.tile(np.arange(count), each), np.concatenate([*plus, *minus])
    return csr_array((signs, where), (count, width))
