"""Which subjects a linear predictor can classify perfectly, and what that leaves unestimable.

Give each group of identical subjects a signed row: x for events, −x for non-events. The directions
d with A d ≥ 0 are those along which the likelihood never falls, and the separated rows are those
that some such d makes positive. One linear program finds all of them at once.

On long data that program would cost more than the fit, so it sees only what is left after a cheap
proof that most rows overlap. Rows overlap when positive weights make them sum to zero, and a
maximum-likelihood fit supplies such weights. Any d must then vanish on those rows, which leaves a
problem in few dimensions, or none.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linprog, nnls
from scipy.special import expit

from .arrays import Array, dot, null_space
from .likelihood import Ridge
from .newton import maximize
from .sample import Counts, Sample

_ZERO = 1e-7
_SUBSAMPLE = 2000


@dataclass(frozen=True, eq=False)
class Cone:
    """The directions in which the log-likelihood never falls.

    ``separated`` marks rows of the sample. The columns of ``span`` are the directions that the
    other rows leave open, and ``edges`` holds the separated signed rows in those coordinates.
    """

    separated: Array
    span: Array
    edges: Array

    @cached_property
    def kind(self) -> str:
        if not self.separated.any():
            return "none"
        return "complete" if self.separated.all() else "quasi-complete"

    def open(self, contrasts: Array) -> Array:
        """Which contrasts have no maximum-likelihood estimate."""
        return np.linalg.norm(contrasts @ self.span, axis=1) > _ZERO * np.linalg.norm(
            contrasts, axis=1
        )

    def unbounded(self, contrasts: Array) -> Array:
        """Which contrasts can grow without limit at no cost in likelihood."""
        result = self.open(contrasts)
        for k in np.flatnonzero(result) if len(self.edges) else ():
            # By Farkas' lemma c'd ≤ 0 on the cone exactly when −c is a positive sum of its edges.
            target = -contrasts[k] @ self.span
            target /= np.linalg.norm(target)
            result[k] = nnls(self.edges.T, target, maxiter=1000 + 50 * len(target))[1] > _ZERO
        return result


def find_cone(sample: Sample, columns: Array | None = None) -> Cone:
    """Diagnose the sample, or the model that has only the ``columns`` marked."""
    row, outcome, _ = sample.cells
    m, p = sample.x.shape
    span = np.eye(p) if columns is None else np.eye(p)[:, columns]
    sign = 2.0 * outcome - 1
    # From here on ``rest`` are the cells that may be separated, and ``signed`` their rows in span.
    rest, signed = np.arange(len(row)), None
    stride = len(rest) // max(_SUBSAMPLE, 20 * p)
    if stride > 1 and span.size:
        # Each outcome is thinned on its own, so that a rare one is kept whole.
        groups = [np.flatnonzero(outcome == level) for level in (0, 1)]
        some = np.concatenate([g[:: 1 + 2 * stride * len(g) // len(rest)] for g in groups])
        trial = sign[some, None] * (sample.x[row[some]] @ span)
        span = span @ null_space(trial[_overlapping(trial)[0]])
    if span.size:
        rest, signed = _moving(rest, sign[:, None] * (sample.x @ span)[row])
    if signed is not None and len(rest):
        overlap, direction = _overlapping(signed)
        inner = null_space(signed[overlap])
        span = span @ inner
        rest, signed = _moving(rest, signed @ inner)
        if len(rest) and not (signed @ (direction @ inner) > 1e-3).all():
            apart = _largest_separated_set(signed)
            inner = null_space(signed[~apart])
            span, rest, signed = span @ inner, rest[apart], signed[apart] @ inner
    separated = np.zeros(m, dtype=bool)
    if signed is None or not len(rest):
        return Cone(separated, span, np.zeros((0, span.shape[1])))
    separated[row[rest]] = True
    return Cone(separated, span, _directions(signed)[0])


def _moving(cells: Array, signed: Array) -> tuple[Array, Array]:
    moving = dot(signed, signed) > 1e-18
    return cells[moving], signed[moving]


def _directions(signed: Array) -> tuple[Array, Array]:
    """The distinct unit vectors among the rows, and which of them each row has."""
    unit = signed / np.sqrt(dot(signed, signed))[:, None]
    _, first, inverse = np.unique(unit.round(12), axis=0, return_index=True, return_inverse=True)
    return unit[first], inverse.ravel()


def _overlapping(signed: Array) -> tuple[Array, Array]:
    """Rows that provably overlap, and a direction that may well separate the others."""
    m, p = signed.shape
    counts = Counts(np.ones(m), np.ones(m))
    objective = Ridge(Sample(signed, counts, None), counts, np.array([1e-8]), np.ones(p))
    beta = maximize(objective, np.zeros((1, p)), tol=1e-6).beta[0]
    weight = expit(-signed @ beta)
    overlap = weight > 1e-4
    if overlap.any():
        # Correct the weights so that the rows sum to exactly zero; they must stay positive.
        rows, root = signed[overlap], np.sqrt(weight[overlap])
        correction = np.linalg.lstsq(rows * root[:, None], root, rcond=1e-11)[0]
        if (rows @ correction).max() > 0.5:
            overlap[:] = False
    return overlap, beta


def _largest_separated_set(signed: Array) -> Array:
    """The linear program, in its dual form, which has one constraint per column.

    It looks for weights u ≥ 0 that make the rows sum to zero, with as many as possible at 1 or
    more. The rows that can get no weight are the separated ones.
    """
    unit, inverse = _directions(signed)
    m = len(unit)
    bounds = np.repeat([[0.0, 1.0], [0.0, np.inf]], m, axis=0)
    for method in ("highs-ds", "highs-ipm"):
        solution = linprog(
            np.repeat([-1.0, 0.0], m),
            A_eq=np.hstack([unit.T, unit.T]),
            b_eq=np.zeros(unit.shape[1]),
            bounds=bounds,
            method=method,
        )
        if solution.success:
            return (solution.x[:m] < 0.5)[inverse]
    raise ValueError(
        f"The check for separation failed ({solution.message}). The columns are probably almost "
        "collinear: remove or rescale those that nearly repeat others."
    )
