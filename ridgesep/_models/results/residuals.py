"""Fitted values and residuals."""

import numpy as np
import pandas as pd

from ..._inference.fit.estimate import Estimate
from ..._inference.intervals.profiler import Profiler
from ..._numerics.arrays import Array


class Residuals:
    _estimate: Estimate
    _profiler: Profiler

    @property
    def _predictors(self) -> Array:
        eta, data = self._estimate.predictor(), self._estimate.design.data
        if self._profiler.point == "mode":
            return eta
        offset = np.zeros(len(eta)) if data.offset is None else data.offset
        labels = [f"row {k}" for k in data.index]
        return self._profiler.predictors(data.exog, offset, labels, True) + offset

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted probability of each row used, or in a model of rates its fitted rate."""
        data, eta = self._estimate.design.data, self._predictors
        return pd.Series(data.family.inverse_link(eta), data.index)

    @property
    def resid_response(self) -> pd.Series:
        """The outcome, or the proportion of events, less the fitted probability.

        In a model of rates it is the observed rate less the fitted one, and not a count.
        """
        data = self._estimate.design.data
        return data.family.observed(data) - self.fittedvalues

    @property
    def resid_generalized(self) -> pd.Series:
        """The same as ``resid_response``."""
        return self.resid_response

    def pred_table(self, threshold: float = 0.5) -> Array:
        """Subjects by outcome (rows) and by whether their probability exceeds ``threshold``."""
        self._estimate.design.data.require("pred_table()", "binary risks")
        data, above = self._estimate.design.data, self.fittedvalues.to_numpy() > threshold
        counts = data.by_outcome
        return counts @ np.column_stack([~above, above])

    @property
    def resid_pearson(self) -> pd.Series:
        """Pearson residuals. As in statsmodels' GLM, frequency weights do not scale them."""
        data = self._estimate.design.data
        return pd.Series(data.family.pearson_residuals(data, self._predictors), data.index)

    @property
    def resid_dev(self) -> pd.Series:
        """Deviance residuals."""
        data = self._estimate.design.data
        return pd.Series(data.family.deviance_residuals(data, self._predictors), data.index)
