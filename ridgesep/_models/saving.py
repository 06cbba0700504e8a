"""Writing format 1, which ``save`` and ``pickle`` share. ``loading`` reads it.

A pickle is the single call ``ridgesep.load(text)``, where the text is JSON with a format version.
It holds the rows and columns that the model used, and the outcome of the tuning. The fit itself is
quick and deterministic, so it is repeated on loading rather than stored.
"""

import importlib
import json
import os
import pickle
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

from .._design.data import Data
from .._design.matrix import Coder
from .codec import Unstorable, bare_values, encode
from .estimate import Estimate

FORMAT = 1

File = str | os.PathLike[str] | IO[bytes]


def _load() -> Any:
    # ``loading`` builds the classes that derive from ``Storable``, so it is found at run time.
    return importlib.import_module("ridgesep").load


class Storable:
    def _state(self) -> dict[str, Any]:
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        text = json.dumps({"ridgesep_format": FORMAT, "content": encode(self._state())})
        return _load(), (text.encode(),)

    def __copy__(self) -> Any:
        twin = type(self).__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __deepcopy__(self, memo: Any) -> Any:
        # What is shared never changes, and copying through a pickle would lose local functions.
        return self.__copy__()

    def save(self, path: File) -> None:
        """Write to a file that ``ridgesep.load`` or ``pickle.load`` opens, in any later release.

        The file holds the rows that were used, with their index labels, and of their columns only
        those in the model.
        """
        content = pickle.dumps(self, protocol=4)
        if isinstance(path, str | os.PathLike):
            Path(path).write_bytes(content)
        else:
            path.write(content)

    @classmethod
    def load(cls, path: File) -> Any:
        """The same as ``ridgesep.load``."""
        return _load()(path)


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
