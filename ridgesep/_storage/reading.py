"""Reading what ``writing`` wrote, in this release or an earlier one."""

import json
from dataclasses import replace
from functools import cache
from typing import Any

import pandas as pd

from .._design.data import Data
from .._design.formula import Formula
from .._design.matrix import Coder
from .._design.outcome import Outcome
from .._design.rows import Dropped
from .._design.scaling import Design
from .._inference.estimate import Estimate, firth_estimate, ridge_estimate
from .._numerics.arrays import Array
from .._tuning import Tuning, rules
from .codec import decode
from .writing import FORMAT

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
    fit = state["fit"]
    if state["method"] == "firth":
        return firth_estimate(design, fit["correction"])
    return _ridge(design, fit)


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
            Formula(**stored["formula"]), columns, values, index, tuple(absent), state["exog"]
        )
    outcome, dropped = Outcome(**state["outcome"]), Dropped(**state["dropped"])
    return Data(**{**state, "outcome": outcome, "dropped": dropped, "coder": coder})


def _ridge(design: Design, fit: dict[str, Any]) -> Estimate:
    penalty = replace(design.penalty(fit["standardize"], None), weight=fit["weight"])
    recipe = fit["tuning"]["recipe"]

    @cache
    def path() -> tuple[Array, Array]:
        again = rules()[fit["rule"]].tune(penalty, **recipe).path if recipe else None
        return again() if again else fit["path"]

    tuning = Tuning(penalty=penalty, path=path if recipe or fit["path"] else None, **fit["tuning"])
    return ridge_estimate(design, fit["rule"], fit["standardize"], tuning)
