"""The moments of T, the sum of x over a set's cases, given how many cases the set has.

With one case, T takes one value for each member. With m cases, it takes one for each subset of m
members, and those are far too many to list.

Instead, imagine that the members have independent outcomes, with their logits shifted so that about
m are cases. The chance of exactly m cases is then a discrete Fourier sum of Π(1 − π + πz) z⁻ᵐ over
N points z on the unit circle. Each term of that sum is a binomial model with complex risks, whose
moments are simple sums over the members. The result is exact if N exceeds the set's size, and is
right to rounding error if N is nine standard deviations of the number of cases. The recursion of
Gail, Lubin and Rubinstein (1981) gives the same numbers, but needs a loop over the members.

The axes of the arrays run over the problems, the sets, the points z and the members.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from ..._numerics.arrays import Array, dot, times
from ..._numerics.rows.chunks import Chunk


class SetMoments(NamedTuple):
    """The log-likelihood, the score and the information of some sets, and two functions of a matrix
    V.

    With Q = (T − μ)'V(T − μ), ``skew`` gives Σ E[Q (T − μ)]. For V the inverse information, that is
    twice the gradient of Firth's penalty. ``reach`` gives an upper bound on Q.
    """

    value: Array
    score: Array
    information: Array
    skew: Callable[[Array], Array]
    reach: Callable[[Array], Array] = lambda inverse: np.full(len(inverse), np.inf)


class OneCase:
    """Sets whose first member is the only case. The controls are stored as differences from it."""

    def __init__(self, x: Array, offset: Array, store: bool) -> None:
        self._x = np.ascontiguousarray((x[:, 1:] - x[:, :1]).transpose(2, 1, 0))
        self._chunk = Chunk(self._x.reshape(len(self._x), -1), slice(None), store)
        self._offset = (offset[:, 1:] - offset[:, :1]).T
        self.breadth = len(x) * max(x.shape[1:])

    def moments(self, beta: Array, copies: Array) -> SetMoments:
        k, chunk = len(beta), self._chunk
        eta = (beta @ chunk.xt).reshape(k, *self._offset.shape) + self._offset
        top = np.maximum(eta.max(axis=1), 0.0)
        chance = np.exp(eta - top[:, None])
        total = chance.sum(axis=1) + np.exp(-top)
        chance /= total[:, None]
        mean, weight = np.einsum("kcs,pcs->kps", chance, self._x), chance * copies[:, None]
        information = chunk.gram(weight.reshape(k, -1)) - (mean * copies[:, None]) @ mean.swapaxes(
            1, 2
        )

        def skew(inverse: Array) -> Array:
            pulled, length = inverse @ mean, chunk.quadratic(inverse).reshape(chance.shape)
            length -= ((chance * length).sum(axis=1) - 2 * (pulled * mean).sum(axis=1))[:, None]
            length -= 2 * np.einsum("kps,pcs->kcs", pulled, self._x)
            return (weight * length).reshape(k, -1) @ chunk.xt.T

        def reach(inverse: Array) -> Array:
            pulled, length = inverse @ mean, chunk.quadratic(inverse).reshape(chance.shape)
            length -= 2 * np.einsum("kps,pcs->kcs", pulled, self._x)
            return (length.max(axis=1, initial=0) + (pulled * mean).sum(axis=1)).max(axis=1)

        value = -dot(top + np.log(total), copies)
        return SetMoments(value, -times(mean, copies), information, skew, reach)


class SeveralCases:
    """Sets whose first ``cases`` members are the cases."""

    def __init__(self, x: Array, offset: Array, cases: int) -> None:
        size = x.shape[1]
        self._x, self._offset, self._cases = x, offset, cases
        self._chunk = Chunk(np.ascontiguousarray(x.reshape(-1, x.shape[2]).T), slice(None), False)
        # With an odd N no point is −1, where a term could be 0. Conjugate points come in pairs.
        half = (
            int(min(max(cases, size - cases) + 1, 9 * np.sqrt(cases * (1 - cases / size)) + 30))
            // 2
        )
        self._z = np.exp(2j * np.pi * np.arange(half + 1) / (2 * half + 1))[:, None]
        self._weight = np.append(1, np.full(half, 2)) / (2 * half + 1) * self._z[:, 0] ** -cases
        self.breadth = 2 * len(x) * max(x.shape[1:]) * (half + 1)

    def moments(self, beta: Array, copies: Array) -> SetMoments:
        x, z, chunk, k = self._x, self._z, self._chunk, len(beta)
        eta = shifted((beta @ chunk.xt).reshape(k, *self._offset.shape) + self._offset, self._cases)
        sign = np.where(np.arange(eta.shape[2]) < self._cases, 1.0, -1.0)
        risk, rest = expit(eta)[:, :, None], expit(-eta)[:, :, None]
        factor = rest + risk * z
        share = factor.prod(axis=3) * self._weight
        total = share.real.sum(axis=2)
        share = (share / total[..., None])[..., None]
        variance = risk * rest / factor
        moved = variance * (z - 1)  # Each complex risk, less the real one.
        variance *= z / factor
        excess = (share * moved).real.sum(axis=2)
        apart = moved - excess[:, :, None]
        gap, share = apart @ x, share * copies[..., None, None]
        information = chunk.gram((share * variance).real.sum(axis=2).reshape(k, -1))
        flat = (k, -1, x.shape[2])
        information += ((share * gap).reshape(flat).swapaxes(1, 2) @ gap.reshape(flat)).real

        def skew(inverse: Array) -> Array:
            length, pulled = chunk.quadratic(inverse).reshape(risk.shape), gap @ inverse[:, None]
            rows = variance * ((rest - risk - 2 * moved) * length + 2 * pulled @ x.swapaxes(1, 2))
            rows += (
                apart * ((variance * length).sum(axis=3) + (pulled * gap).sum(axis=3))[..., None]
            )
            return (share * rows).real.sum(axis=2).reshape(k, -1) @ chunk.xt.T

        residual = (sign * expit(-sign * eta) - excess) * copies[..., None]
        value = dot(log_expit(sign * eta).sum(axis=2) - np.log(total), copies)
        return SetMoments(value, residual.reshape(k, -1) @ chunk.xt.T, information, skew)


def shifted(eta: Array, cases: int) -> Array:
    """Each set's logits, moved together until its risks add up to about ``cases``."""
    middle = np.partition(eta, [-cases - 1, -cases])[..., [-cases - 1, -cases]].mean(axis=-1)
    eta = eta - middle[..., None]
    for _ in range(50):
        risk = expit(eta)
        gap = cases - risk.sum(axis=-1)
        if not (far := np.abs(gap) > 0.2).any():
            break
        eta += np.where(far, np.clip(gap / dot(risk, 1 - risk), -2, 2), 0.0)[..., None]
    return eta
