"""The crude model of a variable: that variable alone, fitted by the full model's method."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._design.frames.columns import as_frame
from ..._design.inputs.from_input import as_table
from ..._design.inputs.newdata import read_validation
from ..._design.problems.crude_data import alone
from ..._design.problems.design import Design, make_design
from ..._design.variables.description import Variable
from ..._tuning import Tuning
from ..fit.estimate import Estimate
from ..fit.fitting import apply
from ..fit.method import Method
from ..fit.narrowing import by_column, narrowed


def require_repeatable(method: Method) -> None:
    if method.name == "T":
        raise ValueError(
            'crude=True has no meaning for tuning="T": the true coefficients are those of the full '
            "model, and a crude model has others. Leave crude= out, or use another rule."
        )
    method.require_repeatable("crude=True")


def refit(estimate: Estimate, name: str) -> Estimate:
    """The crude model of one variable, fitted by the same method."""
    design, tuning = estimate.design, estimate.tuning
    variable = design.variables.require(name, "variables=")
    crude = make_design(alone(design, variable))
    if tuning is None:
        return apply(estimate.method, crude)
    columns = _counterparts(estimate, tuning, variable, crude)
    method = narrowed(by_column(estimate), tuning.penalty.penalized, columns)
    if "validation" in method.options:
        # The crude model may code the variable differently, so it reads those subjects itself.
        subjects = _validation(design, variable, estimate.method.options["validation"])
        method = replace(method, options={**method.options, "validation": subjects})
    return apply(method, crude)


def _counterparts(
    estimate: Estimate, tuning: Tuning, variable: Variable, crude: Design
) -> dict[str, int | None]:
    """For each column of the crude model, the column of the full model whose penalty it takes."""
    penalty, own = tuning.penalty, list(variable.columns)
    position = {name: j for j, name in enumerate(estimate.design.data.names)}
    by_term = tuning.details.get("by_term") and penalty.penalized[own].any()
    found: dict[str, int | None] = {}
    for j, name in enumerate(crude.data.names):
        if name in position or j == crude.problem.intercept:
            found[name] = position.get(name)
        elif by_term or np.ptp(penalty.weight[own]):
            raise ValueError(
                "alone it has other columns than in the full model, where the penalty differs by "
                "column. Give it a main effect beside an intercept, or leave it out of variables=."
            )
        else:
            found[name] = own[0]
    return found


def _validation(design: Design, variable: Variable, given: Any) -> Any:
    """The validation data for a crude model, restricted to the subjects who are complete for the
    full one.

    Arrays are reduced to an intercept and this variable.
    """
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
