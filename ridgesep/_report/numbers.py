"""Numbers as a journal would print them."""

import math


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


def odds_ratio(log: float, *others: float) -> str:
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
