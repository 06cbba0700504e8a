"""Reads a saved state, and fits the model again from it.

The fit is repeated, but not the tuning. If the estimates differ from the saved ones, the user is
warned.
"""

import json
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .._design.formulas.coder import Coder
from .._design.formulas.parsing import Formula
from .._design.frames.outcome import Outcome
from .._design.frames.selection import Dropped
from .._design.frames.study import Study
from .._design.inputs.data import Data
from .._design.inputs.family import family_named
from .._design.problems.design import Design
from .._inference.fit.estimate import Estimate
from .._inference.fit.fitting import apply, ridge_estimate
from .._inference.fit.method import FIRTH, Method
from .._inference.fit.number_cache import warn_of_change
from .._numerics.arrays import Array
from .._numerics.solver import fits
from .._tuning import Tuning
from .codec import decode
from .migration import upgrade
from .writing import FORMAT

START = b'{"ridgesep_format"'


def loads(content: bytes) -> dict[str, Any]:
    stored = json.loads(content)
    if stored["ridgesep_format"] > FORMAT:
        raise ValueError(
            f"This was saved in format {stored['ridgesep_format']}, and this release reads "
            f"formats up to {FORMAT}. Upgrade ridgesep."
        )
    state = dict(decode(stored["content"]))
    return upgrade(state, stored["ridgesep_format"])


def read_estimate(design: Design, fit: dict[str, Any]) -> Estimate:
    """Fit again, and warn if the estimates are not the saved ones."""
    method = Method(**fit["method"])
    if method.name == FIRTH:
        _resume_firth(design, fit["firth"])
        estimate = apply(method, design)
    else:
        estimate = _ridge(design, method, fit)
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
    """Also climb from the saved estimate, in case that lies on a higher maximum than a new search
    finds.
    """
    problem = design.problem
    if params is None or not np.isfinite(params).all():
        return
    p = len(problem.names)
    start = problem.to_white(np.append(problem.to_working(np.array(params[:p])), params[p:])[None])
    if (
        not problem.firth.maximum.value[0]
        > problem.firth_objective.evaluate(start, np.zeros(1, int), np.zeros(1, bool)).value[0]
        - 1e-6
    ):
        vars(problem)["firth"] = fits.fit(problem.firth_objective, start, exact=True)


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
            stored["witnessed"],
            stored["strata"],
        )
    outcome, dropped = Outcome(**state["outcome"]), Dropped.from_saved(state["dropped"])
    parts = {
        "family": family_named(**state["family"]),
        "outcome": outcome,
        "dropped": dropped,
        "coder": coder,
        "study": Study(**state["study"]),
    }
    return Data(**{**state, **parts})


def _ridge(design: Design, method: Method, fit: dict[str, Any]) -> Estimate:
    shape = {name: fit[name] for name in ("weight", "centre", "family")}
    penalty = replace(design.penalty(method.standardize), **shape)
    recipe = fit["tuning"]["recipe"]

    @cache
    def path() -> tuple[Array, Array]:
        again = method.rule.tune(penalty, **recipe).path if recipe else None
        return again() if again else fit["path"]

    tuning = Tuning(penalty=penalty, path=path if recipe or fit["path"] else None, **fit["tuning"])
    return ridge_estimate(design, method, tuning)
