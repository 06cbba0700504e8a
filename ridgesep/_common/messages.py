"""Wording that the error messages of every part share, and checks on single values."""

import difflib
import math
import numbers
from collections.abc import Iterable, Sequence

# What users of other software call our options.
_HABITS = {
    "seed": ["rng"],
    "random_state": ["rng"],
    "method": ["tuning", "correction"],
    "alpha": ["lam"],
    "penalty": ["lam"],
    "cv": ["folds"],
}


def listing(values: Iterable[object], most: int = 8) -> str:
    """Quote a few values and count the others."""
    items = [repr(v.item() if hasattr(v, "item") else v) for v in values]
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def counted(count: float, noun: str) -> str:
    """'1 row', '1,200 rows'."""
    return f"{count:,.12g} {noun}{'' if count == 1 else 's'}"


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or all of them."""
    names = {str(k).casefold(): k for k in known}
    names |= {
        habit: word
        for habit, words in _HABITS.items()
        for word in words
        if word in names and habit not in names
    }
    near = difflib.get_close_matches(str(name).casefold(), names, n=1, cutoff=0.6)
    if near:
        return f"Did you mean {listing([names[near[0]]])}?"
    return f"Choose from {listing(dict.fromkeys(names.values()), 20)}."


def check_choice(option: str, value: object, choices: Sequence[object]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{option}={value!r} is not known. Choose from {listing(choices, 12)}.")


def check_integer(option: str, value: object, least: int, most: float = math.inf) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not least <= (number := int(value)) <= most:  # type: ignore[call-overload]
        allowed = f"from {least:,} to {most:,.0f}" if most < math.inf else f"of at least {least}"
        raise ValueError(f"{option}={value!r} is not allowed. Give a whole number {allowed}.")
    return int(number)


def is_number(value: object) -> bool:
    """Whether ``value`` is a finite real number and no truth value."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def check_alpha(alpha: float) -> None:
    if not is_number(alpha) or not 0 < alpha < 1:
        raise ValueError(
            f"alpha={alpha!r} is not between 0 and 1. Use alpha=0.05 for 95% intervals."
        )


def joined(items: Iterable[str]) -> str:
    """Such as "a, b and c", without repeats."""
    *rest, last = dict.fromkeys(items) or [""]
    return f"{', '.join(rest)} and {last}" if rest else last
