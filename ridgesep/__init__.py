"""Regression for small, sparse or separated data: Firth's correction, priors and tuned ridge."""

# The warning classes come first, since they must see the user's filters before statsmodels does.
from ._common import warning_classes as _first  # noqa: F401

# isort: split
from . import datasets, saturated
from ._common.warning_classes import (
    ConvergenceWarning,
    DataWarning,
    RidgesepWarning,
    SeparationWarning,
    TuningWarning,
)
from ._models.cox import FirthCox, RidgeCox, firth_cox, ridge_cox
from ._models.logit import FirthLogit, RidgeLogit, firth_logit, ridge_logit
from ._models.poisson import FirthPoisson, RidgePoisson, firth_poisson, ridge_poisson
from ._models.saving import load
from ._models.tools.augment import augment
from ._models.tools.compare import compare
from ._models.tools.detect import detect_separation
from ._models.tools.pool import pool
from ._models.tools.screen import screen
from ._models.tools.table import table

__version__ = "0.4.0"

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "FirthCox",
    "FirthLogit",
    "FirthPoisson",
    "RidgeCox",
    "RidgeLogit",
    "RidgePoisson",
    "RidgesepWarning",
    "SeparationWarning",
    "TuningWarning",
    "augment",
    "compare",
    "datasets",
    "detect_separation",
    "firth_cox",
    "firth_logit",
    "firth_poisson",
    "load",
    "pool",
    "ridge_cox",
    "ridge_logit",
    "ridge_poisson",
    "saturated",
    "screen",
    "table",
]
