"""Small tools for stacks of vectors and matrices. The first axis runs over problems."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_FEW, _MANY = 5, 20
# From NumPy 2 on, and twice as fast.
_VECDOT = getattr(np, "vecdot", None)


def blocks(count: int, width: int, budget: int) -> Iterator[slice]:
    """Slices that split ``count`` items into runs of about equal length.

    Each item takes ``width`` numbers, and a run takes at most ``budget`` numbers. This is how the
    package bounds its memory.
    """
    runs = -(-count // max(1, budget // max(1, width)))
    for run in range(runs):
        yield slice(run * count // runs, (run + 1) * count // runs)


def nan_unless_finite(values: Array, other: Array) -> Array:
    """The ``values``, with NaN wherever ``other`` is not finite, as after a failed fit."""
    return np.where(np.isfinite(other), values, np.nan)


def dot(a: Array, b: Array) -> Array:
    """Inner products along the last axis."""
    if b.ndim == 1:
        return a @ b
    return np.einsum("...i,...i->...", a, b) if _VECDOT is None else _VECDOT(a, b)


def product(rows: Array, matrix: Array) -> Array:
    """``rows @ matrix``. For a few rows BLAS would spend longer on rearranging the matrix."""
    return (rows[:, None] @ matrix)[:, 0] if 1 < len(rows) <= _FEW else rows @ matrix


def times(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def diagonal(matrices: Array) -> Array:
    """A writable view of each matrix's diagonal."""
    return np.einsum("...ii->...i", matrices)


def pivots(matrices: Array) -> Array:
    """The diagonal of each matrix's Cholesky factor, with NaN if it is not positive definite.

    NumPy rejects a whole stack if one matrix is bad, so such a stack is factored column by column
    here.
    """
    try:
        return np.linalg.cholesky(matrices).diagonal(0, -2, -1)
    except np.linalg.LinAlgError:
        pass
    lower = np.zeros_like(matrices)
    with np.errstate(all="ignore"):
        for j in range(matrices.shape[-1]):
            column = matrices[:, j:, j] - times(lower[:, j:, :j], lower[:, j, :j])
            lower[:, j:, j] = column / np.sqrt(column[:, :1])
    return diagonal(lower)


def within(matrices: Array, normals: Array | None) -> Array:
    """The matrices as they act on the directions that some constraints leave free.

    ``normals`` has orthonormal rows, along which no step may go. Along those, the result is the
    identity, so it is positive definite exactly if the matrix is so in the free directions.
    """
    if normals is None:
        return matrices
    columns = normals.swapaxes(1, 2)
    left = matrices - columns @ (normals @ matrices)
    return left - (left @ columns - columns) @ normals


def positive_definite(matrices: Array, normals: Array | None = None) -> Array:
    """Which matrices are positive definite in the directions at right angles to ``normals``."""
    return pivots(within(matrices, normals))[:, -1] > 0


def solve(matrices: Array, right: Array) -> Array:
    """Solve a stack of systems, with NaN for the singular ones."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(right.shape, np.nan)
        half = len(matrices) // 2
        return np.concatenate(
            [solve(matrices[:half], right[:half]), solve(matrices[half:], right[half:])]
        )


def invert(matrices: Array) -> Array:
    """Invert a stack of matrices, with NaN for the singular ones."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return solve(matrices, np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape))


def null_space(rows: Array, tol: float = 1e-9) -> Array:
    """Orthonormal columns that span the directions in which ``rows`` do not vary."""
    if len(rows) == 0:
        return np.eye(rows.shape[1])
    root = triangle(rows)
    # The singular values alone are several times cheaper, and usually all that is needed.
    if len(root) == root.shape[1] > _MANY:
        singular = np.linalg.svd(root, compute_uv=False)
        if singular[-1] > 2 * tol * max(singular[0], 1.0):
            return root[:, :0]
    _, singular, vt = np.linalg.svd(root)
    return vt[np.count_nonzero(singular > tol * max(singular[0], 1.0)) :].T


def triangle(rows: Array) -> Array:
    """The triangular R of a QR decomposition, for which R'R is X'X.

    It has the rank and the null space of the rows, but only as many rows as there are columns. Long
    data are decomposed in runs that fit the processor's cache.
    """
    width = rows.shape[1]
    runs = blocks(len(rows), width, max(2**15, 8 * width**2))
    parts: list[Any] = [np.linalg.qr(rows[run], mode="r") for run in runs]
    return parts[0] if len(parts) == 1 else triangle(np.concatenate(parts))


def interpolation(nodes: Array, at: Array, order: int) -> Array:
    """A matrix that interpolates: times values at ``nodes``, it gives values at ``at``.

    Each point gets the polynomial through the ``order`` nodes that are nearest to it.
    """
    order = min(order, len(nodes))
    ranked = np.argsort(nodes)
    first = np.clip(np.searchsorted(nodes[ranked], at) - order // 2, 0, len(nodes) - order)
    near = ranked[first[:, None] + np.arange(order)]
    x = nodes[near]
    gaps = x[:, :, None] - x[:, None, :]
    diagonal(gaps)[:] = 1.0
    factors = (at[:, None] - x)[:, None, :] / gaps
    diagonal(factors)[:] = 1.0
    matrix = np.zeros((len(at), len(nodes)))
    np.put_along_axis(matrix, near, factors.prod(axis=2), axis=1)
    return matrix


def whitening(matrix: Array) -> Array:
    """A matrix W for which W'MW is the identity. Directions in which M is 0 are left out."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-13 * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept])


def distinct_rows(*parts: Array) -> tuple[Array, Array]:
    """Find the distinct rows of a table that is given in ``parts``, as columns or blocks of them.

    Returns the position of one example of each distinct row, and for every row the number of its
    example. The examples are sorted by their content, so the order of the input does not matter.
    """
    tables = [part[:, None] if part.ndim == 1 else part for part in parts]
    marks, count = [(table != table[0]).any(axis=0) for table in tables], len(parts[0])
    if not (width := sum(map(np.count_nonzero, marks))):
        return np.zeros(1, dtype=np.intp), np.zeros(count, dtype=np.intp)
    varying, runs = np.empty((count, width)), list(blocks(count, width, 2**16))
    for run in runs:
        own = [table[run, marked] for table, marked in zip(tables, marks, strict=True)]
        varying[run] = np.hstack(own) + 0.0
    order = np.argsort(varying.view(f"V{8 * width}")[:, 0], kind="stable")
    new, kind = np.ones(count, dtype=bool), np.empty(count, dtype=np.intp)
    for run in runs:
        ranked = varying[order[run.start : run.stop + 1]]
        new[run.start + 1 : run.stop + 1] = (ranked[1:] != ranked[:-1]).any(axis=1)
    kind[order] = np.cumsum(new) - 1
    return order[new], kind
