"""Reading what ``writing`` wrote, in this release or an earlier one."""

import json
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .._design.data import Data
from .._design.formula import Formula
from .._design.matrix import Coder
from .._design.outcome import Outcome
from .._design.rows import Dropped
from .._design.scaling import Design
from .._design.survey import Survey
from .._inference.estimate import Estimate, firth_estimate, ridge_estimate
from .._inference.memory import warn_of_change
from .._numerics import mixture
from .._numerics.arrays import Array
from .._tuning import Tuning, rules
from .codec import decode
from .writing import FORMAT

# What format 1 lacks.
_AS_FORMAT_2 = {"params": None, "firth": None, "options": None, "centre": None, "family": "normal"}

START = b'{"ridgesep_format"'


def loads(content: bytes) -> dict[str, Any]:
    stored = json.loads(content)
    if stored["ridgesep_format"] > FORMAT:
        raise ValueError(
            f"This was saved in format {stored['ridgesep_format']}, and this release reads "
            f"formats up to {FORMAT}. Upgrade ridgesep."
        )
    return dict(decode(stored["content"]))


def read_estimate(design: Design, state: dict[str, Any]) -> Estimate:
    """Fit again, and warn if the estimates are not the saved ones."""
    fit = _AS_FORMAT_2 | state["fit"]
    if state["method"] == "firth":
        _resume_firth(design, fit["firth"])
        estimate = firth_estimate(design, fit["correction"])
    else:
        estimate = _ridge(design, fit)
    if fit["params"] is not None:
        problem, saved = design.problem, np.array(fit["params"])
        # Where there is no estimate, the solver stopped at a point that means nothing.
        judged = ~estimate.open(np.eye(len(saved))) & ~np.isnan(saved)
        unit = np.abs(problem.basis).sum(axis=1) + np.abs(saved)
        if (changed := judged & ~(np.abs(estimate.params - saved) <= 1e-6 * unit)).any():
            rows = np.flatnonzero(changed)
            warn_of_change(
                "estimates", [(problem.names[j], saved[j], estimate.params[j]) for j in rows]
            )
    return estimate


def _resume_firth(design: Design, params: list[float] | None) -> None:
    """Climb from the saved estimate too, which may lie on a maximum that a new search misses."""
    problem = design.problem
    if params is None or not np.isfinite(params).all():
        return
    start = (problem.triangle @ problem.to_working(np.array(params)))[None]
    if not problem.firth.maximum.value[0] > problem.firth_objective.at(start).value[0] - 1e-6:
        vars(problem)["firth"] = mixture.fit(problem.firth_objective, start, exact=True)


def read_data(state: dict[str, Any]) -> Data:
    index, coder = state["index"], None
    if stored := state["coder"]:
        columns = {name: pd.Series(v, index, name=name) for name, v in stored["columns"].items()}
        values, absent = {}, list(stored["absent"])
        for name, text in stored["values"].items():
            try:
                values[name] = decode(json.loads(text))
            except (ImportError, AttributeError):
                absent.append(name)
        coder = Coder(
            Formula(**stored["formula"]),
            columns,
            values,
            index,
            tuple(absent),
            state["exog"],
            stored.get("witnessed", {}),
        )
    outcome, dropped = Outcome(**state["outcome"]), Dropped(**state["dropped"])
    survey = Survey(**state["survey"]) if state.get("survey") else None
    return Data(
        **{**state, "outcome": outcome, "dropped": dropped, "coder": coder, "survey": survey}
    )


def _ridge(design: Design, fit: dict[str, Any]) -> Estimate:
    shape = {name: fit[name] for name in ("weight", "centre", "family")}
    penalty = replace(design.penalty(fit["standardize"], None), **shape)
    recipe = fit["tuning"]["recipe"]

    @cache
    def path() -> tuple[Array, Array]:
        again = rules()[fit["rule"]].tune(penalty, **recipe).path if recipe else None
        return again() if again else fit["path"]

    tuning = Tuning(penalty=penalty, path=path if recipe or fit["path"] else None, **fit["tuning"])
    estimate = ridge_estimate(design, fit["rule"], fit["standardize"], tuning)
    return replace(estimate, options=fit["options"])
