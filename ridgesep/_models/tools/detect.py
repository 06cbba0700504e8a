"""The diagnosis of separation, without a fit."""

from typing import Unpack

from ..._common.caller import user_names
from ..._design.inputs.from_input import from_formula
from ..._design.problems.design import make_design
from ..._families import logistic_family
from ..._inference.fit.diagnosis import Separation
from ..keywords import Frame, ModelOptions


def detect_separation(
    formula: str, data: Frame, **model_options: Unpack[ModelOptions]
) -> Separation:
    """Find the largest set of rows whose outcomes the model can predict perfectly.

    Parameters
    ----------
    formula, data, **model_options
        As for ``ridge_logit``.

    Returns
    -------
    Separation
        With ``kind``, ``terms``, ``directions``, ``rows`` and ``empty_cells``. Printing it gives
        the diagnosis in words.
    """
    rows = from_formula(
        logistic_family(model_options, formula), formula, data, user_names(), **model_options
    )
    return Separation(make_design(rows))
