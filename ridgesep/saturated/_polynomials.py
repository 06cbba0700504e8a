"""Polynomials with integer coefficients: their arithmetic, and their positive roots."""

from collections.abc import Iterator
from itertools import accumulate, pairwise, zip_longest

Poly = tuple[int, ...]  # coefficients of 1, λ, λ², ...


def interior_minima(slope: Poly) -> Iterator[float]:
    """Yield roots of `slope` in (0, inf), among them every one at which it turns positive.

    The search halves intervals [k / n, (k + 1) / n] of λ / (1 + λ). Each carries `slope` in a
    variable that runs from 0 to inf across it, so that the sign changes among the coefficients
    bound the number of roots inside.
    """
    intervals = [(slope, 0, 1)]
    while intervals:
        local, k, n = intervals.pop()
        signs = positive(local)
        if sum(a != b for a, b in pairwise(signs)) > 1 and not _is_resolved(k, n):
            left, right = _upper_half(local[::-1])[::-1], _upper_half(local)
            intervals += [(left, 2 * k, 2 * n), (right, 2 * k + 1, 2 * n)]
            if right[0] == 0:
                yield (2 * k + 1) / (2 * n - 2 * k - 1)
        elif signs[-1] and not signs[0]:
            while not _is_resolved(k, n):
                k, n = 2 * k + 1, 2 * n
                if horner(slope, k, n - k) > 0:
                    k -= 1
            yield k / (n - k)


def _is_resolved(k: int, n: int) -> bool:
    """Tell whether the interval fixes λ more finely than a float can."""
    return k > 2**64 and n - k > 2**64


def _upper_half(poly: Poly) -> Poly:
    """Substitute 1 + 2x for x, by repeated synthetic division."""
    shifted, rest = [], list(poly[::-1])
    for power in range(len(poly)):
        rest = list(accumulate(rest))
        shifted.append(rest.pop() << power)
    return tuple(shifted)


def positive(poly: Poly) -> list[bool]:
    """Tell which of the non-zero coefficients are positive."""
    return [c > 0 for c in poly if c]


def horner(poly: Poly, x: int, y: int) -> int:
    """Return poly(x / y) times y ** (len(poly) - 1)."""
    total, scale = 0, 1
    for c in reversed(poly):
        total = total * x + c * scale
        scale *= y
    return total


def add(p: Poly, q: Poly, factor: int = 1) -> Poly:
    return tuple([a + factor * b for a, b in zip_longest(p, q, fillvalue=0)])


def multiply(p: Poly, q: Poly) -> Poly:
    product = [0] * (len(p) + len(q) - 1)
    for i, a in enumerate(p):
        for j, b in enumerate(q, i):
            product[j] += a * b
    return tuple(product)


def derivative(poly: Poly) -> Poly:
    return tuple([power * c for power, c in enumerate(poly)][1:])
