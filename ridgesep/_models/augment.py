"""Ridge as pseudo-observations, for software that only knows maximum likelihood."""

from typing import Any

import numpy as np
import pandas as pd

from .._caller import user_names
from .._design.data import from_formula
from .._design.scaling import make_design
from .._messages import is_number, listing
from .._numerics.arrays import diagonal


def augment(
    formula: str,
    data: Any,
    lam: float,
    *,
    standardize: str = "unit",
    unpenalized: Any = None,
    s: float = 10.0,
    **model_options: Any,
) -> pd.DataFrame:
    """The data with pseudo-observations that approximate a ridge penalty.

    Each penalized column gets an event row and a non-event row of weight 2s²λ, which hold 1/s on
    the standardized scale in that column and 0 in all others, the intercept's included. Fit the
    result by weighted maximum likelihood, with the columns as they are and no further intercept.
    The coefficients are then on the data's own scale.

    Parameters
    ----------
    formula, data, **model_options
        As for ``ridge_logit``.
    lam, standardize, unpenalized
        As for ``RidgeLogit.fit``.
    s : float
        A larger value comes closer to the exact quadratic penalty.

    Returns
    -------
    DataFrame
        The 0/1 outcome (named ``y`` for grouped counts), the columns of the design matrix,
        ``weight``, ``offset`` if the model has one, and ``pseudo``, true for the added rows.
    """
    for name, value in (("lam", lam), ("s", s)):
        if not is_number(value) or value <= 0:
            raise ValueError(f"{name}={value!r} is not allowed. Give one positive, finite number.")
    rows = from_formula(formula, data, user_names(), **model_options)
    design = make_design(rows)
    penalty = design.penalty(standardize, unpenalized)
    outcome = "y" if rows.outcome.grouped else rows.outcome.name
    added = ["weight", "pseudo"] + ["offset"] * (rows.offset is not None)
    if clash := [
        name for name in (outcome, *added) if [outcome, *rows.names, *added].count(name) > 1
    ]:
        raise ValueError(
            f"The augmented frame needs the column name {listing(clash[:1])} for itself. Rename "
            "that column of the data."
        )

    counts = np.column_stack([rows.events, rows.trials - rows.events]) * rows.weights[:, None]
    row, side = np.nonzero(counts)
    column = np.flatnonzero(penalty.penalized).repeat(2)
    pseudo = np.diag(diagonal(penalty.scale) * design.size / s)[column]
    frame = pd.DataFrame(np.vstack([rows.exog[row], pseudo]), columns=list(rows.names))
    frame.insert(0, outcome, np.append(1 - side, 1 - np.arange(len(column)) % 2))
    frame["weight"] = np.append(counts[row, side], np.full(len(column), 2 * s**2 * lam))
    if rows.offset is not None:
        frame["offset"] = np.append(rows.offset[row], np.zeros(len(column)))
    frame["pseudo"] = frame.index >= len(row)
    return frame
