"""Reading what ``saving`` wrote, in this release or an earlier one."""

import json
import os
import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from .._design.data import Data
from .._design.formula import Formula
from .._design.matrix import Coder
from .._design.outcome import Outcome
from .._design.rows import Dropped
from .._design.scaling import Design
from .._numerics.arrays import Array
from .._tuning import Tuning, rules
from .codec import decode
from .compare import Comparison
from .estimate import Estimate, firth_estimate, ridge_estimate
from .models import FirthLogit, RidgeLogit
from .pool import PooledResults
from .saving import FORMAT, File, Storable

_START = b'{"ridgesep_format"'


def load(path: File | bytes) -> Any:
    """Open results, pooled results, a comparison or a model that was saved or pickled.

    The file is a pickle and holds a formula. Both run code, so open only files that you trust.

    Parameters
    ----------
    path : str, path, binary file, or the content as bytes
    """
    if isinstance(path, str | os.PathLike):
        content = Path(path).read_bytes()
    else:
        content = path if isinstance(path, bytes) else path.read()
    if content.startswith(_START):
        stored = json.loads(content)
        if stored["ridgesep_format"] > FORMAT:
            raise ValueError(
                f"This was saved in format {stored['ridgesep_format']}, and this release reads "
                f"formats up to {FORMAT}. Upgrade ridgesep."
            )
        return _restore(decode(stored["content"]))
    name = "The content" if isinstance(path, bytes) else repr(str(getattr(path, "name", path)))
    try:
        found = pickle.loads(content) if _START in content else None
    except (pickle.UnpicklingError, EOFError) as error:
        raise ValueError(
            f"{name} is damaged ({error}). Restore it, or fit and save again."
        ) from None
    if not isinstance(found, Storable):
        raise ValueError(f"{name} was not written by ridgesep's save(). Check the path.")
    return found


# Pickles name this function, so they must know it by its public path.
load.__module__ = "ridgesep"


def _restore(state: dict[str, Any]) -> Any:
    if state["kind"] == "pooled":
        return PooledResults(tuple(map(_restore, state["results"])))
    if state["kind"] == "comparison":
        outcomes = {
            model: {k: fit if isinstance(fit, str) else _restore(fit) for k, fit in methods.items()}
            for model, methods in state["outcomes"].items()
        }
        return Comparison(outcomes, state["alpha"], state["odds_ratios"])
    firth = state["method"] == "firth"
    model = (FirthLogit if firth else RidgeLogit)._from_data(_data(state["data"]))
    if "fit" not in state:
        return model
    fit, design = state["fit"], model._design
    estimate = firth_estimate(design, fit["correction"]) if firth else _ridge(design, fit)
    results = model._with(estimate, state.get("progress", True))
    return results if state["kind"] == "results" else results.model


def _data(state: dict[str, Any]) -> Data:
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
