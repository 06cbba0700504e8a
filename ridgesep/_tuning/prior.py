"""A penalty from a 95% prior interval for the odds ratios."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._design.penalty import Penalty
from .._messages import is_number
from .options import require_penalized
from .record import Rule, Tuning


def tune(penalty: Penalty, *, prior_or: Any) -> Tuning:
    problem = penalty.problem
    if not np.array_equal(penalty.scale, problem.basis):
        raise ValueError(
            "prior_or= is about odds ratios on the data's own scale, so it cannot be combined with "
            "standardize=. Remove that option, or give the prior as lam=."
        )
    require_penalized(penalty)
    if not isinstance(prior_or, Mapping):
        upper = _upper_limit(prior_or, "prior_or=")
        return _record(_lam(upper), penalty, f"{_interval(upper)} for every penalized term")

    weight, parts = np.zeros(len(problem.names)), []
    for term, interval in prior_or.items():
        columns = problem.columns([term], "prior_or=")
        if not penalty.penalized[columns].all() or weight[columns].any():
            raise ValueError(
                f"prior_or= names {term!r}, which is the intercept, is in unpenalized= or already "
                "has a prior. Take it out of prior_or=."
            )
        upper = _upper_limit(interval, f"prior_or[{term!r}]=")
        weight[columns] = _lam(upper)
        parts.append(f"{_interval(upper)} for {term} (lambda {_lam(upper):.4g})")
    if not parts:
        raise ValueError("prior_or= is empty. Name at least one term, or use lam=0.")
    record = _record(1.0, replace(penalty, weight=weight), "; ".join(parts))
    return replace(record, details={"by_term": True})


def _record(lam: float, penalty: Penalty, intervals: str) -> Tuning:
    note = f"Normal prior on the log odds ratio per unit, with 95% of odds ratios from {intervals}."
    return Tuning(lam, penalty, "prior on odds ratios", notes=(note,))


def _lam(upper: float) -> float:
    return float((1.96 / np.log(upper)) ** 2)


def _interval(upper: float) -> str:
    return f"1/{upper:.6g} to {upper:.6g}"


def _upper_limit(interval: Any, option: str) -> float:
    pair = list(interval) if isinstance(interval, tuple | list | np.ndarray) else []
    if len(pair) != 2 or not all(map(is_number, pair)) or not 0 < pair[0] < 1 < pair[1]:
        raise ValueError(
            f"{option}{interval!r} is no interval of odds ratios around 1. Give (lower, upper) "
            "with 0 < lower < 1 < upper, such as (1/16, 16)."
        )
    # The margin admits a rounded lower limit, as in (0.06, 16).
    if abs(np.log(pair[0] * pair[1])) > 0.03 * np.log(pair[1]):
        raise ValueError(
            f"{option}{interval!r} is not symmetric around an odds ratio of 1, as a ridge prior "
            f"must be. Use (1/{pair[1]:.6g}, {pair[1]:.6g})."
        )
    return float(pair[1])


RULES = (Rule("prior", tune, "none", keyword="prior_or"),)
