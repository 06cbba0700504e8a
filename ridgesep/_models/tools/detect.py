"""The diagnosis of separation, without a fit."""

from typing import Any, Unpack

from ..._common.caller import user_names
from ..._design.inputs.from_input import from_formula
from ..._design.problems.design import make_design
from ..._families import logistic_family
from ..._families.poisson.poisson_family import PoissonFamily
from ..._inference.fit.diagnosis import Separation
from ..keywords import Column, Frame, ModelOptions


def detect_separation(
    formula: str, data: Frame, *, exposure: Column = None, **model_options: Unpack[ModelOptions]
) -> Separation:
    """Find the largest set of rows whose outcomes the model can predict perfectly.

    Parameters
    ----------
    formula, data, **model_options
        As for ``ridge_logit``.
    exposure : str or array_like, optional
        The person-time. With it, the model is that of ``firth_poisson``, and the separated rows
        are those whose rate goes to 0.

    Returns
    -------
    Separation
        With ``kind``, ``terms``, ``directions``, ``rows`` and ``empty_cells``. Printing it gives
        the diagnosis in words.
    """
    family = logistic_family(model_options, formula)
    options: dict[str, Any] = dict(model_options)
    if exposure is not None:
        family, options["exposure"] = PoissonFamily(), exposure
    rows = from_formula(family, formula, data, user_names(), **options)
    return Separation(make_design(rows))
