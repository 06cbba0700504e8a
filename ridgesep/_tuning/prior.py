"""Penalties fixed beforehand: a λ, 95% intervals for the odds ratios, or log-F(m, m) for all."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common.messages import check_choice, is_number
from .._design.problems.shrinkage import Penalty
from .._numerics.objectives.penalties import log_f_degrees, log_f_reach
from .options import require_penalized
from .record import Rule, Tuning

# A lower limit this close to 1/upper, as a share of log(upper), is that value rounded: (0.06, 16).
_ROUNDING = 0.03


@dataclass(frozen=True)
class _Interval:
    """A 95% prior interval of log odds ratios."""

    centre: float
    reach: float
    text: str

    def strength(self, family: str) -> float:
        """The normal prior's λ, or the m of log-F(m, m)."""
        return (1.96 / self.reach) ** 2 if family == "normal" else log_f_degrees(self.reach)


def from_intervals(penalty: Penalty, *, prior_or: Any, prior_family: str = "normal") -> Tuning:
    check_choice("prior_family", prior_family, ["normal", "log-F"])
    if not np.array_equal(penalty.scale, penalty.problem.basis):
        raise ValueError(
            "prior_or= is about odds ratios on the data's own scale, so it cannot be combined with "
            "standardize=. Remove that option, or give the prior as log_f= or lam=."
        )
    require_penalized(penalty)
    penalty = replace(penalty, family=prior_family)
    if isinstance(prior_or, Mapping):
        return _by_term(penalty, prior_or)
    interval = _read(prior_or, "prior_or=")
    return _record(
        interval.strength(prior_family),
        replace(penalty, centre=interval.centre * penalty.penalized if interval.centre else None),
        f"{interval.text} for every penalized term",
    )


def from_degrees(penalty: Penalty, *, log_f: float) -> Tuning:
    if not is_number(log_f) or log_f <= 0:
        raise ValueError(
            f"log_f={log_f!r} is not allowed. Give the m of log-F(m, m) as one positive number, "
            'such as 2. For a prior by term use prior_or= with prior_family="log-F".'
        )
    require_penalized(penalty)
    name, reach = f"log-F({log_f:g}, {log_f:g})", log_f_reach(float(log_f))
    upper = f"{np.exp(reach):.3g}" if reach < 700 else f"exp({reach:.3g})"
    own_scale = np.array_equal(penalty.scale, penalty.problem.basis)
    note = (
        f"{name} prior on the log odds ratio per {'unit' if own_scale else 'standardized unit'}, "
        f"with 95% of odds ratios from 1/{upper} to {upper} for every penalized term."
    )
    return Tuning(float(log_f), replace(penalty, family="log-F"), f"{name} prior", notes=(note,))


def _by_term(penalty: Penalty, intervals: Mapping[Any, Any]) -> Tuning:
    problem, parts = penalty.problem, []
    weight, centre = np.zeros((2, len(problem.names)))
    symbol = "lambda" if penalty.family == "normal" else "m"
    for term, given in intervals.items():
        columns = problem.columns([term], "prior_or=")
        if not penalty.penalized[columns].all() or weight[columns].any():
            raise ValueError(
                f"prior_or= names {term!r}, which is the intercept, is in unpenalized= or already "
                "has a prior. Take it out of prior_or=."
            )
        interval = _read(given, f"prior_or[{term!r}]=")
        strength = interval.strength(penalty.family)
        weight[columns], centre[columns] = strength, interval.centre
        parts.append(f"{interval.text} for {term} ({symbol} {strength:.4g})")
    if not parts:
        raise ValueError("prior_or= is empty. Name at least one term, or use lam=0.")
    penalty = replace(penalty, weight=weight, centre=centre if centre.any() else None)
    return replace(_record(1.0, penalty, "; ".join(parts)), details={"by_term": True})


def _record(lam: float, penalty: Penalty, intervals: str) -> Tuning:
    normal = penalty.family == "normal"
    note = (
        f"{'Normal' if normal else 'log-F(m, m)'} prior on the log odds ratio per unit, with 95% "
        f"of odds ratios from {intervals}."
    )
    title = "prior on odds ratios" if normal else "log-F prior on odds ratios"
    return Tuning(lam, penalty, title, notes=(note,))


def _read(interval: Any, option: str) -> _Interval:
    pair = list(interval) if isinstance(interval, tuple | list) or np.ndim(interval) == 1 else []
    if len(pair) != 2 or not all(map(is_number, pair)) or not 0 < pair[0] < pair[1]:
        raise ValueError(
            f"{option}{interval!r} is no interval of odds ratios. Give (lower, upper) with "
            "0 < lower < upper, such as (1/40, 40) or (1, 16), and not their logarithms."
        )
    low, high = np.log(np.array(pair, dtype=float)).tolist()
    if abs(low + high) <= _ROUNDING * high:
        return _Interval(0.0, high, f"1/{pair[1]:.6g} to {pair[1]:.6g}")
    if high - low < 1e-6 * abs(low + high):
        raise ValueError(
            f"{option}{interval!r} leaves the odds ratio no room to vary. Widen it, or put a known "
            "effect in the model's offset=."
        )
    return _Interval((low + high) / 2, (high - low) / 2, f"{pair[0]:.6g} to {pair[1]:.6g}")


def from_number(penalty: Penalty, *, lam: float) -> Tuning:
    if not is_number(lam) or lam < 0:
        raise ValueError(
            f"lam={lam!r} is not allowed. Give one finite number, 0 or more. To search several "
            'values use tuning="D" with grid=, and for a penalty by term use prior_or=.'
        )
    return Tuning(float(lam), penalty, "fixed lambda" if lam else "none (maximum likelihood)")


RULES = (
    Rule("fixed", from_number, keyword="lam", needs=()),
    Rule("prior", from_intervals, "none", keyword="prior_or", needs=()),
    Rule("log-F", from_degrees, "gelman", keyword="log_f", needs=()),
)
