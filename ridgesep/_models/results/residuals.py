"""Fitted values and residuals."""

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, xlogy

from ..._inference.fit.estimate import Estimate
from ..._inference.intervals.profiler import Profiler
from ..._numerics.arrays import Array


class Residuals:
    _estimate: Estimate
    _profiler: Profiler

    @property
    def _logits(self) -> Array:
        eta, data = self._estimate.predictor(), self._estimate.design.data
        if self._profiler.point == "mode":
            return eta
        offset, labels = (
            np.zeros(len(eta)) if data.offset is None else data.offset,
            [f"row {k}" for k in data.index],
        )
        return self._profiler.logits(data.exog, offset, labels, True) + offset

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted probability of each row used."""
        return pd.Series(expit(self._logits), self._estimate.design.data.index)

    @property
    def resid_response(self) -> pd.Series:
        """The outcome, or the proportion of events, less the fitted probability."""
        data = self._estimate.design.data
        return data.events / data.trials - self.fittedvalues

    @property
    def resid_generalized(self) -> pd.Series:
        """The same as ``resid_response``."""
        return self.resid_response

    def pred_table(self, threshold: float = 0.5) -> Array:
        """Subjects by outcome (rows) and by whether their probability exceeds ``threshold``."""
        data, above = self._estimate.design.data, self.fittedvalues.to_numpy() > threshold
        counts = data.by_outcome
        return counts @ np.column_stack([~above, above])

    @property
    def resid_pearson(self) -> pd.Series:
        """Pearson residuals. As in statsmodels' GLM, frequency weights do not scale them."""
        data, eta = self._estimate.design.data, self._logits
        with np.errstate(all="ignore"):
            above = np.where(data.events > 0, data.events * np.exp(-eta / 2), 0.0)
            others = data.trials - data.events
            below = np.where(others > 0, others * np.exp(eta / 2), 0.0)
        return pd.Series((above - below) / np.sqrt(data.trials), data.index)

    @property
    def resid_dev(self) -> pd.Series:
        """Deviance residuals."""
        data, eta = self._estimate.design.data, self._logits
        sides = ((data.events, eta), (data.trials - data.events, -eta))
        half = sum(xlogy(n, n / data.trials) - n * log_expit(logit) for n, logit in sides)
        return pd.Series(np.copysign(np.sqrt(2 * np.abs(half)), self.resid_pearson), data.index)
