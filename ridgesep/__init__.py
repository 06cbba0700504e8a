"""Logistic regression for small, sparse or separated data: Firth's correction and tuned ridge."""

from . import _warnings, datasets, saturated  # noqa: F401
from ._models.models import FirthLogit, RidgeLogit, firth_logit, ridge_logit
from ._models.saving import load
from ._models.tools.augment import augment
from ._models.tools.compare import compare
from ._models.tools.detect import detect_separation
from ._models.tools.pool import pool
from ._models.tools.screen import screen
from ._models.tools.table import table
from ._warnings import (
    ConvergenceWarning,
    DataWarning,
    RidgesepWarning,
    SeparationWarning,
    TuningWarning,
)

__version__ = "0.3.1"

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "FirthLogit",
    "RidgeLogit",
    "RidgesepWarning",
    "SeparationWarning",
    "TuningWarning",
    "augment",
    "compare",
    "datasets",
    "detect_separation",
    "firth_logit",
    "load",
    "pool",
    "ridge_logit",
    "saturated",
    "screen",
    "table",
]
