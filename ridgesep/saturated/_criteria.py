"""The probabilities, the criteria and their slopes, as ratios of polynomials in λ."""

import math
from collections import Counter, defaultdict
from decimal import Context, Decimal, localcontext

from numpy.typing import ArrayLike

from ._checks import Table, as_table, check_choice
from ._polynomials import Poly, add, derivative, horner, multiply

Ratio = tuple[Poly, Poly]
PRECISION = Context(prec=60)


def fitted(counts: Table, coding: str, outcome: int) -> list[Ratio]:
    """Return each category's probability of `outcome`, as a function of λ."""
    if coding == "cell":
        return [((row[outcome], 2), (sum(row), 4)) for row in counts]
    *others, reference = counts
    # Categories of one size share a denominator; pooling them keeps the degree low.
    by_size = defaultdict(list)
    for row in others:
        by_size[sum(row)].append(row[outcome])
    top: Poly = (reference[outcome],)
    bottom: Poly = (sum(reference),)
    common: Poly = (1,)
    for size, hits in by_size.items():
        top = add(multiply(top, (size, 4)), multiply(common, (0, 4 * sum(hits))))
        bottom = add(multiply(bottom, (size, 4)), multiply(common, (0, 4 * size * len(hits))))
        common = multiply(common, (size, 4))
    pull = multiply(top, (0, 4))
    shrunk = [(add(pull, bottom, row[outcome]), multiply(bottom, (sum(row), 4))) for row in others]
    return [*shrunk, (top, bottom)]


def held_out(table: ArrayLike, coding: str, validation: ArrayLike | None) -> Counter[Ratio]:
    """Count the subjects to be predicted, by the probability given to their own outcome."""
    check_choice("coding", coding, ("cell", "reference"))
    counts = as_table("table", table)
    targets = counts if validation is None else as_table("validation", validation)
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
    predictions: Counter[Ratio] = Counter()
    for outcome in (0, 1):
        whole = fitted(counts, coding, outcome) if validation is not None else None
        for k, row in enumerate(targets):
            if not row[outcome]:
                continue
            rest = [row[0] - (outcome == 0), row[1] - (outcome == 1)]
            if whole is not None:
                ratio = whole[k]
            elif coding == "cell":
                ratio = fitted([rest], coding, outcome)[0]
            else:
                ratio = fitted([*counts[:k], rest, *counts[k + 1 :]], coding, outcome)[k]
            predictions[ratio] += row[outcome]
    return predictions


def evaluate(ratio: Ratio, lam: float) -> tuple[int, int]:
    """Return a probability as an exact numerator and denominator, by its limit at 0 and inf."""
    top, bottom = ratio
    if 0 < lam < math.inf:
        x, y = lam.as_integer_ratio()
        return horner(top, x, y), horner(bottom, x, y)
    terms = [pair for pair in zip(top, bottom, strict=True) if pair[1]]
    return terms[0] if lam == 0 else terms[-1]


def loss(predictions: Counter[Ratio], tuning: str, lam: float) -> Decimal:
    """Return the criterion with enough digits to tell a tie from a near tie."""
    with localcontext(PRECISION):
        total = Decimal(0)
        for ratio, count in predictions.items():
            top, bottom = evaluate(ratio, lam)
            if tuning == "D":
                total -= 2 * count * (Decimal(top) / bottom).ln()
            else:
                total += count * (Decimal(bottom - top) / bottom) ** 2
        return total if tuning == "D" else total / predictions.total()


def slope_of(predictions: Counter[Ratio], tuning: str) -> Poly:
    """Return a polynomial with the sign of the criterion's derivative at every λ > 0."""
    fractions: defaultdict[Poly, Poly] = defaultdict(tuple)  # numerators by denominator
    for (top, bottom), count in predictions.items():
        if tuning == "D":
            fractions[top] = add(fractions[top], derivative(top), -count)
            fractions[bottom] = add(fractions[bottom], derivative(bottom), count)
        else:
            fall = add(multiply(top, derivative(bottom)), multiply(bottom, derivative(top)), -1)
            cube = multiply(bottom, multiply(bottom, bottom))
            fractions[cube] = add(fractions[cube], multiply(add(bottom, top, -1), fall), count)
    # No denominator has a negative coefficient, so clearing them all keeps the sign.
    slope: Poly = ()
    common: Poly = (1,)
    for bottom, top in fractions.items():
        slope = add(multiply(slope, bottom), multiply(common, top))
        common = multiply(common, bottom)
    return slope
