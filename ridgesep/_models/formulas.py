"""The models from a formula."""

from collections.abc import Hashable
from typing import Unpack

from .models import FirthLogit, RidgeLogit
from .options import (
    Column,
    Frame,
    Missing,
    NoOthers,
    Subset,
)


def ridge_logit(
    formula: str,
    data: Frame,
    subset: Subset = None,
    *,
    freq_weights: Column = None,
    sample_weights: Column = None,
    groups: Column = None,
    offset: Column = None,
    event: Hashable = None,
    missing: Missing = "drop",
    **unknown: Unpack[NoOthers],
) -> RidgeLogit:
    """A ridge logistic model from a formula. Call ``fit`` on it.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x + C(g)"``, or ``"events + nonevents ~ x"`` for grouped counts. A formula
        is code that runs, so it must come from someone you trust.
    data : DataFrame
        From pandas or polars, or a dict of columns.
    subset : mask or list of index labels, optional
        The rows to use.
    freq_weights : str or array_like, optional
        How many subjects each row stands for.
    sample_weights : str or array_like, optional
        Inverse-probability or survey weights, in any unit. They are taken as known.
    groups : str or array_like, optional
        Each row's cluster. With this or ``sample_weights`` the intervals and tests allow for the
        design, and the fit must be Firth's or have a fixed penalty or prior.
    offset : str or array_like, optional
        A part of the linear predictor whose coefficient is 1.
    event : optional
        The level of the outcome that is modelled. Not needed for 0/1, true/false, yes/no or
        case/control.
    missing : {"drop", "raise"}
        Rows with missing values are dropped, and counted in the summary, by default.
    """
    return RidgeLogit.from_formula(
        formula,
        data,
        subset,
        freq_weights=freq_weights,
        sample_weights=sample_weights,
        groups=groups,
        offset=offset,
        event=event,
        missing=missing,
        **unknown,
    )


def firth_logit(
    formula: str,
    data: Frame,
    subset: Subset = None,
    *,
    freq_weights: Column = None,
    sample_weights: Column = None,
    groups: Column = None,
    offset: Column = None,
    event: Hashable = None,
    missing: Missing = "drop",
    **unknown: Unpack[NoOthers],
) -> FirthLogit:
    """A logistic model with Firth's correction, from a formula; see ``ridge_logit``."""
    return FirthLogit.from_formula(
        formula,
        data,
        subset,
        freq_weights=freq_weights,
        sample_weights=sample_weights,
        groups=groups,
        offset=offset,
        event=event,
        missing=missing,
        **unknown,
    )
