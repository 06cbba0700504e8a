"""Reads ``Surv()`` and ``strata()``, which R's users expect in a formula.

Neither is ever called. The arguments of ``Surv()`` become the expressions of the outcome, and the
columns in ``strata()`` become row options, as if they had been given by ``strata=``.
"""

import ast
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ..._common.warning_classes import DataWarning, warn
from ..._design.formulas.parsing import Formula, column_in, masked, names_in, parse

STATUS, ENTRY, STRATA, ID = "status=", "entry=", "strata=", "id="

NO_CLUSTERS = (
    "Cox's model is offered only for independent subjects. To compare subjects within their "
    "clusters, write strata(cluster). If several rows are one subject's, give id=. For robust "
    "errors use statsmodels' PHReg or R's coxph, which need an event in every group."
)
_NOT_OFFERED = {
    "cluster": NO_CLUSTERS,
    "frailty": NO_CLUSTERS,
    "tt": "Split the follow-up into rows with Surv(start, stop, status), and compute the column.",
}


def parse_survival(
    text: str, columns: pd.Index, options: Mapping[str, Any]
) -> tuple[Formula, Mapping[str, Any]]:
    """The formula, whose outcome is a time, a time and a status, or two times and a status."""
    if re.search(r"[~+]\s*\(\s*1\s*\|", masked(text)):
        raise ValueError(f"The formula {text!r} has a random intercept. {NO_CLUSTERS}")
    named = [value for value in options.values() if isinstance(value, str)]
    formula = parse(text, columns, named)
    stratifying = [term for term in formula.terms if any(_call(code, "strata") for code in term)]
    strata = list(dict.fromkeys(name for term in stratifying for name in _strata_in(term)))
    if strata:
        if STRATA in options:
            raise ValueError("The formula has strata(), so leave strata= out.")
        # Now that the strata are known, a dot can leave their columns out.
        formula = parse(text, columns, named + strata)
        options = {**options, **{strata_key(k): name for k, name in enumerate(strata)}}
    for function, remedy in _NOT_OFFERED.items():
        if any(_call(code, function) for code in formula.factors):
            raise ValueError(f"The formula has {function}(), which is not offered. {remedy}")
    terms = tuple(term for term in formula.terms if term not in stratifying)
    formula = replace(formula, outcome=_outcome(formula, options), terms=terms)
    _check_exit_in_terms(formula, columns, options)
    return formula, options


def _check_exit_in_terms(formula: Formula, columns: pd.Index, options: Mapping[str, Any]) -> None:
    """``x:log(time)`` looks like an effect that changes, but predicts the time from itself."""
    times = formula.outcome if STATUS in options else formula.outcome[:-1]
    sources = {name for name in names_in(times[-1])[0] if name in columns}
    used = {name for code in formula.factors for name in names_in(code)[0]}
    # A time such as ``left - entered`` is not given away by one of its columns.
    if not sources or not sources <= used:
        return
    problem = (
        f"The time {times[-1]!r} is also on the right of the formula. A term has one value for a "
        "whole row, so it tells the model in advance when the row will end"
    )
    if len(times) == 1 and ENTRY not in options:
        raise ValueError(
            f"{problem}, and the hazard ratios would mean nothing. To test whether an effect "
            "changes over time, leave the term out and call proportional_hazards() on the results. "
            "To model the change, split the follow-up into rows with Surv(start, stop, status), "
            "and compute a column such as x * (start >= 5)."
        )
    warn(
        f"{problem}. The hazard ratios are wrong unless the rows are split wherever that term "
        "changes. It is safer to compute the term from the time at which each row starts.",
        DataWarning,
    )


def strata_key(position: int) -> str:
    """The key, among the row options, of the first column that defines strata, the second, ..."""
    return STRATA if position == 0 else f"strata {position + 1}="


def strata_keys(options: Mapping[str, Any]) -> list[str]:
    return [key for key in map(strata_key, range(len(options))) if key in options]


def _call(code: str, function: str) -> ast.Call | None:
    tree = ast.parse(code, mode="eval").body
    if isinstance(tree, ast.Call) and ast.unparse(tree.func) == function:
        return tree
    return None


def _strata_in(term: tuple[str, ...]) -> list[str]:
    call = _call(term[0], "strata")
    if len(term) > 1 or call is None:
        raise ValueError(
            f"The term {':'.join(term)!r} has strata() in an interaction. To let the effect of x "
            "differ between strata, write 'x + x:C(centre) + strata(centre)'. For strata of two "
            "columns write strata(a, b)."
        )
    names = [column_in(ast.unparse(argument)) for argument in call.args]
    if call.keywords or not names or None in names:
        raise ValueError(
            f"{term[0]!r} must list only columns, as in strata(centre, sex). Compute any other "
            "grouping as a column first."
        )
    return [name for name in names if name]


def _outcome(formula: Formula, options: Mapping[str, Any]) -> tuple[str, ...]:
    call = _call(formula.outcome[0], "Surv")
    if len(formula.outcome) > 1 or (call is None and STATUS not in options):
        raise ValueError(
            f"The formula {formula.text!r} must have a time and a status. Write "
            "'Surv(time, status) ~ ...', or 'time ~ ...' with status='column'."
        )
    if call is None:
        return formula.outcome
    for option in (STATUS, ENTRY):
        if option in options:
            raise ValueError(
                f"The formula has Surv(), so leave {option} out. For late entry write "
                "Surv(entry, exit, status)."
            )
    by_name = {str(word.arg): word.value for word in call.keywords}
    if isinstance(code := by_name.get("event"), ast.Constant):
        raise ValueError(
            f"In {formula.outcome[0]!r}, event= would name the column of the status, as in R. To "
            f"say which value is the event, give event={code.value!r} to the model, after the data."
        )
    known = [by_name.pop(name) for name in ("time", "time2", "event") if name in by_name]
    if by_name or len(call.args) + len(known) not in (2, 3) or (call.args and _has_time(call)):
        raise ValueError(
            f"{formula.outcome[0]!r} cannot be read. Write Surv(time, status) or "
            "Surv(start, stop, status). Left and interval censoring are not offered."
        )
    return tuple(map(ast.unparse, [*call.args, *known]))


def _has_time(call: ast.Call) -> bool:
    """Whether the first argument is given by name, so that the others' order would be unclear."""
    return any(word.arg == "time" for word in call.keywords)
