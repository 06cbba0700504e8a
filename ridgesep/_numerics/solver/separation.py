"""Decides whether the maximum-likelihood estimate is infinite, and in which directions.

Each family states this as linear inequalities A d ≥ 0, which hold for the directions d along which
the likelihood never falls. In logistic regression a row of A is x for an event, and −x for a
non-event. The solutions d form a convex cone. A row is "separated" if some such d makes its
inequality strict, and the other rows "overlap". One linear program finds all the separated rows at
once.

On long data that program would cost more than the fit, so a cheap proof first removes most rows.
Rows overlap if positive weights make them sum to zero, and the residuals of a logistic fit are such
weights. Every d must then be at right angles to those rows, which leaves a problem in few
dimensions, or in none.

No solver is taken at its word: SciPy's ``nnls`` has reported residuals of 0 that were not. Each
question here has a proof for either answer, weights or a direction, which a matrix product can
check. If the proof does not hold, the next solver is asked.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import OptimizeResult, linprog, nnls
from scipy.special import expit

from ..arrays import Array, dot, null_space
from ..logistic import moments
from ..objectives.penalties import Ridge
from ..objectives.rowwise import RowTerms, Rowwise
from ..rows.chunks import Chunk
from ..rows.sample import Counts, Sample
from .newton import maximize

_ZERO = 1e-7
_SUBSAMPLE = 2000
_ROUNDING = 1e-13
# The tolerances within which rows count as tied. The looser is tried if the tighter proves nothing.
_TIES = (1e-9, 1e-7)
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_SOLVERS: tuple[tuple[str, dict[str, float]], ...] = (
    ("highs-ds", {}),
    ("highs-ds", {**_TIGHT, "presolve": False}),
    ("highs-ipm", {**_TIGHT, "maxiter": 1000}),
)
_UNDECIDED = (
    "The check for separation found no answer that it could prove. Some rows or columns are almost "
    "but not quite equal: round the covariates, or remove those that nearly repeat others."
)


class Undecided(ValueError):
    """Neither answer could be proved."""


@dataclass(frozen=True, eq=False)
class Cone:
    """The directions in which the log-likelihood never falls.

    ``separated`` marks rows of the sample. The columns of ``span`` are a basis of the directions in
    which no overlapping row changes. Within that space, ``edges`` holds the constraints: the
    distinct separated rows of A, scaled to length 1. The cone is where ``edges`` @ d ≥ 0.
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
            contrast = contrasts[k] @ self.span
            result[k] = _can_grow(self.edges, contrast / np.linalg.norm(contrast))
        return result


def find_cone(x: Array, row: Array, sign: Array, columns: Array | None = None) -> Cone:
    """The directions d for which ``sign[k]`` × ``x[row[k]]``·d ≥ 0, for every k.

    Each k is called a cell below. If ``columns`` is given, d may use only those that it marks.
    """
    m, p = x.shape
    span = np.eye(p) if columns is None else np.eye(p)[:, columns]
    # From here on ``rest`` are the cells that may be separated, and ``signed`` their rows in span.
    rest, signed = np.arange(len(row)), None
    stride = len(rest) // max(_SUBSAMPLE, 20 * p)
    if stride > 1 and span.size:
        # Try a subsample first. It is drawn from the rows of each sign separately, so that a rare
        # outcome is kept whole.
        groups = [np.flatnonzero(sign == side) for side in (-1, 1)]
        some = np.concatenate([g[:: 1 + 2 * stride * len(g) // len(rest)] for g in groups])
        trial = sign[some, None] * (x[row[some]] @ span)
        span = span @ null_space(trial[_overlapping(trial)[0]])
    if span.size:
        rest, signed = _moving(rest, sign[:, None] * (x @ span)[row])
    if signed is not None and len(rest):
        overlap, direction = _overlapping(signed)
        inner = null_space(signed[overlap])
        span = span @ inner
        rest, signed = _moving(rest, signed @ inner)
        if len(rest) and not (signed @ (direction @ inner) > 1e-3).all():
            apart, inner = _largest_separated_set(signed)
            span, rest, signed = span @ inner, rest[apart], signed[apart] @ inner
    separated = np.zeros(m, dtype=bool)
    if signed is None or not len(rest):
        return Cone(separated, span, np.zeros((0, span.shape[1])))
    separated[row[rest]] = True
    return Cone(separated, span, _directions(signed)[0])


def _moving(cells: Array, signed: Array) -> tuple[Array, Array]:
    """The cells whose rows are not 0 in the directions that are left, and those rows."""
    moving = dot(signed, signed) > 1e-18
    return cells[moving], signed[moving]


def _directions(signed: Array) -> tuple[Array, Array]:
    """The distinct unit vectors among the rows, and which of them each row has."""
    unit = signed / np.sqrt(dot(signed, signed))[:, None]
    _, first, inverse = np.unique(unit.round(12), axis=0, return_index=True, return_inverse=True)
    return unit[first], inverse.ravel()


@dataclass(frozen=True, eq=False)
class _AllEvents(Rowwise):
    """Σ log expit(x'β). At its maximum the residuals are positive weights with X'r = 0."""

    def rows(self, beta: Array, which: Array, chunk: Chunk | None) -> RowTerms:
        margin = self.sample.predictor(beta, chunk)
        risk = moments(margin)
        value = (np.minimum(margin, 0.0) - np.log1p(risk.odds)).sum(axis=1)
        return RowTerms(value, risk.gap + np.signbit(margin), risk.variance.copy(), risk)


def _overlapping(signed: Array) -> tuple[Array, Array]:
    """Marks rows that provably overlap.

    Also gives a direction that is likely to separate the others.
    """
    m, p = signed.shape
    counts = Counts(np.ones(m), np.ones(m))
    objective = Ridge(
        _AllEvents(Sample(signed, counts, None), counts), np.array([1e-8]), np.ones(p)
    )
    beta = maximize(objective, np.zeros((1, p)), tol=1e-6).beta[0]
    weight = expit(-signed @ beta)
    overlap = weight > 1e-4
    if not _can_balance(signed[overlap], weight[overlap]):
        overlap[:] = False
    return overlap, beta


def _can_balance(rows: Array, weight: Array) -> bool:
    """Whether the weights stay positive when corrected so that the rows sum to exactly zero."""
    if not len(rows):
        return True
    root = np.sqrt(weight)
    correction = np.linalg.lstsq(rows * root[:, None], root, rcond=1e-11)[0]
    return bool((rows @ correction).max() <= 0.5)


def _largest_separated_set(signed: Array) -> tuple[Array, Array]:
    """The separated rows, and the directions that the others leave open.

    The linear program is in its dual form, which has one constraint per column. It looks for
    weights u ≥ 0 that make the rows sum to zero, with as many as possible at 1 or more. The rows
    that can get no weight are the separated ones.
    """
    unit, inverse = _directions(signed)
    m, twice = len(unit), np.vstack([unit, unit])
    bounds = np.repeat([[0.0, 1.0], [0.0, np.inf]], m, axis=0)
    for tie in _TIES:
        for solution in _solutions(
            np.repeat([-1.0, 0.0], m), twice, np.zeros_like(unit[0]), bounds
        ):
            weight = solution.x[:m] + solution.x[m:]
            apart = weight < 0.5
            rest, weight = unit[~apart], weight[~apart]
            free = null_space(rest, tie)
            # The multipliers are a direction that gives each separated row a margin of 1 or more.
            margin = unit[apart] @ free @ (free.T @ -solution.eqlin.marginals)
            balanced = np.linalg.norm(weight @ rest) <= 10 * tie or _can_balance(rest, weight)
            if balanced and (margin > 0.5).all():
                return apart[inverse], free
    raise Undecided(_UNDECIDED)


def _can_grow(edges: Array, contrast: Array) -> bool:
    """Whether some d has edges·d ≥ 0 and contrast·d > 0. All rows are unit vectors.

    By Farkas' lemma there is none exactly when −contrast is a sum of edges with weights ≥ 0.
    """
    for weight, direction in _farkas_proofs(edges, contrast):
        if np.linalg.norm(np.maximum(weight, 0) @ edges + contrast) <= _ZERO:
            return False
        length = np.linalg.norm(direction)
        slack = _ROUNDING * length + 1e-10 * (contrast @ direction)
        if contrast @ direction > _ZERO / 2 * length and (edges @ direction).min() >= -slack:
            return True
    raise Undecided(_UNDECIDED)


def _farkas_proofs(edges: Array, contrast: Array) -> Iterator[tuple[Array, Array]]:
    """Weights and a direction from each solver in turn, of which one should be a proof."""
    m, p = edges.shape

    def along_face(weight: Array, direction: Array) -> tuple[Array, Array]:
        # The direction is at right angles to the edges that have weight, but for rounding.
        face = null_space(edges[weight > 0], _ROUNDING)
        return weight, face @ (face.T @ direction)

    with suppress(RuntimeError, ValueError):
        weight = nnls(edges.T, -contrast, maxiter=1000 + 50 * p)[0]
        direction = weight @ edges + contrast
        yield weight, direction
        yield along_face(weight, direction)
    # The same projection in the 1-norm, as a linear program.
    rows, cost = np.vstack([edges, np.eye(p), -np.eye(p)]), np.repeat([0.0, 1.0], [m, 2 * p])
    for solution in _solutions(cost, rows, -contrast, np.array([0.0, np.inf])):
        yield along_face(solution.x[:m], -solution.eqlin.marginals)


def _solutions(cost: Array, rows: Array, total: Array, bounds: Array) -> Iterator[OptimizeResult]:
    """From each solver that succeeds, the cheapest weights with which the rows sum to ``total``."""
    for method, options in _SOLVERS:
        found = linprog(
            cost, A_eq=rows.T, b_eq=total, bounds=bounds, method=method, options=options
        )
        if found.success:
            yield found
