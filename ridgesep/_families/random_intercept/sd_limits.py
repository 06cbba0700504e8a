"""The confidence limits of σ, for one fit or for the fits to several imputed data sets.

The upper limit is that of σ's profile. But the prior is 0 at σ = 0, so that profile would claim
that clusters differ whatever the data. The lower limit is therefore the lesser of those with and
without σ's prior, and is 0 if the data allow that. Any penalty on the coefficients stays in both.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import ndtr, ndtri

from ..._numerics.arrays import Array
from ..._numerics.objectives.objective import Objective, Penalized
from ..._numerics.profile import search
from ..._numerics.profile.mixture import Mixture
from ..._numerics.profile.track import TAIL
from ..._numerics.solver.fits import Fits, fit
from ..._numerics.solver.newton import Maximum, maximize
from .marginal_likelihood import Marginal, log_prior

# A smaller estimate is where the solver stopped on its way to 0.
_ZERO = 1e-5
# Without its prior σ may run off to infinity. Its profile is then followed through these values.
_LADDER = (32.0, 64.0, 128.0, 256.0)
# The decrement at which a rough fit stops, and a margin far beyond the error of its deviance.
_ROUGH, _MARGIN = 0.5, 2.0


def estimate_of(fits: Fits) -> float:
    sd = abs(float(fits.maximum.beta[0, -1]))
    if not np.isfinite(fits.maximum.value[0]):
        return np.nan
    return sd if sd > _ZERO else 0.0


def upper_limit(each: Sequence[Fits], alpha: float) -> float:
    return _limit([_for_profiling(fits) for fits in each], 1.0, alpha)


def lower_limit(each: Sequence[Fits], alpha: float) -> float:
    has_prior = marginal_of(each[0].objective).prior is not None
    plain = [_for_profiling(_without_prior(fits) if has_prior else fits) for fits in each]
    if not all(_clearly_above_zero(mixture.central, alpha) for mixture in plain):
        if np.isnan(at_zero := _below(plain, 0.0)):
            return np.nan
        if at_zero >= alpha / 2:
            return 0.0
    if not has_prior:
        return _limit(plain, -1.0, alpha)
    # One point of the second profile shows whether its limit is the lesser, and needs a search.
    first, second = plain, [_for_profiling(fits) for fits in each]
    if any(estimate_of(mixture.central) >= _LADDER[0] for mixture in plain):
        first, second = second, first
    limit = _limit(first, -1.0, alpha)
    if np.isnan(limit):
        return np.nan
    if len(each) == 1 and first is plain:
        tail = _below_with_prior(each[0], plain[0].central, limit, alpha)
    elif np.isnan(tail := _below(second, limit)):
        return np.nan
    return limit if tail <= alpha / 2 else _limit(second, -1.0, alpha)


def _clearly_above_zero(plain: Fits, alpha: float) -> bool:
    """Whether a rough fit at σ = 0 already lies far outside the interval, as it often does."""
    if plain.contested or not np.isfinite(plain.maximum.value[0]):
        return False
    start = plain.maximum.beta.copy()
    start[0, -1] = 0.0
    found = maximize(plain.objective, start, normals=np.eye(start.shape[1])[None, -1:], tol=_ROUGH)
    deviance = 2 * (plain.maximum.value[0] - found.value[0])
    return bool(deviance > ndtri(alpha / 2) ** 2 + _MARGIN)


def _below_with_prior(fits: Fits, plain: Fits, limit: float, alpha: float) -> float:
    """As ``_below``, at the lower ``limit`` of the ``plain`` fit, which lacks σ's prior.

    That needs no fit, since the two profiles differ by just the log prior.
    """
    prior = log_prior(marginal_of(fits.objective).prior, np.array([limit]))[0][0]
    value = plain.maximum.value[0] - ndtri(alpha / 2) ** 2 / 2 + prior
    root = np.sqrt(2 * max(fits.maximum.value[0] - value, 0.0))
    return float(ndtr(np.copysign(root, limit - estimate_of(fits))))


def marginal_of(objective: Objective) -> Marginal:
    assert isinstance(objective, Penalized) and isinstance(objective.likelihood, Marginal)
    return objective.likelihood


def _with(objective: Objective, likelihood: Marginal) -> Objective:
    assert isinstance(objective, Penalized)
    return replace(objective, likelihood=likelihood)


def _one_sided(objective: Objective) -> Objective:
    return _with(objective, replace(marginal_of(objective), one_sided=True))


def _for_profiling(fits: Fits) -> Mixture:
    """The fit with a positive σ, as a mixture whose contrasts are of the fit's own parameters."""
    beta = fits.maximum.beta.copy()
    beta[:, -1] = np.abs(beta[:, -1])
    own = replace(
        fits, objective=_one_sided(fits.objective), maximum=replace(fits.maximum, beta=beta)
    )
    return Mixture(own, np.eye(beta.shape[1]))


def _limit(mixtures: Sequence[Mixture], side: float, alpha: float) -> float:
    return side * float(search.limits(mixtures, side * mixtures[0].basis[-1:], alpha)[0][0])


def _below(mixtures: Sequence[Mixture], sd: float) -> float:
    """The profile's distribution function at this value of σ."""
    if not all(np.isfinite(mixture.central.maximum.value[0]) for mixture in mixtures):
        return np.nan
    tail = search.tails(mixtures, mixtures[0].basis[-1:], np.array([sd]))[0]
    return 1 - float(search.above(tail)[0])


def _without_prior(fits: Fits) -> Fits:
    objective = _with(fits.objective, replace(marginal_of(fits.objective), prior=None))
    found = maximize(
        objective,
        fits.maximum.beta,
        tol=TAIL,
        exact=True,
        needless=lambda _, here: np.abs(here.beta[:, -1]) > _LADDER[0],
    )
    if np.isnan(found.value[0]):
        found = _far_out(objective, fits.maximum.beta)
    elif fits.contested:
        return fit(objective, found.beta, exact=True)
    return Fits(objective, found, fits.weight)


def _far_out(objective: Objective, start: Array) -> Maximum:
    """The top of a profile that still rises at a large σ, as when each cluster has one outcome.

    If it rises for ever, it is a smooth function of 1/σ, and its bound is found by extrapolating
    to 0. The result then stands at the last value of σ, but has that bound as its value.
    """
    held, normals = _one_sided(objective), np.eye(start.shape[1])[None, -1:]
    beta, tangent = start.copy(), np.zeros_like(start)
    values = []
    for sd in _LADDER:
        beta = beta + tangent * (sd - beta[0, -1])
        beta[0, -1] = sd
        found = maximize(held, beta, normals=normals, exact=True)
        if not found.slope[0] > 0:
            return maximize(objective, found.beta, exact=True)
        beta, tangent = found.beta, found.tangent
        values.append(found.value[0])
    bound = polynomial.polyfit(1 / np.array(_LADDER), values, len(values) - 1)[0]
    return replace(found, value=np.array([max(bound, values[-1])]))
