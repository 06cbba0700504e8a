"""The types of the public calls' keywords, for editors and type checkers."""

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._design.frames.study import CHOICE, Study, refuse_habit

# A pandas or polars frame, an Arrow table or a dict of columns: they have no type in common.
Frame: TypeAlias = object
# The name of a column, or one value for each row.
Column: TypeAlias = str | ArrayLike | Sequence[Hashable] | None
Subset: TypeAlias = ArrayLike | Sequence[Hashable] | None
Labels: TypeAlias = Mapping[Any, object] | None
Missing: TypeAlias = Literal["drop", "raise", "none"]
Which: TypeAlias = Literal["mean", "linear"]
MeasureName: TypeAlias = Literal["or", "rr", "rd", "hr"]
Standardize: TypeAlias = Literal["unit", "gelman", "none"]
Interval: TypeAlias = Sequence[float]
Rng: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Focus: TypeAlias = str | Sequence[str] | Mapping[str, float] | ArrayLike | pd.DataFrame | None
_Combination: TypeAlias = str | Mapping[str, float] | ArrayLike
Combinations: TypeAlias = _Combination | Sequence[_Combination] | pd.DataFrame
_Function = TypeVar("_Function", bound=Callable[..., Any])


class RowOptions(TypedDict, total=False):
    freq_weights: Column
    sample_weights: Column
    groups: Column
    matched: Column
    random: Column
    case_control: bool
    offset: Column
    event: Hashable
    missing: Missing


class ModelOptions(RowOptions, total=False):
    """The keywords of ``ridge_logit``."""

    subset: Subset


class NoOthers(TypedDict):
    """The type of ``**unknown``.

    A call can then explain a wrong keyword itself, and type checkers still refuse it.
    """


class SolverOptions(TypedDict, total=False):
    """What users of statsmodels give to ``fit``. No result depends on these."""

    start_params: ArrayLike | None
    disp: int
    maxiter: int
    full_output: int
    method: Literal["newton", "bfgs", "lbfgs", "nm", "cg", "ncg", "powell"]
    cov_type: Literal["nonrobust"]


class _Default(int):
    """Marks the default seed, so that it can be told from ``rng=0`` given by the user."""


SEED: int = _Default(0)

_OPTIMIZERS = ("newton", "bfgs", "lbfgs", "nm", "cg", "ncg", "powell")


def fit_options(others: Mapping[str, Any], study: Study) -> dict[str, Any]:
    """The further keywords of a call to ``fit``, without the ``SolverOptions``, which change
    nothing.
    """
    left = {}
    for option, value in others.items():
        idle = option in ("start_params", "disp", "maxiter", "full_output")
        idle |= option == "method" and isinstance(value, str) and value in _OPTIMIZERS
        idle |= option == "cov_type" and value == "nonrobust" and not study.is_survey
        if not idle:
            refuse_habit(option)
            if option in ("matched", "random", "case_control"):
                raise TypeError(f"fit() has no option {option!r}. Give it to the model.")
            if option in ("groups", "sample_weights", "freq_weights"):
                raise TypeError(f"fit() has no option {option!r}. {CHOICE}")
            left[option] = value
    return left


def plain_signature(function: _Function) -> _Function:
    """Has ``help`` show only names and defaults. Spelled out, one ``ArrayLike`` fills four lines.

    The docstring gives the types in words, and type checkers still read the annotations.
    """
    parameters = inspect.signature(function).parameters.values()
    plain = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    function.__signature__ = plain  # type: ignore[attr-defined]
    return function


def keywords(arguments: Mapping[str, Any], *but: str) -> dict[str, Any]:
    """A call's arguments as a dict to pass on, from its ``locals()``, without those named in
    ``but``.

    Public functions spell out their keywords for ``help`` and for editors, and this saves repeating
    them.
    """
    passed = {k: v for k, v in arguments.items() if k not in ("self", "unknown", *but)}
    return passed | arguments.get("unknown", {})
