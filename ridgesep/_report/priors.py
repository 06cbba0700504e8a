"""What a summary says about priors: which they are, and how much of a result is theirs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, expit, ndtr

from .._inference.estimate import Estimate
from .._messages import listing
from .._numerics.arrays import Array, diagonal
from .._tuning.prior import NAMES
from . import numbers
from .formats import Table

# A prior all but decides an estimate when it supplies this share of the information,
_DOMINANT = 0.8
# and a test when it leaves no more than this probability on one side of an odds ratio of 1.
_ONE_SIDED = 0.05

_POSTERIOR = "For posterior means and credible intervals, which these are not, call posterior()."
_DECIDES_TEST = (
    "The prior alone all but decides the test of {}: before any data, it puts "
    f"{1 - _ONE_SIDED:.0%} or more on one side of an odds ratio of 1. Such a p-value does not "
    "measure this study's evidence."
)
_DECIDES_ESTIMATE = (
    "The prior alone all but decides the estimate and interval of {}: it supplies "
    f"{_DOMINANT:.0%} or more of the information."
)
_DECIDES_LIMIT = (
    "The data put no bound on {} in at least one direction, so that limit is the prior's doing, "
    "and the estimate moves with it."
)
_CONFLICT = (
    "The estimate of {} lies outside its prior's 95% interval, so data and prior disagree. Check "
    "the unit, and report a wider prior beside this one."
)


class _Prior(NamedTuple):
    """One coefficient's prior, on the data's own scale.

    ``strength`` is λ or m, ``reach`` the half-width of the 95% interval, and ``doubt`` the
    probability on the side of 0 that the centre is not on. ``share`` is the prior's curvature at
    the estimate, as a share of the estimate's precision.
    """

    strength: float
    centre: float
    reach: float
    doubt: float
    share: float
    estimate: float


def section(estimates: Sequence[Estimate], names: Sequence[str]) -> tuple[list[Table], list[str]]:
    """The table of priors and the notes on them; nothing for a fit that was given no prior.

    For pooled fits the figures are means over the imputed data sets.
    """
    tuning = estimates[0].tuning
    if tuning is None or estimates[0].rule not in NAMES:
        return [], []
    columns = np.flatnonzero(tuning.penalty.penalized)
    figures = np.mean([_figures(estimate, columns) for estimate in estimates], axis=0)
    priors = {j: _Prior(*row) for j, row in zip(columns.tolist(), figures.tolist(), strict=True)}
    rows = [[names[j], *_cells(prior, tuning.penalty.family)] for j, prior in priors.items()]
    header = ["", "family", "median OR", "95% from", "95% to", "share of information"]
    table = Table(header, rows, "Priors, for the odds ratio per unit of each column")
    problems = [estimate.design.problem for estimate in estimates]
    separated = np.any([problem.cone.open(problem.basis) for problem in problems], axis=0)
    chosen = {
        _DECIDES_TEST: [j for j, p in priors.items() if p.doubt <= _ONE_SIDED],
        _DECIDES_ESTIMATE: [j for j, p in priors.items() if p.share >= _DOMINANT],
        _DECIDES_LIMIT: [j for j, p in priors.items() if separated[j] and p.share < _DOMINANT],
        _CONFLICT: [j for j, p in priors.items() if abs(p.estimate - p.centre) > p.reach],
    }
    notes = [text.format(listing(names[j] for j in js)) for text, js in chosen.items() if js]
    offered = all(e.cone is None and e.design.data.survey is None for e in estimates)
    return [table], notes + [_POSTERIOR] * offered


def _figures(estimate: Estimate, columns: Array) -> Array:
    """The fields of ``_Prior``, with a row for each of ``columns``."""
    assert estimate.tuning is not None
    penalty, lam = estimate.tuning.penalty, estimate.tuning.lam
    strength, reach = lam * penalty.weight[columns], penalty.reach(lam)[columns]
    centre = np.zeros(len(columns)) if penalty.centre is None else penalty.centre[columns]
    if penalty.family == "normal":
        doubt = ndtr(-np.abs(centre) * np.sqrt(strength))
    else:
        doubt = betainc(strength / 2, strength / 2, expit(-np.abs(centre)))
    central = estimate.mixture.central
    share = (penalty.precision(central)[0] * diagonal(central.covariance[0]))[columns]
    unit = (diagonal(penalty.problem.basis) / diagonal(penalty.scale))[columns]
    return np.column_stack(
        [strength, centre * unit, reach * np.abs(unit), doubt, share, estimate.params[columns]]
    )


def _cells(prior: _Prior, family: str) -> list[str]:
    logs = [prior.centre + side * prior.reach for side in (0, -1, 1)]
    # An interval that ends at 1 must not read as 1.00000.
    logs = [0.0 if abs(value) < 1e-9 * prior.reach else value for value in logs]
    m = f"{prior.strength:.3g}"
    return [
        "normal" if family == "normal" else f"log-F({m}, {m})",
        *(numbers.odds_ratio(value, *logs) for value in logs),
        "NaN" if np.isnan(prior.share) else f"{prior.share:.0%}",
    ]


def describe(estimate: Estimate) -> list[str]:
    """Each prior in full, so that two fits have the same priors if and only if these are equal."""
    if estimate.tuning is None or estimate.rule not in NAMES:
        return []
    penalty, lam = estimate.tuning.penalty, estimate.tuning.lam
    symbol = "lambda" if penalty.family == "normal" else "m"
    return [
        f"{penalty.problem.names[j]}: {penalty.family}, {symbol} {lam * penalty.weight[j]:.8g}"
        + ("" if penalty.centre is None else f", median OR {np.exp(penalty.centre[j]):.8g}")
        for j in np.flatnonzero(penalty.penalized)
    ]
