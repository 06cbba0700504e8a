"""Posterior means and medians, from a few quantiles.

The profile search finds any quantile of a posterior, as the point where r* reaches a normal deviate
(see ``_numerics/profile/posterior_root.py``). A mean is the average of the quantile function over a
standard normal deviate, and a five-point Gauss rule gives that. So seven quantiles, which include
the 95% limits, serve everything.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..._common.long_work import warning_if_long
from ..._common.messages import counted, listing
from ..._numerics.arrays import Array, nan_unless_finite
from ..._numerics.profile import search
from .estimate import Estimate
from .number_cache import digest

UNTRUSTED = (
    "The approximation to the posterior of {terms} fails, so its values are NaN. That happens "
    "where a weak prior meets complete separation. Use a stronger prior, such as log_f=2, or the "
    "mode."
)
# A mean is the average of the quantiles over a standard normal r*, by this Gauss rule.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
# Between the 95% limits, Laplace's error along a plateau may vary by this factor.
_CHECKED, _DISTORTION = -float(ndtri(0.025)), 2.0
_DEVIATES = np.array([0.0, _NODES[3], _CHECKED, _NODES[4]])
# The columns of ``quantile_table``.
_AT_NODES, _MEDIAN, LIMITS = [0, 2, 3, 4, 6], 3, [1, 5]


def require_prior(estimate: Estimate, what: str) -> None:
    """Refuse, with the reason, a fit that has no posterior."""
    estimate.design.data.require(what, "posterior")
    family = estimate.design.data.family
    remedy = f"Fit {family.ridge_model} with log_f=2, {family.ratio.prior_option}= or lam=."
    if estimate.tuning is None:
        raise ValueError(
            f"{what} needs a prior that was fixed beforehand, and Firth's penalty is made from "
            f"the data at hand. {remedy}"
        )
    if not estimate.method.is_fixed:
        raise ValueError(
            f"{what} needs a prior that was fixed beforehand, and this penalty was tuned to "
            f"the data: {estimate.tuning.title}. {remedy}"
        )
    if estimate.cone is not None:
        names = np.array(estimate.design.problem.names)
        raise ValueError(
            f"There is no posterior, since {listing(names[estimate.open(np.eye(len(names)))])} "
            "can separate the outcomes and no prior holds them. Give every separated term a "
            "prior, as log_f=2 does."
        )


def as_posterior(estimate: Estimate, point: str) -> Estimate:
    method, mixture = (
        replace(estimate.method, point=point),
        replace(estimate.mixture, posterior=True),
    )
    return replace(estimate, method=method, mixture=mixture)


def quantile_table(
    estimates: Sequence[Estimate], contrasts: Array, names: Sequence[str] = ()
) -> Array:
    """The seven quantiles, with shape (data sets, quantities, 7).

    If one cannot be trusted, all seven are NaN.
    """
    names, tables = names or list(map(digest, contrasts)), []

    for k, estimate in enumerate(estimates):
        known, own = estimate.mixture.known, contrasts
        if contrasts.dtype == object or contrasts.ndim == 3:
            own = contrasts[:, k : k + 1]
        if new := list({name: j for j, name in enumerate(names) if name not in known}.values()):
            with warning_if_long(
                f"This needs the posterior of {counted(len(new), 'value')}",
                "Ask for fewer terms or rows. Without estimate=, fitted values need no search.",
            ):
                found = _quantiles(estimate, own[new])
            known.update(zip((names[j] for j in new), found, strict=True))
        tables.append([known[name] for name in names])
    return np.reshape(tables, (len(estimates), len(names), 7))


def _quantiles(estimate: Estimate, contrasts: Array) -> Array:
    mixture, curved = estimate.mixture, contrasts.dtype == object
    table = np.zeros((len(contrasts), 7))
    rows = np.flatnonzero(curved | contrasts.reshape(len(contrasts), -1).astype(bool).any(axis=1))
    found, distortion = search.quantiles(
        mixture, np.vstack([-contrasts[rows], contrasts[rows]]), _DEVIATES, _CHECKED
    )
    low, high = np.split(found, 2)
    table[rows] = np.column_stack([-low[:, :0:-1], (high[:, 0] - low[:, 0]) / 2, high[:, 1:]])
    ends = np.vstack([np.ones(len(rows)), *np.split(distortion, 2)])
    table[rows[~(ends.max(axis=0) < _DISTORTION * ends.min(axis=0))]] = np.nan
    if curved and _may_have_a_plateau(estimate):  # Judged by the contrast that is its tangent.
        tangents = np.vstack(
            [f.unsigned(mixture.central.maximum.beta, False)[1] for f in contrasts[:, 0]]
        )
        linear = _quantiles(estimate, tangents @ np.linalg.inv(mixture.basis))
        table = nan_unless_finite(table, linear)
    return np.where(np.isfinite(table).all(axis=1, keepdims=True), table, np.nan)


def _may_have_a_plateau(estimate: Estimate) -> bool:
    """Whether the posterior is wide enough that Laplace's approximation needs its check."""
    return bool(np.trace(estimate.mixture.central.covariance[0]) > 1)


def means(table: Array, scale: Callable[[Array], Array] = np.asarray) -> Array:
    """The posterior means, averaged over the data sets.

    ``scale`` maps the search's scale to the one on which the mean is wanted.
    """
    return (scale(table[..., _AT_NODES]) @ _WEIGHTS).mean(axis=0) / _WEIGHTS.sum()


def medians(estimates: Sequence[Estimate], contrasts: Array, table: Array) -> Array:
    found = table[..., _MEDIAN].mean(axis=0)
    if len(estimates) > 1:
        rows = np.flatnonzero(np.isfinite(found) & np.ptp(table, axis=(0, 2)).astype(bool))
        found[rows] = search.limits([e.mixture for e in estimates], contrasts[rows], 1.0)[0]
    return found
