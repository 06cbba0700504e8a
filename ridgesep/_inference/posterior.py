"""The posterior distribution of a linear combination, by Laplace's approximation.

At a level z of the combination, the log density is the constrained maximum of the penalized
likelihood, less ½ log det of its curvature in the free directions (Tierney and Kadane, 1986). Each
level costs a constrained fit, and under separation one tail is many times longer than the other.
So the log density and its slope are found at a few levels, all solved together; levels are added
until the tails are negligible and cubics join them well; and the cubics are integrated.

The approximation has one known failure. If the combination alone separates the outcomes completely,
then at high levels the intercept lies on a plateau, whose width its curvature overstates
exponentially. Only a strong prior keeps the posterior away from there, so each result is checked.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import trapezoid
from scipy.special import ndtr, ndtri

from .._messages import listing
from .._numerics.arrays import Array, blocks, diagonal, dot, invert
from .._numerics.objectives.objective import Objective
from .._numerics.solver.fits import Fits
from .._numerics.solver.newton import maximize
from .estimate import Estimate
from .memory import digest
from .profiler import Profiler

_REMEDY = "Fit ridge_logit with log_f=2, prior_or= or lam=."
SUMMARIES = ("mean", "median", "lower", "upper", "prob_positive")

# The first levels, in standard errors from the mode. Every second one is enough for a normal
# posterior, and is the start on data so large that a level costs more than a further round.
_FIRST = np.array([-6.2, -3.9, -2.3, -1.05, 0.0, 1.05, 2.3, 3.9, 6.2])
_LARGE = 20_000
# At the outermost levels the log density lies this far below log(α/2), counted from its top.
_DEPTH = 10.0
# How far a level's log density may miss the cubic through its two neighbours. The cubics that are
# used span half that distance, and so are about 16 times closer.
_MISS = 0.02
_MAX_ROUNDS = 30
# The step, in standard errors, over which the determinant's slope is taken.
_NUDGE = 1e-3
# Where each cubic is evaluated for the integral, as shares of its span.
_PIECES = np.arange(64) / 64
# A free direction with a standard deviation above this is integrated as a check. The ratio of that
# integral to Laplace's may vary by the given factor between the limits.
_WIDE, _DISTORTION = 3.0, 2.0


class _Levels(NamedTuple):
    """Constrained fits, with the log density and the derivatives of both in the level.

    ``freedom`` is the sum of the variances in the free directions.
    """

    z: Array
    height: Array
    slope: Array
    beta: Array
    tangent: Array
    freedom: Array


class _Distribution(NamedTuple):
    z: Array
    below: Array
    above: Array
    mean: float


def require_prior(estimate: Estimate) -> None:
    """Refuse, with the reason, a fit that has no posterior."""
    estimate.design.data.study.require("posterior()", "posterior")
    if estimate.tuning is None:
        raise ValueError(
            "posterior() needs a prior that was fixed beforehand, and Firth's penalty is made from "
            f"the data at hand. {_REMEDY}"
        )
    if not estimate.method.is_fixed:
        raise ValueError(
            "posterior() needs a prior that was fixed beforehand, and this penalty was tuned to "
            f"the data: {estimate.tuning.title}. {_REMEDY}"
        )
    if estimate.cone is not None:
        names = np.array(estimate.design.problem.names)
        raise ValueError(
            f"There is no posterior, since {listing(names[estimate.open(np.eye(len(names)))])} "
            "can separate the outcomes and no prior holds them. Give every separated term a "
            "prior, as log_f=2 does."
        )


def recall(
    profiler: Profiler, contrasts: Array, labels: Sequence[str], level: Array, alpha: float
) -> Array:
    """``_summarize``, through the memory that is saved with a result and checks it on loading."""
    memory = profiler.memory
    names = [digest(row, z) for row, z in zip(contrasts, level, strict=True)]
    keys = [[(f"posterior {kind}", float(alpha), name) for kind in SUMMARIES] for name in names]
    first = {name: k for k, name in enumerate(names)}
    new = [k for k in first.values() if keys[k][0] not in memory.known]
    with profiler.watch():
        table = _summarize(profiler.estimates, contrasts[new], level[new], alpha)
    wanted = [key for k in new for key in keys[k]]
    found = {key: (value, 0.0) for key, value in zip(wanted, table.ravel().tolist(), strict=True)}
    memory.learn("posterior", found, [f"{labels[k]} ({kind})" for k in new for kind in SUMMARIES])
    values = [(found.get(key) or memory.known[key])[0] for row in keys for key in row]
    return np.reshape(values, (-1, len(SUMMARIES)))


def _summarize(
    estimates: Sequence[Estimate], contrasts: Array, level: Array, alpha: float
) -> Array:
    """Each contrast's mean, median, limits and probability of lying above its ``level``.

    The posteriors of several estimates are mixed in equal shares. A row is NaN if a fit failed,
    or if the approximation is not to be trusted.
    """
    table = np.full((len(contrasts), len(SUMMARIES)), np.nan)
    if not all(estimate.converged for estimate in estimates):
        return table
    rows = np.arange(len(contrasts))
    with np.errstate(all="ignore"):
        for run in blocks(len(rows), len(_FIRST) * contrasts.shape[1] ** 2, 2**20):
            each = [
                _distributions(e.mixture.central, contrasts[rows[run]] @ e.mixture.basis, alpha)
                for e in estimates
            ]
            for row, parts in zip(rows[run], zip(*each, strict=True), strict=True):
                if all(part is not None for part in parts):
                    table[row] = _describe(parts, level[row], alpha)
    return table


def _distributions(fits: Fits, contrasts: Array, alpha: float) -> list[_Distribution | None]:
    """The posterior of each contrast under one fit, or ``None`` where it was not found."""
    norm = np.sqrt(dot(contrasts, contrasts))
    normals, mode = contrasts / norm[:, None], fits.maximum.beta[0]
    across = normals @ fits.covariance[0]
    variance = dot(across, normals)
    # Where the posterior is flat its curvature says nothing, so the first levels stay near.
    unit = np.minimum(np.sqrt(variance), 3.0)
    first = _FIRST[::2] if fits.objective.sample.x.size > _LARGE else _FIRST
    starts = {
        k: mode + np.outer(unit[k] * first, across[k] / variance[k]) for k in range(len(normals))
    }
    known: dict[int, _Levels] = {}
    found: list[_Distribution | None] = [None] * len(normals)
    for _ in range(_MAX_ROUNDS):
        owner = np.repeat(list(starts), [len(start) for start in starts.values()])
        new = _solve(fits.objective, np.vstack(list(starts.values())), normals[owner], unit[owner])
        for k in list(starts):
            del starts[k]
            levels = known[k] = _merge(known.get(k), new, owner == k)
            if not np.isfinite(levels.height + levels.slope).all():
                continue
            if len(more := _further_starts(levels, alpha)):
                starts[k] = more
                continue
            distribution = _integrate(levels, norm[k], alpha)
            marks = np.interp([alpha / 2, 0.5, 1 - alpha / 2], distribution.below, distribution.z)
            if _is_faithful(fits.objective, levels, normals[k], marks / norm[k]):
                found[k] = distribution
        if not starts:
            break
    return found


def _solve(objective: Objective, start: Array, normals: Array, unit: Array) -> _Levels:
    """The log density at the level at which each row of ``start`` lies."""
    which, exact = np.zeros(len(start), dtype=np.intp), np.ones(len(start), dtype=bool)
    top = maximize(objective, start, which=which, normals=normals[:, None, :])
    value, gradient, curvature = objective.evaluate(top.beta, which, exact)
    system = _bordered(curvature, normals)
    inverse = invert(system)
    tangent, freedom = inverse[:, :-1, -1], diagonal(inverse)[:, :-1].sum(axis=1)
    step = _NUDGE * unit
    ahead = objective.evaluate(top.beta + step[:, None] * tangent, which, exact).curvature
    here, there = np.linalg.slogdet(system)[1], np.linalg.slogdet(_bordered(ahead, normals))[1]
    height = np.where(np.isfinite(top.value), value - here / 2, np.nan)
    slope = dot(gradient, tangent) - (there - here) / (2 * step)
    return _Levels(dot(top.beta, normals), height, slope, top.beta, tangent, freedom)


def _bordered(curvature: Array, normals: Array) -> Array:
    """Matrices whose determinant is, but for its sign, that of the free directions' curvature."""
    count, p = normals.shape
    system = np.zeros((count, p + 1, p + 1))
    system[:, :p, :p] = curvature
    system[:, p, :p] = system[:, :p, p] = normals
    return system


def _merge(old: _Levels | None, new: _Levels, rows: Array) -> _Levels:
    fields = [field[rows] for field in new]
    if old is not None:
        fields = [np.concatenate(pair) for pair in zip(old, fields, strict=True)]
    order = np.argsort(fields[0])
    return _Levels(*(field[order] for field in fields))


def _further_starts(levels: _Levels, alpha: float) -> Array:
    """Coefficients to start from at the levels that are still needed."""
    z, slope, beta, tangent = levels.z, levels.slope, levels.beta, levels.tangent
    height = levels.height - levels.height.max()
    tail = np.log(alpha / 2)

    share = (z[1:-1] - z[:-2]) / (z[2:] - z[:-2])
    miss = np.abs(_cubic(levels, slice(None, -2), slice(2, None), share) - levels.height[1:-1])
    # Beyond the limits an error matters less, in proportion to the density there.
    near = np.maximum(np.maximum(height[:-2], height[2:]), height[1:-1])
    rough = miss * np.exp(np.minimum(near - tail, 0.0)) > _MISS
    split = np.append(rough, False) | np.append(False, rough)
    split &= np.maximum(height[:-1], height[1:]) > tail - _DEPTH
    left = np.flatnonzero(split)
    starts = [(beta[left] + beta[left + 1]) / 2]

    for end, outward in ((0, -1.0), (-1, 1.0)):
        if (excess := height[end] - (tail - _DEPTH)) > 0:
            # A concave log density falls at least as fast as it does at the end.
            fall, span = -outward * slope[end], z[-1] - z[0]
            distance = min((excess + 1) / fall, 4 * span) if fall > 0 else span
            shares = [1 / 3, 1.0] if distance > span / 4 else [1.0]
            starts.append(beta[end] + np.outer(shares, outward * distance * tangent[end]))
    return np.vstack(starts)


def _cubic(levels: _Levels, left: slice, right: slice, share: Array) -> Array:
    """The log density between pairs of levels, from its values and slopes at both."""
    width, low = levels.z[right] - levels.z[left], levels.height[left]
    rise = levels.height[right] - low
    first, last = width * levels.slope[left] - rise, width * levels.slope[right] - rise
    return low + share * (rise + (1 - share) * ((1 - share) * first - share * last))


def _integrate(levels: _Levels, norm: float, alpha: float) -> _Distribution:
    """The distribution of ``norm`` times the level. Each tail is summed from its own end."""
    # The cubics between negligible levels were never checked.
    counted = np.flatnonzero(levels.height - levels.height.max() > np.log(alpha / 2) - _DEPTH)
    levels = _Levels(*(field[counted[0] - 1 : counted[-1] + 2] for field in levels))
    z = norm * (levels.z[:-1] + np.outer(_PIECES, np.diff(levels.z))).T.ravel()
    height = _cubic(levels, slice(None, -1), slice(1, None), _PIECES[:, None]).T.ravel()
    density = np.exp((height[1:] + height[:-1]) / 2 - height.max())
    # The exact mass of a piece over which the log density is straight.
    half = np.clip(np.abs(np.diff(height)) / 2, 1e-8, 30.0)
    mass = density * np.diff(z) * np.sinh(half) / half
    mass /= mass.sum()
    below, above = np.append(0.0, mass.cumsum()), np.append(mass[::-1].cumsum()[::-1], 0.0)
    return _Distribution(z, below, above, float(mass @ (z[1:] + z[:-1]) / 2))


def _is_faithful(objective: Objective, levels: _Levels, normal: Array, marks: Array) -> bool:
    """Whether Laplace's error along the widest free direction is about the same at all marks."""
    first, last = np.searchsorted(levels.z, marks[[0, -1]])
    if np.abs(levels.freedom[max(first - 1, 0) : last + 1]).max() < _WIDE**2:
        return True
    count, p = len(marks), len(normal)
    which, normals = np.zeros(count, dtype=np.intp), np.tile(normal, (count, 1))
    start = np.column_stack([np.interp(marks, levels.z, column) for column in levels.beta.T])
    beta = maximize(objective, start, which=which, normals=normals[:, None, :]).beta
    top, _, curvature = objective.evaluate(beta, which, np.ones(count, dtype=bool))
    covariance = invert(_bordered(curvature, normals))[:, :p, :p]
    if not np.isfinite(covariance).all():
        return False
    variances, directions = np.linalg.eigh(covariance)
    ratios = []
    for k, deviation in enumerate(np.sqrt(variances[:, -1])):
        outward = np.geomspace(0.1 * min(deviation, 1.0), 20 * deviation, 30)
        steps = np.concatenate([-outward[::-1], outward])
        points = beta[k] + np.outer(steps, directions[k, :, -1])
        rough = np.zeros(len(steps), dtype=bool)
        density = np.exp(objective.evaluate(points, rough.astype(np.intp), rough).value - top[k])
        ratios.append(trapezoid(density, steps) / deviation)
    return bool(np.max(ratios) < _DISTORTION * np.min(ratios))


def _describe(parts: Sequence[_Distribution], level: float, alpha: float) -> list[float]:
    """The summary of an equal mixture."""
    z = np.unique(np.concatenate([part.z for part in parts]))
    below = sum(np.interp(z, part.z, part.below) for part in parts) / len(parts)
    above = sum(np.interp(z, part.z, part.above) for part in parts) / len(parts)
    # On this scale the distribution function is nearly straight.
    probit = np.clip(np.where(below < above, ndtri(below), -ndtri(above)), -40.0, 40.0)
    quantiles = np.interp(ndtri(alpha / 2) * np.array([0.0, 1.0, -1.0]), probit, z)
    mean = sum(part.mean for part in parts) / len(parts)
    return [mean, *quantiles, float(ndtr(-np.interp(level, z, probit)))]
