"""Numbers as a journal would print them."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_EXTRA_DIGITS = 12


def _special(value: float) -> str | None:
    return "NaN" if math.isnan(value) else f"{value}" if math.isinf(value) else None


def coefficient(value: float, decimals: int = 4) -> str:
    """Fixed decimals, or significant digits where those would hide the value."""
    if special := _special(value):
        return special
    if abs(value) >= 1e6 or 0 < abs(value) < 10.0 ** (-decimals / 2 - 1):
        return f"{value:.{max(decimals - 1, 1)}e}"
    if 0 < abs(value) < 0.5 * 10.0**-decimals:
        return f"{value:.1g}"
    return f"{value + 0.0:.{decimals}f}"


def ratio(log: float, *others: float) -> str:
    """exp(log) to three digits, and to more if it and ``others`` in its row are all close to 1."""
    if not math.isfinite(log):
        return "0" if log < 0 else str(_special(log))
    if not -9.2 < log < 16.1:
        exponent, fraction = divmod(log / math.log(10), 1)
        digits, carry = f"{10**fraction:.2e}".split("e")
        return f"{digits}e{int(exponent) + int(carry):+03d}"
    value = math.exp(log)
    widest = max(abs(x) for x in (log, *others) if math.isfinite(x))
    if 0 < widest < 0.2:
        return f"{value:.{min(10, 1 - math.floor(math.log10(widest)) + (widest >= 0.1))}f}"
    decimals = max(0, 2 - math.floor(math.log10(float(f"{value:.3g}"))))
    # A limit that is not 1 must not read as 1.
    while log and round(value, decimals) == 1 and decimals < 5:
        decimals += 1
    return f"{value:,.{decimals}f}"


def pvalue(value: float) -> str:
    if special := _special(value):
        return special
    return "<1e-300" if value < 1e-300 else f"{value:.1e}" if value < 1e-3 else f"{value:.4f}"


def error(value: float) -> str:
    return _special(value) or f"{value:#.2g}".rstrip(".")


def percent(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def plain(value: float) -> str:
    """A value of the user's, such as a level or a unit."""
    return f"{value + 0:.12g}".replace("-", "−")


def count(value: float) -> str:
    """Weights and means over imputations give fractions, and none of these must read as 0."""
    return f"{value:.1g}" if 0 < value < 0.05 else f"{value:,.1f}".removesuffix(".0")


def amount(value: float) -> str:
    """A person-time or a rate: whole from 100 on, and with three significant digits below that."""
    if not value or not math.isfinite(value):
        return _special(value) or "0"
    size = math.floor(math.log10(abs(float(f"{value:.3g}"))))
    return f"{value:,.{max(0, 2 - size)}f}"


def fraction(events: float, n: float, percent: bool) -> str:
    """'52/307', or '52/307 (16.9%)'. Only none reads as 0.0%, and only all as 100.0%."""
    text = f"{count(events)}/{count(n)}"
    if not percent or not n:
        return text
    share, decimals = 100 * events / n + 1e-11, 1  # A half is rounded up, as a reader would.
    while 0 < events < n and round(share, decimals) in (0, 100) and decimals < _MOST_EXTRA_DIGITS:
        decimals += 1
    return f"{text} ({share:.{decimals}f}%)"


def journal_interval(
    estimate: float, lower: float, upper: float, ratio: bool, digits: int
) -> tuple[str, str, str]:
    """An estimate and its limits as text, with ``digits`` decimals or as many more as tell them
    apart.

    A limit is never rounded onto the value of no effect, and a ratio is never rounded to 0.
    """
    values, null = (lower, estimate, upper), float(ratio)
    for extra in range(_MOST_EXTRA_DIGITS):
        shown = [_round(value, digits + extra, ratio) for value in values]
        for k in (0, 2):
            more = extra
            while shown[k][0] == null != values[k] and more < _MOST_EXTRA_DIGITS:
                more += 1
                shown[k] = _round(values[k], digits + more, ratio)
        known = [(v, s[0]) for v, s in zip(values, shown, strict=True) if not math.isnan(v)]
        if all(a[1] < b[1] for a, b in pairwise(known) if a[0] < b[0]):
            break
    texts = [text for _, text in shown]
    # Only a lower limit can truly be 0, and only an upper one infinite.
    for k, value in enumerate(values if ratio else ()):
        if (value == 0 and k > 0) or (value == math.inf and k < 2):
            texts[k] = ">10³⁰⁰" if value else "<10⁻³⁰⁰"
    return texts[1], texts[0], texts[2]


def _round(value: float, digits: int, ratio: bool) -> tuple[float, str]:
    """The value that a reader sees, and its text. Above 10, a ratio loses decimals."""
    if not math.isfinite(value):
        return value, "NE" if math.isnan(value) else "∞" if value > 0 else "−∞"
    if ratio and not 1e-4 <= value < 1e6:
        if not value:
            return 0.0, "0"
        text = f"{value:.{max(digits - 1, 1)}e}"
        mantissa, exponent = text.split("e")
        return float(text), f"{mantissa}×10{str(int(exponent)).translate(_RAISED)}"
    decimals = digits
    if ratio:
        size = math.floor(math.log10(float(f"{value:.{digits}e}")))
        decimals = max(digits - size, 0) if size > 0 else digits
        while not round(value, decimals):
            decimals += 1
    seen = round(value, decimals) + 0.0
    return seen, f"{seen:,.{decimals}f}".replace("-", "−")


def journal_pvalue(value: float, alpha: float) -> str:
    """A p-value as text. It never reads as 0.000 or 1.00, and is never rounded onto ``alpha`` or
    across it.
    """
    if math.isnan(value):
        return "NE"
    if value < min(alpha, 0.001):
        return f"<{min(alpha, 0.001):.12f}".rstrip("0")
    if value > 0.99:
        return ">0.99"
    decimals = 2 if value >= 0.0995 else 3
    while decimals < _MOST_EXTRA_DIGITS and value != alpha:
        if value >= 10.0**-decimals and (round(value, decimals) - alpha) * (value - alpha) > 0:
            break
        decimals += 1
    return f"{value:.{decimals}f}"


def span(values: Sequence[float]) -> str:
    """The range of some values, such as "3 to 5".

    Counts are given in full, and other numbers to three digits.
    """
    texts = (
        f"{x:,}" if isinstance(x, int) else np.format_float_positional(float(f"{x:.3g}"), trim="-")
        for x in (min(values), max(values))
    )
    return " to ".join(dict.fromkeys(texts))
