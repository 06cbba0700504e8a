"""Penalties as pseudo-observations, for software that only knows maximum likelihood."""

from collections.abc import Hashable, Iterable, Mapping
from inspect import signature
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from ..._common.caller import user_names
from ..._common.messages import is_number, listing, suggest
from ..._design.frames.study import SURVEY_LACKS, refuse_habit
from ..._design.inputs.from_input import from_formula
from ..._design.problems.design import make_design
from ..._families.binomial.binomial_family import BinomialFamily
from ..._families.conditional.conditional_family import ConditionalFamily
from ..._families.random_intercept.random_intercept_family import RandomInterceptFamily
from ..._inference.fit.fitting import tune
from ..._inference.fit.method import Method
from ..._numerics.arrays import diagonal
from ..keywords import (
    Column,
    Frame,
    Interval,
    Missing,
    NoOthers,
    Standardize,
    Subset,
    plain_signature,
)


@plain_signature
def augment(
    formula: str,
    data: Frame,
    lam: float | None = None,
    *,
    log_f: float | None = None,
    prior_or: Interval | Mapping[str, Interval] | None = None,
    prior_family: Literal["normal", "log-F"] | None = None,
    standardize: Standardize | None = None,
    unpenalized: Iterable[str] | str | None = None,
    s: float = 10.0,
    subset: Subset = None,
    freq_weights: Column = None,
    offset: Column = None,
    event: Hashable = None,
    missing: Missing = "drop",
    **unknown: Unpack[NoOthers],
) -> pd.DataFrame:
    """The data with pseudo-observations that stand for a ridge penalty or a prior.

    Each penalized column gets an event row and a non-event row, which hold 0 in all other columns,
    the intercept's included. For a log-F prior each has the weight m/2 and the value 1 on the
    standardized scale, which is exact. For a normal prior each has the weight 2s²λ and the value
    1/s. A prior that is not centred on 1 needs an offset in its rows.

    Fit the result by weighted maximum likelihood, with the columns as they are and no further
    intercept. The coefficients are then on the data's own scale.

    Parameters
    ----------
    formula, data, subset, freq_weights, offset, event, missing
        As for ``ridge_logit``.
    lam, log_f, prior_or, prior_family, standardize, unpenalized
        As for ``RidgeLogit.fit``. Give one of the first three.
    s : float
        For a normal prior, a larger value comes closer to the exact quadratic penalty.

    Returns
    -------
    DataFrame
        The 0/1 outcome (named ``y`` for grouped counts), the columns of the design matrix,
        ``weight``, ``offset`` if the model or a prior has one, and ``pseudo``, true for the added
        rows.

    Examples
    --------
    >>> from ridgesep import datasets
    >>> augment("HG ~ NV", datasets.endometrial(), log_f=2).tail(2)
        HG  Intercept   NV  weight  pseudo
    79   1        0.0  1.0     1.0    True
    80   0        0.0  1.0     1.0    True
    """
    _refuse(unknown)
    if lam is None and log_f is None and prior_or is None:
        raise ValueError("augment needs a penalty. Give log_f=, such as 2, or prior_or= or lam=.")
    for name, value in (("lam", 1.0 if lam is None else lam), ("s", s)):
        if not is_number(value) or value <= 0:
            raise ValueError(f"{name}={value!r} is not allowed. Give one positive, finite number.")
    prior = {"lam": lam, "log_f": log_f, "prior_or": prior_or, "prior_family": prior_family}
    method = Method.of({**prior, "standardize": standardize, "unpenalized": unpenalized})
    columns = {"freq_weights": freq_weights, "offset": offset, "subset": subset}
    rows = from_formula(
        BinomialFamily(), formula, data, user_names(), event=event, missing=missing, **columns
    )
    design = make_design(rows)
    tuning = tune(method, design)
    penalty = tuning.penalty
    shifted = rows.offset is not None or penalty.centre is not None
    outcome = "y" if rows.outcome.grouped else rows.outcome.name
    added = ["weight", "pseudo"] + (["offset"] if shifted else [])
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
    value, weight = (1 / s, 2 * s**2) if penalty.family == "normal" else (1.0, 0.5)
    pseudo = np.diag(diagonal(penalty.scale) * design.size * value)[column]
    frame = pd.DataFrame(np.vstack([rows.exog[row], pseudo]), columns=list(rows.names))
    frame.insert(0, outcome, np.append(1 - side, 1 - np.arange(len(column)) % 2))
    frame["weight"] = np.append(counts[row, side], weight * tuning.lam * penalty.weight[column])
    if shifted:
        frame["offset"] = np.append(
            np.zeros(len(row)) if rows.offset is None else rows.offset[row],
            np.zeros(len(column)) if penalty.centre is None else 0 - value * penalty.centre[column],
        )
    frame["pseudo"] = frame.index >= len(row)
    return frame


def _refuse(unknown: Iterable[str]) -> None:
    for name in unknown:
        hint = suggest(name, [key for key in signature(augment).parameters if key != "unknown"])
        if name in ("groups", "sample_weights"):
            hint = SURVEY_LACKS["pseudo-observations"]
        elif name == "random":
            hint = RandomInterceptFamily.lacks["pseudo-observations"]
        elif name == "matched":
            hint = ConditionalFamily.lacks["pseudo-observations"]
        elif name == "case_control":
            hint = "The augmented rows are the same however the study was sampled. Leave it out."
        elif name in ("tuning", "df"):
            hint = "Tune with ridge_logit, and give the result's lam and tuning.standardize."
        else:
            refuse_habit(name)
        raise TypeError(f"augment() has no option {name!r}. {hint}")
