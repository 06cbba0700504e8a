"""Marginal effects, computed by statsmodels from our coefficients and covariance."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.discrete.discrete_margins import DiscreteMargins
from statsmodels.discrete.discrete_model import Logit

from .._design.matrix import MOST_ENTRIES
from .._messages import listing
from .._numerics.arrays import Array
from .estimate import Estimate


class _OffsetLogit(Logit):
    """statsmodels' margins leave offsets out, so here they enter through the link."""

    shift: Array

    def _shifted(self, linear: Array) -> Array:
        return linear + (self.shift if len(linear) == len(self.shift) else self.shift.mean())

    def cdf(self, linear: Array) -> Array:
        return super().cdf(self._shifted(linear))

    def pdf(self, linear: Array) -> Array:
        return super().pdf(self._shifted(linear))


class _Margins(DiscreteMargins):
    def summary(self, alpha: float = 0.05) -> Any:
        summary = super().summary(alpha)
        summary.add_extra_txt(["Wald intervals and p-values (delta method), not profile ones."])
        return summary


def marginal_effects(
    estimate: Estimate, covariance: Array, at: str, method: str, atexog: Any, *options: Any
) -> DiscreteMargins:
    data = estimate.design.data
    if (absent := estimate.open(np.eye(len(data.names)))).any():
        raise ValueError(
            f"There is no estimate for {listing(np.array(data.names)[absent])}, and so no marginal "
            'effect. Use tuning="B" with every term penalized, or firth_logit.'
        )
    if isinstance(atexog, dict):
        find = estimate.design.problem.columns
        atexog = {
            j: value
            for key, value in atexog.items()
            for j in (find([key], "atexog=") if isinstance(key, str) else [key])
        }
    # statsmodels averages over rows, so each row is repeated for its subjects.
    subjects = np.ones(len(data.index)) if at == "all" else data.trials * data.weights
    if (subjects != subjects.round()).any() or subjects.sum() * len(data.names) > MOST_ENTRIES / 5:
        raise ValueError(
            "Marginal effects average over subjects, so the weights must be whole numbers with a "
            f"sum below {MOST_ENTRIES // 5 // len(data.names):,}. Use at='all' for one effect per "
            "row, and average those with your weights."
        )
    row = np.repeat(np.arange(len(subjects)), subjects.astype(int))
    endog = pd.Series(np.zeros(len(row)), name=data.outcome.name)
    model = _OffsetLogit(endog, pd.DataFrame(data.exog[row], columns=data.names), check_rank=False)
    model.shift = np.zeros(len(row)) if data.offset is None else data.offset[row]
    fit = SimpleNamespace(
        model=model,
        params=estimate.params,
        cov_params=lambda: covariance,
        _get_endog_name=lambda *_, **__: (data.outcome.name, None),
    )
    return _Margins(fit, (at, method, atexog, *options))
