"""Rule T: the λ with the least mean squared error at the true coefficients, a yardstick for
simulations.
"""

from typing import Any

import numpy as np

from .._common.messages import listing
from .._design.problems.named_problem import NamedProblem
from .._design.problems.shrinkage import Penalty
from .._numerics.arrays import Array
from .mse import bound_reached, make_target
from .options import make_grid
from .record import Rule, Tuning


def tune(
    penalty: Penalty, *, true_params: Any = None, focus: Any = None, bias: str = "published"
) -> Tuning:
    target = make_target(penalty, focus, bias, "T")
    problem = penalty.problem
    beta = problem.to_working(_coefficients(problem, true_params))[None]
    information = problem.likelihood().at(beta).curvature
    if not information.max() > 1e-12:
        raise ValueError(
            "true_params= makes every probability 0 or 1, which leaves nothing to estimate. Give "
            "the coefficients on the data's own scale, in the order of params."
        )
    criterion = target.criterion(information, beta)
    lam = criterion.minimize()
    return Tuning(
        float(lam[0]),
        penalty,
        "T (true coefficients)",
        notes=target.notes,
        boundary=bound_reached(lam),
        criterion="Mean squared error at the true coefficients",
        path=lambda: (make_grid(), criterion(make_grid())[0]),
    )


def _coefficients(problem: NamedProblem, given: Any) -> Array:
    need = f'tuning="T" needs true_params=, one finite number for each of {listing(problem.names)}'
    if hasattr(given, "items"):
        given = dict(given.items())
        problem.columns(list(given), "true_params=")
        if absent := [name for name in problem.names if name not in given]:
            raise ValueError(f"{need}. Add {listing(absent)}.")
        given = [given[name] for name in problem.names]
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (len(problem.names),) or not np.isfinite(values).all():
        raise ValueError(f"{need}, not {given!r}.")
    return values


RULES = (Rule("T", tune, "gelman"),)
