"""Closed forms for ridge logistic regression on a K × 2 table.

These are the formulas in the supplement of Šinkovec, Geroldinger, Heinze and Blagus (2020). They
take one Newton step from probabilities of ½, so they approximate the ridge fit and do not equal it.

The question they answer is whether the best penalty is 0, finite or infinite. Floating point cannot
settle that: a criterion can have several minima, and its slope can vanish exactly at either end.
But each probability is a ratio of polynomials in λ with integer coefficients, and so is the slope
of each criterion. We therefore compute in Python's integers and isolate the roots of the slope with
Descartes' rule of signs, which misses none.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from decimal import Context, Decimal, localcontext
from itertools import accumulate, pairwise, zip_longest
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["criterion", "optimal_lambda", "probabilities"]

_Table = list[list[int]]
_Poly = tuple[int, ...]  # coefficients of 1, λ, λ², ...
_Ratio = tuple[_Poly, _Poly]

_PRECISION = Context(prec=60)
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
    _check_choice("coding", coding, ("cell", "reference"))
    counts, lams = _as_table("table", table), _as_penalties(lam)
    ratios = _fit(counts, coding, outcome=1)
    pairs = (_evaluate(ratio, value) for value in lams.flat for ratio in ratios)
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
    _check_choice("tuning", tuning, ("D", "E"))
    lams = _as_penalties(lam)
    predictions = _predictions(table, coding, validation)
    losses = np.array([float(_loss(predictions, tuning, value)) for value in lams.flat])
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
    _check_choice("tuning", tuning, ("D", "E"))
    predictions = _predictions(table, coding, validation)
    if tuning == "D" and not all(any(top) for top, _ in predictions):
        raise ValueError(
            "With tuning='D' and coding='reference' the deviance is infinite at every penalty, "
            "because an outcome to be predicted is absent from the subjects fitted. "
            "Use tuning='E' or coding='cell'."
        )
    slope = _slope(predictions, tuning)
    signs = _signs(slope)
    if not signs:
        return 0.0
    candidates = [0.0] if signs[0] else []
    candidates += _interior_minima(slope)
    if not signs[-1]:
        candidates.append(math.inf)
    if len(candidates) == 1:
        return candidates[0]
    losses = {lam: _loss(predictions, tuning, lam) for lam in candidates}
    cutoff = _PRECISION.add(min(losses.values()), _TIE)
    return min(lam for lam, loss in losses.items() if loss <= cutoff)


def _check_choice(name: str, value: object, choices: tuple[str, str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is unknown. Use {choices[0]!r} or {choices[1]!r}.")


def _as_numbers(name: str, value: ArrayLike, remedy: str) -> NDArray[np.float64]:
    try:
        if not (np.iscomplexobj(value) or np.ma.is_masked(value)):
            return np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name}={value!r} cannot be read as real numbers. {remedy}")


def _as_penalties(lam: ArrayLike) -> NDArray[np.float64]:
    remedy = "Pass penalties from 0 to inf."
    lams = _as_numbers("lam", lam, remedy)
    bad = lams[~(lams >= 0)]
    if bad.size:
        raise ValueError(f"lam holds {bad[0]}. {remedy}")
    return lams


def _as_table(name: str, table: ArrayLike) -> _Table:
    remedy = "Pass one row of counts, [non-events, events], per category."
    counts = _as_numbers(name, table, remedy)
    if counts.ndim != 2 or counts.shape[1] != 2:
        raise ValueError(f"{name} has shape {counts.shape}, not (K, 2). {remedy}")
    rows = counts.tolist()
    for k, row in enumerate(rows):
        if not all(0 <= count < 2**53 and count.is_integer() for count in row):
            raise ValueError(
                f"Row {k} of {name} is {row}. Pass whole, non-negative counts below 2**53."
            )
    if not counts.any():
        raise ValueError(f"{name} has 0 subjects. Pass at least one positive count.")
    return [[int(count) for count in row] for row in rows]


def _fit(counts: _Table, coding: str, outcome: int) -> list[_Ratio]:
    """Return each category's probability of `outcome`, as a function of λ."""
    if coding == "cell":
        return [((row[outcome], 2), (sum(row), 4)) for row in counts]
    *others, reference = counts
    # Categories of one size share a denominator; pooling them keeps the degree low.
    by_size = defaultdict(list)
    for row in others:
        by_size[sum(row)].append(row[outcome])
    top: _Poly = (reference[outcome],)
    bottom: _Poly = (sum(reference),)
    common: _Poly = (1,)
    for size, hits in by_size.items():
        top = _add(_multiply(top, (size, 4)), _multiply(common, (0, 4 * sum(hits))))
        bottom = _add(_multiply(bottom, (size, 4)), _multiply(common, (0, 4 * size * len(hits))))
        common = _multiply(common, (size, 4))
    pull = _multiply(top, (0, 4))
    shrunk = [
        (_add(pull, bottom, row[outcome]), _multiply(bottom, (sum(row), 4))) for row in others
    ]
    return [*shrunk, (top, bottom)]


def _predictions(table: ArrayLike, coding: str, validation: ArrayLike | None) -> Counter[_Ratio]:
    """Count the subjects to be predicted, by the probability given to their own outcome."""
    _check_choice("coding", coding, ("cell", "reference"))
    counts = _as_table("table", table)
    targets = counts if validation is None else _as_table("validation", validation)
    if len(targets) != len(counts):
        raise ValueError(
            f"validation has {len(targets)} rows and table has {len(counts)}. "
            "Give both the same categories, with [0, 0] for an empty one."
        )
    if validation is None and coding == "reference" and sum(map(sum, counts)) == 1:
        raise ValueError(
            "table has 1 subject, and leaving it out leaves none to estimate the intercept. "
            "Use coding='cell' or pass validation=."
        )
    predictions: Counter[_Ratio] = Counter()
    for outcome in (0, 1):
        whole = _fit(counts, coding, outcome) if validation is not None else None
        for k, row in enumerate(targets):
            if not row[outcome]:
                continue
            rest = [row[0] - (outcome == 0), row[1] - (outcome == 1)]
            if whole is not None:
                ratio = whole[k]
            elif coding == "cell":
                ratio = _fit([rest], coding, outcome)[0]
            else:
                ratio = _fit([*counts[:k], rest, *counts[k + 1 :]], coding, outcome)[k]
            predictions[ratio] += row[outcome]
    return predictions


def _evaluate(ratio: _Ratio, lam: float) -> tuple[int, int]:
    """Return a probability as an exact numerator and denominator, by its limit at 0 and inf."""
    top, bottom = ratio
    if 0 < lam < math.inf:
        x, y = lam.as_integer_ratio()
        return _horner(top, x, y), _horner(bottom, x, y)
    terms = [pair for pair in zip(top, bottom, strict=True) if pair[1]]
    return terms[0] if lam == 0 else terms[-1]


def _loss(predictions: Counter[_Ratio], tuning: str, lam: float) -> Decimal:
    """Return the criterion with enough digits to tell a tie from a near tie."""
    with localcontext(_PRECISION):
        total = Decimal(0)
        for ratio, count in predictions.items():
            top, bottom = _evaluate(ratio, lam)
            if tuning == "D":
                total -= 2 * count * (Decimal(top) / bottom).ln()
            else:
                total += count * (Decimal(bottom - top) / bottom) ** 2
        return total if tuning == "D" else total / predictions.total()


def _slope(predictions: Counter[_Ratio], tuning: str) -> _Poly:
    """Return a polynomial with the sign of the criterion's derivative at every λ > 0."""
    fractions: defaultdict[_Poly, _Poly] = defaultdict(tuple)  # numerators by denominator
    for (top, bottom), count in predictions.items():
        if tuning == "D":
            fractions[top] = _add(fractions[top], _derivative(top), -count)
            fractions[bottom] = _add(fractions[bottom], _derivative(bottom), count)
        else:
            fall = _add(
                _multiply(top, _derivative(bottom)), _multiply(bottom, _derivative(top)), -1
            )
            cube = _multiply(bottom, _multiply(bottom, bottom))
            fractions[cube] = _add(fractions[cube], _multiply(_add(bottom, top, -1), fall), count)
    # No denominator has a negative coefficient, so clearing them all keeps the sign.
    slope: _Poly = ()
    common: _Poly = (1,)
    for bottom, top in fractions.items():
        slope = _add(_multiply(slope, bottom), _multiply(common, top))
        common = _multiply(common, bottom)
    return slope


def _interior_minima(slope: _Poly) -> Iterator[float]:
    """Yield roots of `slope` in (0, inf), among them every one at which it turns positive.

    The search halves intervals [k / n, (k + 1) / n] of λ / (1 + λ). Each carries `slope` in a
    variable that runs from 0 to inf across it, so that the sign changes among the coefficients
    bound the number of roots inside.
    """
    intervals = [(slope, 0, 1)]
    while intervals:
        local, k, n = intervals.pop()
        signs = _signs(local)
        if sum(a != b for a, b in pairwise(signs)) > 1 and not _is_resolved(k, n):
            left, right = _upper_half(local[::-1])[::-1], _upper_half(local)
            intervals += [(left, 2 * k, 2 * n), (right, 2 * k + 1, 2 * n)]
            if right[0] == 0:
                yield (2 * k + 1) / (2 * n - 2 * k - 1)
        elif signs[-1] and not signs[0]:
            while not _is_resolved(k, n):
                k, n = 2 * k + 1, 2 * n
                if _horner(slope, k, n - k) > 0:
                    k -= 1
            yield k / (n - k)


def _is_resolved(k: int, n: int) -> bool:
    """Tell whether the interval fixes λ more finely than a float can."""
    return k > 2**64 and n - k > 2**64


def _upper_half(poly: _Poly) -> _Poly:
    """Substitute 1 + 2x for x, by repeated synthetic division."""
    shifted, rest = [], list(poly[::-1])
    for power in range(len(poly)):
        rest = list(accumulate(rest))
        shifted.append(rest.pop() << power)
    return tuple(shifted)


def _signs(poly: _Poly) -> list[bool]:
    """Tell which of the non-zero coefficients are positive."""
    return [c > 0 for c in poly if c]


def _horner(poly: _Poly, x: int, y: int) -> int:
    """Return poly(x / y) times y ** (len(poly) - 1)."""
    total, scale = 0, 1
    for c in reversed(poly):
        total = total * x + c * scale
        scale *= y
    return total


def _add(p: _Poly, q: _Poly, factor: int = 1) -> _Poly:
    return tuple([a + factor * b for a, b in zip_longest(p, q, fillvalue=0)])


def _multiply(p: _Poly, q: _Poly) -> _Poly:
    product = [0] * (len(p) + len(q) - 1)
    for i, a in enumerate(p):
        for j, b in enumerate(q, i):
            product[j] += a * b
    return tuple(product)


def _derivative(poly: _Poly) -> _Poly:
    return tuple([power * c for power, c in enumerate(poly)][1:])
