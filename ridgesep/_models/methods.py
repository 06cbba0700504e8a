"""The labels by which methods are named wherever several fits are made in one call.

The simulation may use only the public interface, so it has its own copy, which a test keeps equal.
"""

from collections.abc import Mapping
from typing import Any

from .._messages import check_choice
from .._tuning import rules

_FIRTH = {"FC": None, "FLIC": "flic", "FLAC": "flac"}
_SHORTHAND: dict[str, dict[str, Any]] = {
    **{label: {"correction": correction} for label, correction in _FIRTH.items()},
    **{rule: {"tuning": rule} for rule in "BTDAEC"},
    "ML": {"lam": 0},
    "prior16": {"lam": 0.5, "standardize": "gelman"},
    "prior50": {"lam": 0.25, "standardize": "gelman"},
    "logF1": {"log_f": 1},
    "logF2": {"log_f": 2},
    "logF2-mean": {"log_f": 2, "posterior": "mean"},
    "logF2-median": {"log_f": 2, "posterior": "median"},
}


def plan(label: str, given: Any) -> dict[str, Any]:
    """The options of ``fit`` for a method that is reported with profile limits and p-values."""
    options, point = plan_with_posterior(label, given)
    if point:
        raise ValueError(
            f'Method {label!r} summarizes a posterior, which has no p-value. Use "logF2" here, '
            "and posterior() on the fits that matter."
        )
    return options


def plan_with_posterior(label: str, given: Any) -> tuple[dict[str, Any], str | None]:
    """The options of ``fit``, and "mean" or "median" if the posterior's is to be reported."""
    options = _options(label, given)
    point = options.pop("posterior", None)
    check_choice("posterior", point, [None, "mean", "median"])
    return options, point


def _options(label: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        check_choice("methods", given, list(_SHORTHAND))
        return dict(_SHORTHAND[given])
    options = dict(given)
    if not options.keys() & {"correction", "tuning", *(rule.keyword for rule in rules().values())}:
        options = _SHORTHAND.get(label, {}) | options
    if "correction" in options and len(options) > 1:
        raise TypeError(
            f"Method {label!r} is Firth's, whose only option is correction=: {given!r}."
        )
    return options
