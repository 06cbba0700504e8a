"""Penalties fixed beforehand: a λ, 95% intervals for the ratios, or log-F(m, m) for all."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common.messages import check_choice, is_number
from .._design.frames.measures import Measure
from .._design.problems.shrinkage import Penalty
from .._numerics.objectives.penalties import log_f_degrees, log_f_reach
from .options import require_penalized
from .record import Rule, Tuning

# An interval such as (0.06, 16) is meant as (1/16, 16). It is read so if the logarithms of its ends
# cancel to within this share of the upper one.
_ROUNDING = 0.03


@dataclass(frozen=True)
class _Interval:
    """A 95% prior interval on the log scale: ``centre`` ± ``reach``."""

    centre: float
    reach: float
    text: str

    def strength(self, family: str) -> float:
        """The normal prior's λ, or the m of log-F(m, m)."""
        return (1.96 / self.reach) ** 2 if family == "normal" else log_f_degrees(self.reach)


def from_intervals(penalty: Penalty, *, prior_or: Any, prior_family: str = "normal") -> Tuning:
    check_choice("prior_family", prior_family, ["normal", "log-F"])
    ratio = penalty.problem.family.ratio
    if not np.array_equal(penalty.scale, penalty.problem.basis):
        raise ValueError(
            f"{ratio.prior_option}= is about {ratio.name}s on the data's own scale, so it cannot "
            "be combined with standardize=. Remove that option, or give the prior as log_f= or "
            "lam=."
        )
    require_penalized(penalty)
    penalty = replace(penalty, family=prior_family)
    if isinstance(prior_or, Mapping):
        return _by_term(penalty, prior_or)
    interval = _read(prior_or, f"{ratio.prior_option}=", ratio)
    return _record(
        interval.strength(prior_family),
        replace(penalty, centre=interval.centre * penalty.penalized if interval.centre else None),
        f"{interval.text} for every penalized term",
    )


def from_degrees(penalty: Penalty, *, log_f: float) -> Tuning:
    ratio = penalty.problem.family.ratio
    if not is_number(log_f) or log_f <= 0:
        raise ValueError(
            f"log_f={log_f!r} is not allowed. Give the m of log-F(m, m) as one positive number, "
            f'such as 2. For a prior by term use {ratio.prior_option}= with prior_family="log-F".'
        )
    require_penalized(penalty)
    name, reach = f"log-F({log_f:g}, {log_f:g})", log_f_reach(float(log_f))
    upper = f"{np.exp(reach):.3g}" if reach < 700 else f"exp({reach:.3g})"
    own_scale = np.array_equal(penalty.scale, penalty.problem.basis)
    unit = "unit" if own_scale else "standardized unit"
    note = (
        f"{name} prior on the log {ratio.name} per {unit}, "
        f"with 95% of {ratio.name}s from 1/{upper} to {upper} for every penalized term."
    )
    return Tuning(float(log_f), replace(penalty, family="log-F"), f"{name} prior", notes=(note,))


def _by_term(penalty: Penalty, intervals: Mapping[Any, Any]) -> Tuning:
    problem, parts = penalty.problem, []
    option = problem.family.ratio.prior_option
    weight, centre = np.zeros((2, len(problem.names)))
    symbol = "lambda" if penalty.family == "normal" else "m"
    for term, given in intervals.items():
        columns = problem.columns([term], f"{option}=")
        if not penalty.penalized[columns].all() or weight[columns].any():
            raise ValueError(
                f"{option}= names {term!r}, which is the intercept, is in unpenalized= or already "
                f"has a prior. Take it out of {option}=."
            )
        interval = _read(given, f"{option}[{term!r}]=", problem.family.ratio)
        strength = interval.strength(penalty.family)
        weight[columns], centre[columns] = strength, interval.centre
        parts.append(f"{interval.text} for {term} ({symbol} {strength:.4g})")
    if not parts:
        raise ValueError(f"{option}= is empty. Name at least one term, or use lam=0.")
    penalty = replace(penalty, weight=weight, centre=centre if centre.any() else None)
    return replace(_record(1.0, penalty, "; ".join(parts)), details={"by_term": True})


def _record(lam: float, penalty: Penalty, intervals: str) -> Tuning:
    normal, ratio = penalty.family == "normal", penalty.problem.family.ratio.name
    note = (
        f"{'Normal' if normal else 'log-F(m, m)'} prior on the log {ratio} per unit, with 95% "
        f"of {ratio}s from {intervals}."
    )
    title = f"prior on {ratio}s" if normal else f"log-F prior on {ratio}s"
    return Tuning(lam, penalty, title, notes=(note,))


def _read(interval: Any, option: str, ratio: Measure) -> _Interval:
    pair = list(interval) if isinstance(interval, tuple | list) or np.ndim(interval) == 1 else []
    if len(pair) != 2 or not all(map(is_number, pair)) or not 0 < pair[0] < pair[1]:
        raise ValueError(
            f"{option}{interval!r} is no interval of {ratio.name}s. Give (lower, upper) with "
            "0 < lower < upper, such as (1/40, 40) or (1, 16), and not their logarithms."
        )
    low, high = np.log(np.array(pair, dtype=float)).tolist()
    if abs(low + high) <= _ROUNDING * high:
        return _Interval(0.0, high, f"1/{pair[1]:.6g} to {pair[1]:.6g}")
    if high - low < 1e-6 * abs(low + high):
        raise ValueError(
            f"{option}{interval!r} leaves the {ratio.name} no room to vary. Widen it, or put a "
            "known effect in the model's offset=."
        )
    return _Interval((low + high) / 2, (high - low) / 2, f"{pair[0]:.6g} to {pair[1]:.6g}")


def from_number(penalty: Penalty, *, lam: float) -> Tuning:
    if not is_number(lam) or lam < 0:
        raise ValueError(
            f"lam={lam!r} is not allowed. Give one finite number, 0 or more. For a penalty by term "
            f"use {penalty.problem.family.ratio.prior_option}=. A rule that tunes lambda takes "
            "several values as grid=."
        )
    return Tuning(float(lam), penalty, "fixed lambda" if lam else "none (maximum likelihood)")


RULES = (
    Rule("fixed", from_number, keyword="lam", needs=()),
    Rule("prior", from_intervals, "none", keyword="prior_or", needs=()),
    Rule("log-F", from_degrees, "gelman", keyword="log_f", needs=()),
)
