"""The search for the highest of Firth's maxima.

Firth's objective is not concave. By the Cauchy-Binet formula, det H is a sum over all sets of p
rows, and each set's term is large only while all of its rows have weight. So different sets can
each hold up a local maximum. That happens under heavy separation, and with an outlying row, which
adds much to det H as long as its covariate's coefficient stays near 0.

A maximum that is in doubt is therefore challenged from starts that swap rows in and out of that
set. One kind of start pushes a row that has much leverage out to an extreme predictor, and the
other pulls an extreme row back in.

The constants were chosen on data from the paper's hardest scenario. ``benchmarks/convergence.py``
and ``maxima.py`` check them on other data. Where the problems differ in their counts, ``which``
says to which of them each maximum belongs.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array, blocks, dot, invert, solve, times
from ..objectives.firth import Firth
from ..objectives.objective import Objective
from ..objectives.penalties import Prior
from ..rows.sample import Counts, Sample
from .far_rows import lightened
from .newton import TIGHT, Maximum, maximize
from .steps import Constraints, Point
from .surfaces import Surfaces

_PULLED, _PUSHED = 2, 10
_PUSH = 11.0
_STRETCHES = (0.0, 3.0)
_MOST_COST = 20.0
_RUNNER_UP = 1.0
CLEAR_GAIN = 1e-5
# A climb is back at a known maximum if its next step ends within so many logits of it in every row,
# and leaves at most this share of the distance.
_BACK, _CLOSING = 1.0, 0.5
_WEAK_PENALTIES = np.array([1e-3, 1e-2, 1e-1])


def improve(
    objective: Objective, found: Maximum, normals: Constraints = None, which: Array | None = None
) -> tuple[Array, Array, Array]:
    """Replace in place each maximum that another start beats.

    Returns all maxima met, their values, and the row of ``found`` that each competed with.

    The search goes on from every new best maximum, and once from a close runner-up, since the
    highest maximum may be a neighbour of that one only.
    """
    met = [(found.beta.copy(), found.value.copy(), np.arange(len(found.value)))]
    if not isinstance(objective, Firth):
        return met[0]

    def held(rows: Array) -> Constraints:
        return None if normals is None else normals[rows]

    which = np.zeros(len(found.value), dtype=np.intp) if which is None else which
    rows = np.flatnonzero(np.isfinite(found.value))
    base, margin = found.beta[rows], _RUNNER_UP
    while len(rows):
        planes = held(rows)
        planes = planes.normals(base) if isinstance(planes, Surfaces) else planes
        starts, owner = propose(objective, base, planes, which[rows])
        if not len(owner):
            break
        own = rows[owner]
        back = _returning(objective, found.beta[own], found.value[own])
        rival = maximize(
            objective, starts, which=which[own], normals=held(own), tol=1e-6, needless=back
        )
        met.append((rival.beta, rival.value, own))
        gain = rival.value - found.value[rows[owner]]
        ranked = np.argsort(-gain)
        ranked = ranked[(np.abs(gain[ranked]) > 1e-5) & (gain[ranked] > -margin)]
        best = ranked[np.unique(owner[ranked], return_index=True)[1]]
        rows, base, higher, margin = rows[owner[best]], rival.beta[best], gain[best] > 0, 0.0
        if higher.any():
            own = rows[higher]
            better = maximize(
                objective, base[higher], which=which[own], normals=held(own), tol=TIGHT, exact=True
            )
            real = better.value > found.value[rows[higher]] + 1e-7
            found.put(rows[higher][real], better, real)
            stuck = np.flatnonzero(higher)[~real]
            rows, base = np.delete(rows, stuck), np.delete(base, stuck, axis=0)
    beta, value, row = map(np.concatenate, zip(*met, strict=True))
    return beta, value, row


def _returning(
    objective: Firth, beta: Array, value: Array
) -> Callable[[Array, Point], Array] | None:
    """A test of whether each climb is on its way back to its row of ``beta``, a known maximum.

    Nearly all are, and their last steps are most of the cost of many refits. A single fit can
    afford to follow every climb to its end, and gets no test.
    """
    if objective.counts.trials.ndim == 1:
        return None

    def test(rows: Array, here: Point) -> Array:
        found, apart = here.value < value[rows], here.beta - beta[rows]
        for run in objective.runs(len(rows), full=False):
            now = np.abs(objective.sample.linear(apart[run])).max(axis=1)
            then = np.abs(objective.sample.linear(apart[run] + here.step[run])).max(axis=1)
            found[run] &= then < np.minimum(_BACK, _CLOSING * now)
        return found

    return test


def contested(objective: Firth, beta: Array, normals: Array | None, which: Array) -> Array:
    """For which rows of ``beta`` other starts would be tried."""
    found = _has_rivals(objective, which)
    rest = np.flatnonzero(~found)
    held = None if normals is None else normals[rest]
    found[rest] = _in_doubt(objective, beta[rest], held, which[rest])
    return found


def _has_rivals(objective: Firth, which: Array) -> Array:
    if not objective.rivals:
        return np.zeros(len(which), dtype=bool)
    return np.isfinite(_rivals_of(objective, which)[0][:, 0])


def _rivals_of(objective: Firth, which: Array) -> list[Array]:
    """A rival is one vector, or a row for each problem with NaN for those that have fewer."""
    return [
        rival[which] if rival.ndim == 2 else np.tile(rival, (len(which), 1))
        for rival in objective.rivals
    ]


def _only(objective: Firth, which: Array) -> Firth:
    """The objective whose problem k is problem ``which[k]`` of this one."""
    counts = Counts(*objective.counts.pick(which, slice(None)))
    likelihood = replace(objective.likelihood, counts=counts)
    return replace(objective, likelihood=likelihood, rivals=tuple(_rivals_of(objective, which)))


def _in_doubt(objective: Firth, beta: Array, normals: Array | None, which: Array) -> Array:
    """Which maxima are in doubt.

    With outlying rows all are, since the curvature does not show those.
    """
    if objective.tamings:
        return np.ones(len(beta), dtype=bool)
    with np.errstate(all="ignore"):
        return objective.in_doubt(beta, normals, which)


def higher_far_out(objective: Firth, found: Maximum) -> Array | None:
    """A maximum above ``found`` that is reached from weak ridge fits, as one row, if there is one.

    Under complete separation the highest can lie far along the separating direction, too many
    swaps away. The columns must be orthonormal, so that the fits depend on no unit or origin.
    """
    beta, value = best_far_out(objective, found, np.zeros(1, dtype=np.intp))
    return beta if value[0] > found.value[0] + CLEAR_GAIN else None


def best_far_out(objective: Firth, found: Maximum, which: Array) -> tuple[Array, Array]:
    """For some of the problems, the highest maximum that weak ridge fits lead to, and its value."""
    k, p, count = len(which), found.beta.shape[1], len(_WEAK_PENALTIES)
    own = which.repeat(count)
    each = _only(objective, own)
    ridge = Prior(each.likelihood, np.tile(_WEAK_PENALTIES, k), np.ones(p), objective.origin)
    starts = maximize(ridge, found.beta[own], tol=1e-2).beta
    back = _returning(each, found.beta[own], found.value[own])
    rival = maximize(each, starts, tol=1e-6, needless=back)
    value = np.nan_to_num(rival.value, nan=-np.inf)
    best = count * np.arange(k) + value.reshape(k, count).argmax(axis=1)
    return rival.beta[best], rival.value[best]


def propose(
    objective: Firth, beta: Array, normals: Array | None, which: Array
) -> tuple[Array, Array]:
    """Starts that may lead to a higher maximum than a row of ``beta``, and the row of each."""
    starts, owners = [beta[:0]], [np.zeros(0, dtype=np.intp)]
    with np.errstate(all="ignore"):
        doubtful = _in_doubt(objective, beta, normals, which)
        rows = np.flatnonzero(doubtful | _has_rivals(objective, which))
        for run in blocks(len(rows), len(objective.sample.x) + beta.shape[1] ** 2, 2**21):
            k = rows[run]
            held = None if normals is None else normals[k]
            for start, owner in _proposals(_only(objective, which[k]), beta[k], held, doubtful[k]):
                starts.append(start)
                owners.append(k[owner])
    return np.concatenate(starts), np.concatenate(owners)


def tamed(objective: Firth, start: Array, normals: Array | None = None) -> list[Array]:
    """The maxima when outlying rows hardly count, under each of the objective's ``tamings``."""
    found = []
    for weights in objective.tamings:
        lighter = replace(objective.likelihood, counts=lightened(objective.counts, weights))
        without_outliers = replace(objective, likelihood=lighter)
        found.append(maximize(without_outliers, start, normals=normals, tol=1e-4).beta)
    return found


def _proposals(
    objective: Firth, beta: Array, normals: Array | None, doubtful: Array
) -> list[tuple[Array, Array]]:
    """Other starts for the maxima in ``beta``, whose row k belongs to problem k.

    Returns pairs of some starts and the rows of ``beta`` that they challenge.
    """
    every = np.arange(len(beta))
    inverse = invert(objective.likelihood.at(beta).curvature)
    free, anchor = inverse, np.tile(objective.origin, (len(beta), 1))
    seeds = list(objective.rivals)
    if normals is not None:
        across = normals @ inverse
        along = solve(across @ normals.swapaxes(1, 2), across).swapaxes(1, 2)
        free = inverse - along @ across
        anchor += (times(normals, beta - anchor)[..., None] * normals).sum(axis=1)
        seeds = [seed + times(along, times(normals, beta - seed)) for seed in seeds]
    present = [np.isfinite(rival[:, 0]) for rival in objective.rivals]
    proposals = [(seed[own], every[own]) for seed, own in zip(seeds, present, strict=True)]
    if objective.tamings:
        proposals += [(seed, every) for seed in (anchor, *tamed(objective, anchor, normals))]

    if len(k := np.flatnonzero(doubtful)):
        in_doubt = _only(objective, k)
        rows, eta, weight = in_doubt.rows_at(beta[k])
        proposals += [((anchor + s * (beta - anchor))[k], k) for s in _STRETCHES]
        leverage = weight * rows.quadratic(inverse[k])
        swaps = _swaps(rows, free[k], eta, leverage, in_doubt.counts.trials == 0)
        proposals += [(beta[k[own]] + move, k[own]) for move, own in swaps]
    if normals is None:
        return proposals
    # Rounding in a nearly singular H must not move a start off its constraint.
    return [
        (b + (times(normals[k], beta[k] - b)[..., None] * normals[k]).sum(axis=1), k)
        for b, k in proposals
    ]


def _swaps(
    sample: Sample, free: Array, eta: Array, leverage: Array, absent: Array
) -> list[tuple[Array, Array]]:
    """Moves that push out rows that weigh heavily in det H, or pull in rows that move cheaply."""
    mobility, moves = np.maximum(sample.quadratic(free), 1e-9), []
    push, pull = np.copysign(_PUSH, eta), np.clip(eta, -1.5, 1.5) - eta
    hold = np.where(mobility > 1, leverage * mobility, 0.0)
    ease = np.where((pull != 0) & (pull**2 < 2 * _MOST_COST * mobility), mobility, 0.0)
    ease = np.where(absent, 0.0, ease)
    for rank, shift, most in ((hold, push, _PUSHED), (ease, pull, _PULLED)):
        most = min(most, rank.shape[1])
        best = np.argpartition(-rank, most - 1, axis=1)[:, :most]
        k, j = np.nonzero(np.take_along_axis(rank, best, 1) > 0.3)
        row = best[k, j]
        direction = dot(free[k], sample.x[row][:, None, :])
        moves.append((direction * (shift[k, row] / mobility[k, row])[:, None], k))
    return moves
