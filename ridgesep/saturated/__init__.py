"""Closed forms for ridge logistic regression on a K × 2 table.

These are the formulas in the supplement of Šinkovec, Geroldinger, Heinze and Blagus (2020). They
take one Newton step from probabilities of ½, so they approximate the ridge fit and do not equal it.

The question they answer is whether the best penalty is 0, finite or infinite. Floating point cannot
settle that: a criterion can have several minima, and its slope can vanish exactly at either end.
But each probability is a ratio of polynomials in λ with integer coefficients, and so is the slope
of each criterion. We therefore compute in Python's integers and isolate the roots of the slope with
Descartes' rule of signs, which misses none.
"""

import math
from decimal import Decimal
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _checks, _criteria, _polynomials

__all__ = ["criterion", "optimal_lambda", "probabilities"]

_TIE = Decimal("1e-45")


def probabilities(
    table: ArrayLike, lam: ArrayLike, *, coding: Literal["cell", "reference"] = "cell"
) -> NDArray[np.float64]:
    """Return the penalized event probability of each category.

    This is the supplement's one-step approximation, not the exact ridge fit. A category with
    ``e`` events among ``m`` subjects gets ``(e + 4 lam c) / (m + 4 lam)``, where ``c`` is ½ under
    cell coding and the reference category's probability under reference coding.

    Parameters
    ----------
    table : array_like of shape (K, 2)
        Counts, one row per category: non-events first, events second.
    lam : float or array_like
        The penalty is ``lam / 2`` times the sum of squared, unstandardized coefficients.
        0 and ``inf`` give the limits, which exist even for an empty category.
    coding : {"cell", "reference"}, default "cell"
        ``"cell"`` has one penalized coefficient per category and no intercept. ``"reference"``
        has an unpenalized intercept and penalizes each category's contrast with the last row.

    Returns
    -------
    ndarray of shape ``np.shape(lam) + (K,)``

    Raises
    ------
    ValueError
        If the table does not hold counts, a penalty is negative or NaN, or `coding` is unknown.

    Examples
    --------
    >>> probabilities([[3, 1], [0, 4]], 0.25)
    array([0.3, 0.9])
    """
    _checks.check_choice("coding", coding, ("cell", "reference"))
    counts, lams = _checks.as_table("table", table), _checks.as_penalties(lam)
    ratios = _criteria.fitted(counts, coding, outcome=1)
    pairs = (_criteria.evaluate(ratio, value) for value in lams.flat for ratio in ratios)
    return np.array([top / bottom for top, bottom in pairs]).reshape(*lams.shape, len(counts))


def criterion(
    table: ArrayLike,
    lam: ArrayLike,
    *,
    tuning: Literal["D", "E"] = "D",
    coding: Literal["cell", "reference"] = "cell",
    validation: ArrayLike | None = None,
) -> float | NDArray[np.float64]:
    """Return the leave-one-out or validation loss at a penalty.

    The predictions are the supplement's one-step approximation, not the exact ridge fit.

    Parameters
    ----------
    table : array_like of shape (K, 2)
        Counts, one row per category: non-events first, events second.
    lam : float or array_like
        The penalty, as in `probabilities`. 0 and ``inf`` give the limits.
    tuning : {"D", "E"}, default "D"
        With ``q`` the probability predicted for a subject's own outcome, ``"D"`` is the deviance,
        the sum of ``-2 log(q)``, and ``"E"`` is the squared error, the mean of ``(1 - q)**2``.
    coding : {"cell", "reference"}, default "cell"
        As in `probabilities`.
    validation : array_like of shape (K, 2), optional
        Counts to predict from the whole of `table`. By default each subject of `table` is
        predicted from all the others.

    Returns
    -------
    float or ndarray
        Shaped like `lam`. The deviance is ``inf`` where an observed outcome has probability 0.

    Raises
    ------
    ValueError
        If a table, penalty or option is invalid, or no subject is left to estimate the intercept.

    Examples
    --------
    >>> criterion([[2, 2]], float("inf"), tuning="E")
    0.25
    """
    _checks.check_choice("tuning", tuning, ("D", "E"))
    lams = _checks.as_penalties(lam)
    predictions = _criteria.held_out(table, coding, validation)
    losses = np.array([float(_criteria.loss(predictions, tuning, value)) for value in lams.flat])
    return losses.reshape(lams.shape) if lams.ndim else float(losses[0])


def optimal_lambda(
    table: ArrayLike,
    *,
    tuning: Literal["D", "E"] = "D",
    coding: Literal["cell", "reference"] = "cell",
    validation: ArrayLike | None = None,
) -> float:
    """Return the penalty in [0, inf] at which `criterion` is least.

    The optimum is that of the supplement's one-step approximation, not of the exact ridge fit.

    Parameters
    ----------
    table : array_like of shape (K, 2)
        Counts, one row per category: non-events first, events second.
    tuning : {"D", "E"}, default "D"
        Deviance or squared error, as in `criterion`.
    coding : {"cell", "reference"}, default "cell"
        As in `probabilities`.
    validation : array_like of shape (K, 2), optional
        Counts to predict from the whole of `table`. By default, leave-one-out.

    Returns
    -------
    float
        The global minimizer: exactly ``0.0`` or ``inf`` when it lies at an end. Of tied minima the
        smallest is returned, so a criterion that does not depend on the penalty gives ``0.0``.

    Raises
    ------
    ValueError
        If a table or option is invalid, or the deviance is infinite at every penalty.

    Notes
    -----
    Under reference coding the work grows steeply with the number of distinct rows, and
    tables with more than about 20 of them are slow.

    Examples
    --------
    >>> optimal_lambda([[2, 8]], tuning="E") == 8 / 13
    True
    >>> optimal_lambda([[5, 0], [0, 5]]), optimal_lambda([[4, 5]])
    (0.0, inf)
    """
    _checks.check_choice("tuning", tuning, ("D", "E"))
    predictions = _criteria.held_out(table, coding, validation)
    if tuning == "D" and not all(any(top) for top, _ in predictions):
        raise ValueError(
            "With tuning='D' and coding='reference' the deviance is infinite at every penalty, "
            "because an outcome to be predicted is absent from the subjects fitted. "
            "Use tuning='E' or coding='cell'."
        )
    slope = _criteria.slope_of(predictions, tuning)
    signs = _polynomials.positive(slope)
    if not signs:
        return 0.0
    candidates = [0.0] if signs[0] else []
    candidates += _polynomials.interior_minima(slope)
    if not signs[-1]:
        candidates.append(math.inf)
    if len(candidates) == 1:
        return candidates[0]
    losses = {lam: _criteria.loss(predictions, tuning, lam) for lam in candidates}
    cutoff = _criteria.PRECISION.add(min(losses.values()), _TIE)
    return min(lam for lam, value in losses.items() if value <= cutoff)
