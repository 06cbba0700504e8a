"""The labels by which methods are named wherever several fits are made in one call."""

from collections.abc import Mapping
from typing import Any

from .._messages import check_choice

_FIRTH = {"FC": None, "FLIC": "flic", "FLAC": "flac"}
_SHORTHAND: dict[str, dict[str, Any]] = {
    **{label: {"correction": correction} for label, correction in _FIRTH.items()},
    **{rule: {"tuning": rule} for rule in "BDECA"},
    "ML": {"lam": 0},
}


def plan(label: str, given: Any) -> dict[str, Any]:
    """The options of ``fit`` for one row."""
    if not isinstance(given, Mapping):
        check_choice("methods", given, list(_SHORTHAND))
        return _SHORTHAND[given]
    options = dict(given)
    if not options.keys() & {"correction", "tuning", "lam", "df", "prior_or"}:
        options |= _SHORTHAND.get(label, {})
    if "correction" in options and len(options) > 1:
        raise TypeError(
            f"Method {label!r} is Firth's, whose only option is correction=: {given!r}."
        )
    return options
