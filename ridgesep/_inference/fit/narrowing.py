"""What "the same method" means for a model with fewer columns.

A crude model has one variable alone, and a refit may lack the columns that its rows cannot
estimate. A rule that tunes λ then tunes it again. A fixed λ or a prior stays with the columns that
had it, and if none of those is left, the fit has no penalty.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._design.inputs.newdata import read_validation
from ..._numerics.arrays import Array
from ..._tuning.mse import make_target
from ..._tuning.record import Tuning
from .estimate import Estimate
from .method import FIRTH, Method


def prior_limits(tuning: Tuning) -> Array:
    """Each column's 95% prior interval for its ratio, or NaN if it has no prior."""
    penalty = tuning.penalty
    reach = penalty.reach(tuning.lam)
    centre = 0.0 if penalty.centre is None else penalty.centre
    return np.exp(np.column_stack([centre - reach, centre + reach]))


def by_column(estimate: Estimate) -> Method:
    """A fit's method, with options that refer to columns by position, ready for ``narrowed``.

    The user's options may name terms of the formula, or hold frames. The returned ones do neither,
    so the method can also be sent to another process.
    """
    problem, tuning = estimate.design.problem, estimate.tuning
    options = dict(estimate.method.options)
    if isinstance(intervals := options.get("prior_or"), Mapping):
        options["prior_or"] = {
            j: interval
            for term, interval in intervals.items()
            for j in problem.columns([term], "prior_or=")
        }
    if tuning and options.get("focus") is not None:
        bias = options.get("bias", "published")
        options["focus"] = make_target(tuning.penalty, options["focus"], bias, "B").focus
    if "true_params" in options:
        true = options["true_params"]
        if hasattr(true, "items"):
            true = [true[name] for name in problem.names]
        options["true_params"] = np.asarray(true, dtype=float)
    if "validation" in options:
        options["validation"] = read_validation(estimate.design.data, options["validation"])
    return replace(estimate.method, options=options)


def narrowed(method: Method, penalized: Array, columns: Mapping[str, int | None]) -> Method:
    """The method of ``by_column``, for a smaller model.

    ``columns`` maps each of that model's columns, in order, to the full model's column that it
    stands for. An intercept that the full model lacks maps to None. ``penalized`` marks the full
    model's columns that had a penalty.
    """
    if method.name == FIRTH:
        return method
    held = {name: j for name, j in columns.items() if j is not None and penalized[j]}
    if not held or (method.name == "fixed" and not method.options["lam"]):
        return replace(Method.of({"lam": 0.0}), point=method.point)
    options = dict(method.options)
    known = np.array([j is not None for j in columns.values()])
    source = np.array([j or 0 for j in columns.values()])
    if isinstance(intervals := options.get("prior_or"), Mapping):
        options["prior_or"] = {name: intervals[j] for name, j in held.items()}
    if not isinstance(options.get("df", ""), str):
        options["df"] = min(options["df"], len(held))
    if (focus := options.get("focus")) is not None:
        # The focus is the matrix that weights the coefficients' errors. Drop it if it gives no
        # weight to any penalized column that is left.
        own = np.where(np.outer(known, known), focus[np.ix_(source, source)], 0.0)
        options["focus"] = own if own[[name in held for name in columns]].any() else None
    if "true_params" in options:
        options["true_params"] = options["true_params"][source]
    if read := options.get("validation"):
        rows = replace(read.rows, exog=read.rows.exog[:, source])
        options["validation"] = read._replace(rows=rows)
    return replace(method, options=options, unpenalized=[n for n in columns if n not in held])
