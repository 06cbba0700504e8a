"""The weighted cross-products X'WX of a design, for many sets of weights at once.

If the product of every pair of columns is stored, then the information matrices of many problems
are a single matrix product. Long data are cut into chunks of rows that fit the processor's cache,
which keeps time and memory linear in the rows.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..arrays import Array, blocks, product

_CHUNK_ROWS = 2048
_FEW_COLUMNS = 8
_STORED_PRODUCTS = 2**22


@cache
def _packing(p: int) -> tuple[Array, Array, Array]:
    """Indices for storing only the upper triangle of a symmetric p × p matrix.

    Returns where each stored entry lies in the flattened matrix, which stored entry each place of
    the matrix holds, and how often each stored entry occurs in the matrix.
    """
    i, j = np.triu_indices(p)
    where = np.empty((p, p), dtype=np.intp)
    where[i, j] = where[j, i] = np.arange(len(i))
    return i * p + j, where, np.where(i == j, 1.0, 2.0)


class Chunk:
    """A run of a design's rows. ``xt`` is their transpose; ``store`` keeps the pair products."""

    def __init__(self, xt: Array, rows: slice, store: bool) -> None:
        self.xt = xt
        self.rows = rows
        self._stored = self._products() if store else None

    def _products(self) -> Array:
        p, m = self.xt.shape
        products = np.empty((p * (p + 1) // 2, m))
        first = 0
        for j in range(p):
            np.multiply(self.xt[j], self.xt[j:], out=products[first : first + p - j])
            first += p - j
        return products

    def _products_for(self, problems: int) -> Array | None:
        """The pair products, if they are stored or worth computing for so many problems."""
        p = len(self.xt)
        if self._stored is None and problems >= p / 2 and self.xt.size * p <= _STORED_PRODUCTS:
            return self._products()
        return self._stored if problems > 1 or p < 12 else None

    def gram(self, weights: Array) -> Array:
        """X' diag(w) X for each row w of ``weights``."""
        products = self._products_for(len(weights))
        if products is None:
            return np.stack([(self.xt * w) @ self.xt.T for w in weights])
        return product(weights, products.T).take(_packing(len(self.xt))[1], axis=1)

    def quadratic(self, matrices: Array) -> Array:
        """x' A x for each symmetric matrix A and each row x."""
        products = self._products_for(len(matrices))
        if products is None:
            return np.stack([np.einsum("ij,ij->j", a @ self.xt, self.xt) for a in matrices])
        upper, _, multiplicity = _packing(len(self.xt))
        flat = matrices.reshape(len(matrices), len(self.xt) ** 2)
        return product(flat.take(upper, axis=1) * multiplicity, products)


@dataclass(frozen=True, eq=False)
class Columns:
    """A whole design, as a list of chunks."""

    x: Array

    @cached_property
    def chunks(self) -> list[Chunk]:
        m, p = self.x.shape
        store = m * p * (p + 1) // 2 <= _STORED_PRODUCTS
        runs = blocks(m, 1, _CHUNK_ROWS if p > _FEW_COLUMNS else 2 * _CHUNK_ROWS)
        return [Chunk(np.ascontiguousarray(self.x[rows].T), rows, store) for rows in runs]

    def gram(self, weights: Array) -> Array:
        """X' diag(w) X for each row w of ``weights``."""
        first, *rest = self.chunks
        total = first.gram(weights[:, first.rows])
        for chunk in rest:
            total += chunk.gram(weights[:, chunk.rows])
        return total

    def quadratic(self, matrices: Array) -> Array:
        """x' A x for each symmetric matrix A and each row x."""
        parts = [chunk.quadratic(matrices) for chunk in self.chunks]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
