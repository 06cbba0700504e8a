"""What "the same method" means for a crude model, which has one variable alone.

A rule that tunes λ tunes it again. A fixed λ or a prior stays with the columns that had it, and a
variable that had no penalty gets none.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._design.frames.columns import as_frame
from ..._design.inputs.data import as_table
from ..._design.inputs.newdata import read_validation
from ..._design.problems.crude_data import alone
from ..._design.problems.design import Design, make_design
from ..._design.variables.description import Variable
from ..._numerics.arrays import Array
from ..._tuning import Tuning
from ..._tuning.mse import make_target
from ..fit.estimate import Estimate
from ..fit.fitting import apply
from ..fit.method import Method


def prior_limits(tuning: Tuning) -> Array:
    """The 95% interval of odds ratios that ``prior_or`` gave each column; NaN if it gave none."""
    penalty = tuning.penalty
    reach = penalty.reach(tuning.lam)
    centre = 0.0 if penalty.centre is None else penalty.centre
    return np.exp(np.column_stack([centre - reach, centre + reach]))


def require_repeatable(method: Method) -> None:
    if method.name == "T":
        raise ValueError(
            'crude=True has no meaning for tuning="T": the true coefficients are those of the full '
            "model, and a crude model has others. Leave crude= out, or use another rule."
        )
    method.require_repeatable("crude=True")


def refit(estimate: Estimate, name: str) -> Estimate:
    variable = estimate.design.variables.require(name, "variables=")
    crude = make_design(alone(estimate.design, variable))
    return apply(
        _narrowed(estimate, variable, crude) if estimate.tuning else estimate.method, crude
    )


def _narrowed(estimate: Estimate, variable: Variable, crude: Design) -> Method:
    tuning, names, own = estimate.tuning, estimate.design.data.names, crude.data.names
    assert tuning is not None
    slopes = [name for j, name in enumerate(own) if j != crude.problem.intercept]
    position = {name: names.index(name) for name in own if name in names}
    columns = _counterparts(tuning, variable, slopes, position)
    penalized = [name for name in slopes if tuning.penalty.penalized[columns[name]]]
    if not penalized or (estimate.method.name == "fixed" and not tuning.lam):
        return Method.of({"lam": 0.0, "estimate": estimate.method.point})

    options, free = dict(estimate.method.options), [n for n in slopes if n not in penalized]
    if estimate.method.name == "prior":
        limits = {name: tuple(prior_limits(tuning)[columns[name]].tolist()) for name in penalized}
        options["prior_or"] = limits if tuning.details.get("by_term") else limits[penalized[0]]
    if not isinstance(options.get("df", ""), str):
        options["df"] = min(options["df"], len(penalized))
    if options.get("focus") is not None:
        bias = options.get("bias", "published")
        matrix = make_target(tuning.penalty, options["focus"], bias, "B").focus
        kept = columns | position
        focus = pd.DataFrame(matrix).iloc[[*kept.values()], [*kept.values()]]
        focus = focus.set_axis(list(kept)).set_axis(list(kept), axis=1)
        # A focus on other variables says nothing about this one.
        options["focus"] = focus if focus.loc[penalized].any(axis=None) else None
    if "validation" in options:
        options["validation"] = _validation(estimate.design, variable, options["validation"])
    return replace(estimate.method, options=options, unpenalized=free)


def _counterparts(
    tuning: Tuning, variable: Variable, slopes: list[str], position: dict[str, int]
) -> dict[str, int]:
    """For each crude slope, the column of the full model whose penalty it takes."""
    penalty, own = tuning.penalty, list(variable.columns)
    if all(name in position for name in slopes):
        return {name: position[name] for name in slopes}
    by_column = tuning.details.get("by_term") and penalty.penalized[own].any()
    if by_column or np.ptp(penalty.weight[own]):
        raise ValueError(
            "alone it has other columns than in the full model, where the penalty differs by "
            "column. Give it a main effect beside an intercept, or leave it out of variables=."
        )
    return {name: position.get(name, own[0]) for name in slopes}


def _validation(design: Design, variable: Variable, given: Any) -> Any:
    """The validation subjects that the full model could use."""
    complete = read_validation(design.data, given)[0].complete
    if design.data.coder:
        return as_frame(given, "validation=").loc[complete]
    intercept, names = design.problem.intercept, design.data.names
    table, labelled = as_table(given[1])
    table = table[list(names)] if labelled and set(names) <= set(table.columns) else table
    exog = table.to_numpy(dtype=float, na_value=np.nan)
    constant = np.ones(len(exog)) if intercept is None else exog[:, intercept]
    columns = np.column_stack([constant, np.where(complete, exog[:, variable.columns[0]], np.nan)])
    if isinstance(given[1], pd.DataFrame):
        labels = ["const" if intercept is None else names[intercept], variable.name]
        return given[0], pd.DataFrame(columns, given[1].index, labels), *given[2:]
    return given[0], columns, *given[2:]
