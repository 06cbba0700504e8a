"""The hypotheses that a variable has no effect, no interaction, or only a linear effect.

Which coefficients these concern depends on how factors are coded and on a spline's basis. So each
is stated about the linear predictor instead, and no coding can change it. Take, for each subject,
the change in the design's row when the variable goes from a fixed value to the subject's own.

There is no effect if all those changes are at right angles to β. There is no interaction if they
have the same effect as in one fixed subject. And the effect is linear if they have the same effect
as a straight line through the ends of the variable's range.
"""

import numpy as np

from ..._design.problems.design import Design
from ..._design.variables.description import Variable
from ..._design.variables.subjects import Subjects
from ..._numerics.arrays import Array, triangle


def hypotheses(design: Design, variable: Variable) -> dict[str, Array]:
    """Linearly independent contrasts for each hypothesis that the model can test.

    The keys are "" for any effect, "interaction" and "nonlinear".
    """
    own = np.eye(len(design.variables.names))[list(variable.columns)]
    constant = variable.kind == "factor" and len(variable.levels) < 2
    if constant or (variable.alone and variable.linear and design.problem.intercept is not None):
        return {} if constant else {"": own}
    subjects = Subjects.fitted(design.data)
    x = subjects.values(variable).to_numpy(float) if variable.kind == "number" else None
    low, high = variable.examples[:2] if x is None else (int(x.argmin()), int(x.argmax()))

    def rise(some: Subjects, to: Subjects) -> Array:
        return (to.exog - some.at_example(variable, low).exog)[:, variable.columns]

    found = {"": rise(subjects, subjects)}
    if variable.modifiers:
        alike = subjects
        for name in variable.modifiers:
            alike = alike.at_example(design.variables.require(name, ""), 0)
        found["interaction"] = found[""] - rise(alike, alike)
    if x is not None and not variable.linear:
        share = (x - x[low]) / (x[high] - x[low])
        found["nonlinear"] = found[""] - share[:, None] * rise(
            subjects, subjects.at_example(variable, high)
        )

    # In units of each column's greatest change, rounding error is told from a real difference.
    size = np.abs(subjects.exog[:, variable.columns]).max(axis=0)
    unit = np.max([np.abs(rows).max(axis=0) for rows in found.values()], axis=0)
    moving = unit > 1e-13 * size
    noise = (1e-9 + 1e-14 * (size[moving] / unit[moving]).max(initial=1)) * np.sqrt(
        len(subjects.index)
    )
    spans = {
        part: _span(rows[:, moving] / unit[moving], noise) * unit[moving] @ own[moving]
        for part, rows in found.items()
    }
    if len(spans.get("nonlinear", ())) == len(spans[""]):
        # The model holds no straight line, as with log(x) alone, so this would test any effect.
        spans.pop("nonlinear", None)
    testable = {part: rows for part, rows in spans.items() if len(design.problem.identified(rows))}
    return testable or {part: rows for part, rows in spans.items() if len(rows) and not part}


def _span(rows: Array, noise: float) -> Array:
    """Orthonormal rows that span the given ones, without the directions that are only ``noise``."""
    if not rows.size:
        return rows[:0]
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
