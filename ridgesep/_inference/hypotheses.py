"""The hypotheses that a variable has no effect, no interaction, or a linear one.

Each is stated about the linear predictor and not about coefficients, so no coding of the factors or
choice of basis can change it. The variable is set to several values in some probing rows. The
changes in the design span the first hypothesis, their differences between rows the second, and
their departures from a straight line the third.
"""

import numpy as np
import pandas as pd

from .._design.scaling import Design
from .._design.subjects import Subjects
from .._design.variable import Variable
from .._numerics.arrays import Array, triangle

_PROBED_VALUES, _PROBES_PER_CELL = 64, 24


def hypotheses(design: Design, variable: Variable) -> dict[str, Array]:
    """Independent contrasts for "" (everything) and, if any, "interaction" and "nonlinear"."""
    p = len(design.variables.names)
    if variable.alone and variable.linear and design.problem.intercept is not None:
        return {"": np.eye(p)[list(variable.columns)]}
    subjects = Subjects.fitted(design.data)
    probes = _probes(design, subjects, variable)
    if variable.kind == "number":
        values, examples = np.unique(subjects.values(variable).to_numpy(float), return_index=True)
        chosen = _spread(len(values), max(_PROBED_VALUES, 4 * len(variable.columns)))
        values, examples = values[chosen], examples[chosen]
    else:
        values, examples = np.zeros(0), np.array(variable.examples)
    grid = subjects.take(np.tile(probes, len(examples)))
    exog = grid.at_examples(variable, examples.repeat(len(probes))).exog
    # In units of each column's spread, rounding error is told from a real change.
    exog = (exog / design.size).reshape(len(examples), len(probes), p)
    change = exog[1:] - exog[0]
    found = {"": change, "interaction": change - change[:, :1]}
    if len(values) > 2:
        share = (values[1:] - values[0]) / (values[-1] - values[0])
        found["nonlinear"] = change - share[:, None, None] * change[-1]
    noise = 1e-12 * np.abs(exog).max() * np.sqrt(exog.size) + 1e-9
    spans = {part: _span(rows.reshape(-1, p), noise) * design.size for part, rows in found.items()}
    if len(spans.get("nonlinear", ())) == len(spans[""]):
        # The model holds no straight line, as with log(x) alone, so this would test any effect.
        spans.pop("nonlinear", None)
    return {part: rows for part, rows in spans.items() if len(rows)}


def _probes(design: Design, subjects: Subjects, variable: Variable) -> Array:
    """Some rows from each combination of the discrete modifiers, spread over the others."""
    modifiers = [design.variables.require(name, "") for name in variable.modifiers]
    if not modifiers:
        return np.zeros(1, dtype=int)
    modifiers.sort(key=lambda m: m.kind == "number")
    codes = [pd.factorize(subjects.values(m), sort=m.kind == "number")[0] for m in modifiers]
    table, rows = np.unique(np.column_stack(codes), axis=0, return_index=True)
    discrete = table[:, : sum(m.kind != "number" for m in modifiers)]
    cells = np.split(rows, 1 + np.flatnonzero((discrete[1:] != discrete[:-1]).any(axis=1)))
    most = max(_PROBES_PER_CELL, 2 * len(variable.columns) // len(cells))
    return np.concatenate([cell[_spread(len(cell), most)] for cell in cells])


def _spread(count: int, most: int) -> Array:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _span(rows: Array, noise: float) -> Array:
    if not len(rows):
        return rows
    _, singular, vectors = np.linalg.svd(triangle(rows), full_matrices=False)
    vectors = vectors[singular > noise]
    return np.where(np.abs(vectors) < 1e-12, 0.0, vectors)


def overall(design: Design) -> Array:
    """The contrasts that are zero when the model gives every subject the same linear predictor."""
    problem = design.problem
    p = len(problem.names)
    if problem.intercept is not None:
        return np.delete(np.eye(p), problem.intercept, axis=0)
    # Columns such as all levels of a factor hold a constant between them, and that stays free.
    x = problem.sample.x
    constant = np.linalg.lstsq(x, np.ones(len(x)), rcond=None)[0]
    if np.abs(x @ constant - 1).max() > 1e-8:
        return np.eye(p)
    return _span(x - x[0], 1e-9 * np.sqrt(x.size)) * design.size
