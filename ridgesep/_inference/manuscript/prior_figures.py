"""Measures how much of a result is due to its priors, and notes where that is most of it."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, expit, ndtr

from ..._common.notes import Note
from ..._numerics.arrays import Array, diagonal
from ..._numerics.solver.separation import Undecided
from ..fit import posterior
from ..fit.estimate import Estimate

# A prior all but decides an estimate when it supplies this share of the information.
_DOMINANT = 0.8
# It all but decides a test when it leaves no more than this probability on one side of no effect.
_ONE_SIDED = 0.05
# In docs/study.md, a binary exposure's intervals cover too rarely once the estimate lies this share
# of the way from the prior's centre to its 95% limit.
_STRAINED = 0.75
# If the standard error is below this share of that distance, the prior hardly moves the interval.
_FELT = 0.15
# The notes that are a reason to report a weaker prior too.
_ADVISING = ("prior decides limit", "prior in conflict", "prior strained")


class PriorFigures(NamedTuple):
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
    error: float


def prior_figures(estimates: Sequence[Estimate]) -> dict[int, PriorFigures]:
    """The figures of each column that has a prior, averaged over any imputed data sets."""
    tuning = estimates[0].tuning
    if tuning is None or not estimates[0].method.is_prior:
        return {}
    columns = np.flatnonzero(tuning.penalty.penalized)
    figures = np.mean([_figures(estimate, columns) for estimate in estimates], axis=0).tolist()
    return {j: PriorFigures(*row) for j, row in zip(columns.tolist(), figures, strict=True)}


def prior_notes(estimates: Sequence[Estimate]) -> list[Note]:
    failed = _failed_posteriors(estimates)
    if not (priors := prior_figures(estimates).items()):
        return failed
    problems = [estimate.design.problem for estimate in estimates]
    separated = np.zeros(len(problems[0].names), dtype=bool)
    with suppress(Undecided):
        separated |= np.any([problem.cone.open(problem.basis) for problem in problems], axis=0)
    far = [(j, abs(p.estimate - p.centre) / p.reach, p.error / p.reach) for j, p in priors]
    binary = estimates[0].design.gap > 0
    m = estimates[0].method.options.get("log_f")
    option = estimates[0].design.data.family.ratio.prior_option
    weaker = f"a wider {option}=" if m is None else f"the weaker log_f={min(m / 2, 1):g}"
    notes = [
        Note(
            "prior decides test",
            (j for j, p in priors if p.doubt <= _ONE_SIDED),
            share=1 - _ONE_SIDED,
        ),
        Note(
            "prior decides estimate",
            (j for j, p in priors if p.share >= _DOMINANT),
            share=_DOMINANT,
        ),
        Note(
            "prior decides limit",
            (j for j, p in priors if separated[j] and p.share < _DOMINANT),
        ),
        Note("prior in conflict", (j for j, off, _ in far if off > 1)),
        Note(
            "prior strained",
            (j for j, off, error in far if _STRAINED < off <= 1 and error > _FELT and binary[j]),
        ),
    ]
    notes = [note for note in notes if note.columns]
    # The advice is given once, and not where the prior is already too weak to give an estimate.
    advising = [note for note in notes if note.kind in _ADVISING]
    if advising and not failed:
        advising[-1].values["weaker"] = weaker
    return failed + notes


def _failed_posteriors(estimates: Sequence[Estimate]) -> list[Note]:
    """A note on the penalized coefficients whose posterior cannot be approximated, if any."""
    first = estimates[0]
    if first.tuning is None or not first.method.is_credible:
        return []
    columns = np.flatnonzero(first.tuning.penalty.penalized)
    if not len(columns) or not all(estimate.converged for estimate in estimates):
        return []
    table = posterior.quantile_table(estimates, np.eye(len(first.params))[columns])
    failed = columns[np.isnan(table).any(axis=(0, 2))]
    return [Note("posterior fails", failed)] if len(failed) else []


def _figures(estimate: Estimate, columns: Array) -> Array:
    """The fields of ``PriorFigures``, with a row for each of ``columns``."""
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
    params = estimate.params[columns]
    if estimate.method.is_credible:
        contrasts = np.eye(len(estimate.params))[columns]
        table = posterior.quantile_table([estimate], contrasts)
        params = (
            posterior.means(table)
            if estimate.method.point == "mean"
            else posterior.medians([estimate], contrasts, table)
        )
    error = np.sqrt(estimate.variance(np.eye(len(estimate.params))[columns]))
    unit = (diagonal(penalty.problem.basis) / diagonal(penalty.scale))[columns]
    return np.column_stack(
        [strength, centre * unit, reach * np.abs(unit), doubt, share, params, error]
    )


def describe_priors(estimate: Estimate) -> list[str]:
    """Each prior in full, so that two fits have the same priors if and only if these are equal."""
    if estimate.tuning is None or not estimate.method.is_prior:
        return []
    penalty, lam = estimate.tuning.penalty, estimate.tuning.lam
    symbol = "lambda" if penalty.family == "normal" else "m"
    return [
        f"{penalty.problem.names[j]}: {penalty.family}, {symbol} {lam * penalty.weight[j]:.8g}"
        + ("" if penalty.centre is None else f", median {np.exp(penalty.centre[j]):.8g}")
        for j in np.flatnonzero(penalty.penalized)
    ]
