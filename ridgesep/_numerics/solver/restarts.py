"""The search for the highest of Firth's maxima.

Firth's objective is not concave. By the Cauchy-Binet formula det H is a sum over sets of p rows,
and different sets can each hold up a local maximum: under heavy separation, or when an outlying row
adds much to det H as long as its covariate's coefficient stays near 0. So each maximum is
challenged from starts that swap rows in and out of the set. The constants below were chosen on data
from the paper's hardest scenario; ``benchmarks/convergence.py`` and ``maxima.py`` check them on
other data.
"""

import numpy as np

from ..arrays import Array, blocks, dot, invert, solve, times
from ..objectives.firth import Firth
from ..objectives.kinds import firth_of, loglikelihood
from ..objectives.objective import Objective
from ..objectives.penalties import Ridge
from ..rows.sample import Sample
from .far_rows import lightened
from .newton import TIGHT, Maximum, maximize
from .steps import Constraints
from .surfaces import Surfaces

_PULLED, _PUSHED = 2, 10
_PUSH = 11.0
_STRETCHES = (0.0, 3.0)
_MOST_COST = 20.0
_RUNNER_UP = 1.0
_WEAK_PENALTIES = np.array([1e-3, 1e-2, 1e-1])


def improve(
    objective: Objective, found: Maximum, normals: Constraints = None
) -> tuple[Array, Array]:
    """Replace in place each maximum that another start beats; returns all maxima met, and values.

    The search goes on from every new best maximum, and once from a close runner-up, since the
    highest maximum may be a neighbour of that one only.
    """
    met = [(found.beta.copy(), found.value.copy())]
    if not isinstance(objective, Firth):
        return met[0]

    def held(rows: Array) -> Constraints:
        return None if normals is None else normals[rows]

    rows = np.flatnonzero(np.isfinite(found.value))
    base, margin = found.beta[rows], _RUNNER_UP
    while len(rows):
        planes = held(rows)
        planes = planes.normals(base) if isinstance(planes, Surfaces) else planes
        starts, owner = propose(objective, base, planes)
        if not len(owner):
            break
        rival = maximize(objective, starts, normals=held(rows[owner]), tol=1e-6)
        met.append((rival.beta, rival.value))
        gain = rival.value - found.value[rows[owner]]
        ranked = np.argsort(-gain)
        ranked = ranked[(np.abs(gain[ranked]) > 1e-5) & (gain[ranked] > -margin)]
        best = ranked[np.unique(owner[ranked], return_index=True)[1]]
        rows, base, higher, margin = rows[owner[best]], rival.beta[best], gain[best] > 0, 0.0
        if higher.any():
            better = maximize(
                objective, base[higher], normals=held(rows[higher]), tol=TIGHT, exact=True
            )
            real = better.value > found.value[rows[higher]] + 1e-7
            found.put(rows[higher][real], better, real)
            stuck = np.flatnonzero(higher)[~real]
            rows, base = np.delete(rows, stuck), np.delete(base, stuck, axis=0)
    return np.concatenate([beta for beta, _ in met]), np.concatenate([value for _, value in met])


def contested(objective: Firth, beta: Array, normals: Array | None) -> Array:
    """For which rows of ``beta`` other starts would be tried."""
    return np.ones(len(beta), bool) if objective.rivals else _in_doubt(objective, beta, normals)


def _in_doubt(objective: Firth, beta: Array, normals: Array | None) -> Array:
    """A far row hides from the curvature, whether it is held or given up; see ``far_rows``."""
    if objective.tamings:
        return np.ones(len(beta), dtype=bool)
    with np.errstate(all="ignore"):
        return objective.in_doubt(beta, normals)


def higher_far_out(objective: Firth, found: Maximum) -> Array | None:
    """A maximum above ``found`` that is reached from weak ridge fits, as one row, if there is one.

    Under complete separation the highest can lie far along the separating direction, too many
    swaps away. The columns must be orthonormal, so that the fits depend on no unit or origin.
    """
    ridge = Ridge(objective.likelihood, _WEAK_PENALTIES, np.ones(found.beta.size))
    starts = maximize(ridge, found.beta.repeat(len(_WEAK_PENALTIES), axis=0), tol=1e-2).beta
    rival = maximize(objective, starts, tol=1e-6)
    higher = rival.value > found.value + 1e-5
    return rival.beta[[np.nanargmax(rival.value)]] if higher.any() else None


def propose(objective: Firth, beta: Array, normals: Array | None) -> tuple[Array, Array]:
    """Starts that may lead to a higher maximum than a row of ``beta``, and the row of each."""
    starts, owners = [beta[:0]], [np.zeros(0, dtype=np.intp)]
    with np.errstate(all="ignore"):
        doubtful = _in_doubt(objective, beta, normals)
        rows = np.flatnonzero(doubtful | bool(objective.rivals))
        for run in blocks(len(rows), len(objective.sample.x) + beta.shape[1] ** 2, 2**21):
            k = rows[run]
            held = None if normals is None else normals[k]
            for start, owner in _proposals(objective, beta[k], held, doubtful[k]):
                starts.append(start)
                owners.append(k[owner])
    return np.concatenate(starts), np.concatenate(owners)


def tamed(objective: Firth, start: Array, normals: Array | None = None) -> list[Array]:
    """The maxima when outlying rows hardly count, under each of the objective's ``tamings``."""
    sample, lighter = objective.sample, (lightened(objective.counts, w) for w in objective.tamings)
    return [maximize(firth_of(sample, c), start, normals=normals, tol=1e-4).beta for c in lighter]


def _proposals(
    objective: Firth, beta: Array, normals: Array | None, doubtful: Array
) -> list[tuple[Array, Array]]:
    sample, every = objective.sample, np.arange(len(beta))
    inverse = invert(loglikelihood(sample, beta).curvature)
    free, anchor = inverse, np.zeros_like(beta)
    seeds = [np.tile(seed, (len(beta), 1)) for seed in objective.rivals]
    if normals is not None:
        across = normals @ inverse
        along = solve(across @ normals.swapaxes(1, 2), across).swapaxes(1, 2)
        free = inverse - along @ across
        anchor = (times(normals, beta)[..., None] * normals).sum(axis=1)
        seeds = [seed + times(along, times(normals, beta - seed)) for seed in seeds]
    if objective.tamings:
        seeds += [anchor, *tamed(objective, anchor, normals)]
    proposals = [(seed, every) for seed in seeds]

    if len(k := np.flatnonzero(doubtful)):
        rows, eta, weight = objective.rows_at(beta[k])
        proposals += [((anchor + s * (beta - anchor))[k], k) for s in _STRETCHES]
        swaps = _swaps(rows, free[k], eta, weight * rows.quadratic(inverse[k]))
        proposals += [(beta[k[own]] + move, k[own]) for move, own in swaps]
    if normals is None:
        return proposals
    # Rounding in a nearly singular H must not move a start off its constraint.
    return [
        (b + (times(normals[k], beta[k] - b)[..., None] * normals[k]).sum(axis=1), k)
        for b, k in proposals
    ]


def _swaps(sample: Sample, free: Array, eta: Array, leverage: Array) -> list[tuple[Array, Array]]:
    """Moves that push out rows that weigh heavily in det H, or pull in rows that move cheaply."""
    mobility, moves = np.maximum(sample.quadratic(free), 1e-9), []
    push, pull = np.copysign(_PUSH, eta), np.clip(eta, -1.5, 1.5) - eta
    hold = np.where(mobility > 1, leverage * mobility, 0.0)
    ease = np.where((pull != 0) & (pull**2 < 2 * _MOST_COST * mobility), mobility, 0.0)
    for rank, shift, most in ((hold, push, _PUSHED), (ease, pull, _PULLED)):
        most = min(most, rank.shape[1])
        best = np.argpartition(-rank, most - 1, axis=1)[:, :most]
        k, j = np.nonzero(np.take_along_axis(rank, best, 1) > 0.3)
        row = best[k, j]
        direction = dot(free[k], sample.x[row][:, None, :])
        moves.append((direction * (shift[k, row] / mobility[k, row])[:, None], k))
    return moves
