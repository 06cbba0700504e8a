"""Writing format 1, which ``save`` and ``pickle`` share. ``reading`` reads it.

A pickle is the single call ``ridgesep.load(text)``, where the text is JSON with a format version.
It holds the rows and columns that the model used, and the outcome of the tuning. The fit itself is
quick and deterministic, so it is repeated on loading rather than stored.
"""

import json
from dataclasses import asdict
from typing import Any

from .._design.data import Data
from .._design.matrix import Coder
from .._inference.estimate import Estimate
from .codec import Unstorable, bare_values, encode

FORMAT = 1


def dumps(state: dict[str, Any]) -> bytes:
    return json.dumps({"ridgesep_format": FORMAT, "content": encode(state)}).encode()


def data_state(data: Data) -> dict[str, Any]:
    plain = ("exog", "events", "trials", "weights", "offset", "index", "names", "terms", "sources")
    return {
        **{name: getattr(data, name) for name in plain},
        "labelled": data.labelled,
        "references": data.references,
        "outcome": asdict(data.outcome),
        "dropped": asdict(data.dropped),
        "coder": data.coder and _coder_state(data.coder),
    }


def _coder_state(coder: Coder) -> dict[str, Any]:
    values, absent = {}, list(coder.absent)
    for name, value in coder.values.items():
        try:
            values[name] = json.dumps(encode(value))
        except Unstorable:
            absent.append(name)
    return {
        "formula": asdict(coder.formula),
        "columns": {name: bare_values(column) for name, column in coder.columns.items()},
        "values": values,
        "absent": absent,
    }


def fit_state(estimate: Estimate) -> dict[str, Any]:
    data, tuning = data_state(estimate.design.data), estimate.tuning
    if tuning is None:
        return {"method": "firth", "data": data, "fit": {"correction": estimate.correction}}
    plain = ("lam", "title", "facts", "notes", "draws", "boundary", "criterion", "recipe")
    fit = {
        "rule": estimate.rule,
        "standardize": estimate.standardize,
        "weight": tuning.penalty.weight,
        "path": tuning.path() if tuning.path and not tuning.recipe else None,
        "tuning": {n: getattr(tuning, n) for n in (*plain, "details", "naive", "edf", "estimate")},
    }
    return {"method": "ridge", "data": data, "fit": fit}
