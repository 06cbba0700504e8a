"""Writing format 2, which ``save`` and ``pickle`` share. ``reading`` opens it, and format 1.

A pickle is the single call ``ridgesep.load(text)``, where the text is strict JSON with a format
version. It holds the rows and columns that the model used, the penalty with the outcome of any
tuning, the estimates, and the limits and p-values computed so far.
"""

import json
from dataclasses import asdict
from typing import Any

from .._design.data import Data
from .._design.matrix import Coder
from .._inference.estimate import Estimate
from .codec import Unstorable, bare_values, encode

FORMAT = 2


def dumps(state: dict[str, Any]) -> bytes:
    return _text({"ridgesep_format": FORMAT, "content": encode(state)}).encode()


def _text(encoded: Any) -> str:
    return json.dumps(encoded, allow_nan=False)


def data_state(data: Data) -> dict[str, Any]:
    plain = ("exog", "events", "trials", "weights", "offset", "index", "names", "terms", "sources")
    return {
        **{name: getattr(data, name) for name in plain},
        "labelled": data.labelled,
        "references": data.references,
        "survey": data.survey and asdict(data.survey),
        "outcome": asdict(data.outcome),
        "dropped": asdict(data.dropped),
        "coder": data.coder and _coder_state(data.coder),
    }


def _coder_state(coder: Coder) -> dict[str, Any]:
    values, absent = {}, list(coder.absent)
    for name, value in coder.values.items():
        try:
            values[name] = _text(encode(value))
        except Unstorable:
            absent.append(name)
    return {
        "formula": asdict(coder.formula),
        "columns": {name: bare_values(column) for name, column in coder.columns.items()},
        "values": values,
        "absent": absent,
        "witnessed": {
            code: value
            for code, value in coder.witnessed.items()
            if code in coder.formula.offsets and value.dtype.kind in "biuf"
        },
    }


def fit_state(estimate: Estimate) -> dict[str, Any]:
    data, tuning = data_state(estimate.design.data), estimate.tuning
    if tuning is None:
        problem = estimate.design.problem
        plain_firth = problem.basis @ problem.whitening @ problem.firth.maximum.beta[0]
        fit = {"correction": estimate.correction, "firth": plain_firth.tolist()}
        return {"method": "firth", "data": data, "fit": fit | {"params": estimate.params.tolist()}}
    plain = ("lam", "title", "facts", "notes", "draws", "boundary", "criterion", "recipe")
    fit = {
        "rule": estimate.rule,
        "standardize": estimate.standardize,
        "params": estimate.params.tolist(),
        "options": _options(estimate.options),
        "weight": tuning.penalty.weight,
        "centre": tuning.penalty.centre,
        "family": tuning.penalty.family,
        "path": tuning.path() if tuning.path and not tuning.recipe else None,
        "tuning": {n: getattr(tuning, n) for n in (*plain, "details", "naive", "edf", "estimate")},
    }
    return {"method": "ridge", "data": data, "fit": fit}


def _options(options: dict[str, Any] | None) -> dict[str, Any] | None:
    """The options of ``fit``, unless they hold validation data or have no stored form."""
    try:
        return (
            None if options is None or "validation" in options or not encode(options) else options
        )
    except Unstorable:
        return None
