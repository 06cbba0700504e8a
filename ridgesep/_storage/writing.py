"""Writing format 4, which ``save`` and ``pickle`` share.

A pickle is the single call ``ridgesep.load(text)``, where the text is strict JSON with a format
version. It holds the rows and columns that the model used, the method, the outcome of any
tuning, the estimates, and the limits and p-values computed so far.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from .._common.memory import require_room
from .._common.messages import is_number
from .._design.formulas.coder import Coder
from .._design.inputs.data import Data
from .._inference.fit.estimate import Estimate
from .._inference.fit.method import Method
from .codec import Unstorable, bare_values, encode

FORMAT = 4
# The labels of clusters and blocks may identify people, and are left out.
_OF_A_STUDY = ("groups", "weights", "blocks", "case_control")


def dumps(state: dict[str, Any]) -> bytes:
    return _text({"ridgesep_format": FORMAT, "content": encode(state)}).encode()


def _text(encoded: Any) -> str:
    return json.dumps(encoded, allow_nan=False)


def data_state(data: Data) -> dict[str, Any]:
    require_room(
        3.5, data.exog.shape, "Saving", "Write table() or summary_frame() to a file instead."
    )
    plain = ("exog", "events", "trials", "weights", "offset", "index", "names", "terms", "sources")
    return {
        **{name: getattr(data, name) for name in plain},
        "labelled": data.labelled,
        "references": data.references,
        "family": {"name": data.family.name, "settings": asdict(data.family)},
        "extra": data.extra,
        "study": {name: getattr(data.study, name) for name in _OF_A_STUDY},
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
        "strata": coder.strata,
        "witnessed": {
            code: value
            for code, value in coder.witnessed.items()
            if code in coder.formula.offsets and value.dtype.kind in "biuf"
        },
    }


def fit_state(estimate: Estimate) -> dict[str, Any]:
    fit = {"method": _method_state(estimate.method), "params": estimate.params.tolist()}
    if (tuning := estimate.tuning) is None:
        problem = estimate.design.problem
        beta, p = problem.firth.maximum.beta[0], len(problem.names)
        plain_firth = np.append(problem.basis @ problem.whitening @ beta[:p], beta[p:])
        return fit | {"firth": plain_firth.tolist()}
    plain = ("lam", "title", "facts", "notes", "draws", "boundary", "criterion", "recipe")
    return fit | {
        **{name: getattr(tuning.penalty, name) for name in ("weight", "centre", "family")},
        "path": tuning.path() if tuning.path and not tuning.recipe else None,
        "tuning": {n: getattr(tuning, n) for n in (*plain, "details", "naive", "edf", "estimate")},
    }


def _method_state(method: Method) -> dict[str, Any]:
    """The method as it is saved.

    Validation data are left out, since they are other patients' data, and so are options that have
    no stored form.
    """
    options, lost = {}, method.lost
    for name, value in method.options.items():
        try:
            if name == "validation":
                lost = "validation data"
            else:
                options[name] = _plain(value)
                encode(options[name])
        except Unstorable:
            del options[name]
            lost = f"option {name}="
    return vars(method) | {"options": options, "lost": lost}


def _plain(value: Any) -> Any:
    """Convert numbers and containers of any type to Python's own."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    return float(value) if is_number(value) and not isinstance(value, int | np.integer) else value
