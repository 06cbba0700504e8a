"""Predicted probabilities, with intervals made on the logit scale."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._common.memory import require_room
from ..._common.messages import check_alpha, check_choice
from ..._design.inputs.newdata import NewRows
from ..._inference.fit.number_cache import digest
from ..._numerics.arrays import Array, blocks, distinct_rows, dot
from ..._report.tables.records import noted
from .profiled import Inference

_STEP = 1e-4


class Prediction:
    """Predictions for some rows. A row with a missing value gives NaN.

    Attributes
    ----------
    predicted : Series
    method : str
        How the intervals are made, in words.
    """

    def __init__(self, results: Inference, rows: NewRows, which: str, method: str) -> None:
        check_choice("which", which, ["mean", "linear"])
        check_choice("method", method, ["profile", "wald"])
        self._results, self._rows, self._which, self._wald = results, rows, which, method == "wald"
        profiler = results._profiler
        self._family = profiler.estimates[0].design.data.family
        self._offset = np.zeros(len(rows.exog)) if rows.offset is None else rows.offset
        self._eta = profiler.fitted(rows.exog)
        if profiler.point != "mode":
            if self._wald:
                raise ValueError(
                    'method="wald" is about the mode. Leave it out, or fit without estimate=.'
                )
            self._eta = profiler.predictors(
                rows.exog, self._offset, self._labels(), which == "mean"
            )
        # A mean that depends on further parameters is no function of one contrast.
        self._curved = which == "mean" and bool(self._family.further)
        if self._curved:
            self._eta = self._averaged(self._eta, profiler.estimates[0].further) - self._offset
        self.predicted = pd.Series(self._present(self._eta[:, None])[:, 0], rows.index)
        estimate = profiler.estimates[0]
        kind = "profile-likelihood" if estimate.mixture.draws is None else "CLIP"
        if estimate.method.correction == "flic":
            kind = "Firth's, moved by FLIC's correction (not profile)"
        if profiler.point != "mode":
            kind = f"equal-tailed credible, around posterior {profiler.point}s"
        kind = "Wald (not profile)" if self._wald else kind
        if not estimate.mixture.effects.plain:
            kind += ", rescaled by the design effect"
        assert self._family.mean is not None
        what = self._family.mean.name if which == "mean" else self._family.predictor
        self.method = f"{what.capitalize()}s. Intervals: {kind}."

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Lower limits in column 0 and upper limits in column 1."""
        check_alpha(alpha)
        rows, profiler = self._rows, self._results._profiler
        estimate = profiler.estimates[0]
        with profiler.watch():
            if self._curved and self._wald:
                half = -ndtri(alpha / 2) * self._delta_errors()
                limits = self._eta[:, None] + half[:, None] * [-1, 1]
            elif self._curved:
                limits = self._curved_limits(alpha) - self._offset[:, None]
            elif self._wald:
                half = np.empty(len(rows.exog))
                for run in blocks(len(half), rows.exog.shape[1], 2**20):
                    x = rows.exog[run]
                    half[run] = estimate.mixture.effects.critical(x @ estimate.mixture.basis, alpha)
                    half[run] *= np.where(estimate.open(x), np.nan, np.sqrt(estimate.variance(x)))
                limits = self._eta[:, None] + half[:, None] * [-1, 1]
            else:
                require_room(3, rows.exog.shape, "Profiling every row", 'Use method="wald".')
                limits = profiler.limits(rows.exog, self._labels(), alpha)[0]
        return pd.DataFrame(self._present(limits), rows.index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A frame with the columns ``predicted``, ``ci_lower`` and ``ci_upper``."""
        table = np.column_stack([self.predicted, self.conf_int(alpha)])
        frame = pd.DataFrame(table, self._rows.index, ["predicted", "ci_lower", "ci_upper"])
        return noted(frame, self.method)

    def _averaged(self, eta: Array, further: Array) -> Array:
        """The link of each row's mean. ``eta`` is without the offset."""
        return self._family.averaged_predictor(eta + self._offset, further)

    def _delta_errors(self) -> Array:
        """The standard errors of those, with slopes from central differences."""
        estimate, x = self._results._profiler.estimates[0], self._rows.exog
        eta, further = x @ estimate.params, estimate.further
        slopes = [
            self._averaged(eta + step[0], further + step[1:])
            - self._averaged(eta - step[0], further - step[1:])
            for step in _STEP * np.eye(1 + len(further))
        ]
        gradient = slopes[0][:, None] * (x @ estimate.mixture.basis)
        gradient[:, -len(further) :] = np.column_stack(slopes[1:])
        errors = np.sqrt(dot(gradient @ estimate.inner_covariance, gradient)) / (2 * _STEP)
        return np.where(estimate.open(x), np.nan, errors)

    def _curved_limits(self, alpha: float) -> Array:
        """Profile limits on the link's scale. Each distinct row is a population of one."""
        profiler, labels = self._results._profiler, self._labels()
        estimate, averaging = (
            profiler.estimates[0],
            self._family.require_mean("A prediction").standardized,
        )
        if not labels:
            return np.zeros((0, 2))
        first, kind = distinct_rows(self._rows.exog, self._offset)
        x, offset = self._rows.exog[first], self._offset[first, None]
        into, one = x[:, None, :] @ estimate.mixture.basis, np.ones((1, 1))
        functions = [
            [averaging.function(one, into[k], offset[k], one[0], 1)] for k in range(len(first))
        ]
        found = profiler.limits(
            np.array(functions, dtype=object),
            [labels[k] for k in first],
            alpha,
            [f"prediction {digest(*row)}" for row in zip(x, offset, strict=True)],
            estimate.open(x),
            averaging.shown,
        )[0]
        return found[kind]

    def _labels(self) -> list[str]:
        return [f"row {label}" for label in self._rows.index[self._rows.complete]]

    def _present(self, eta: Array) -> Array:
        """Add the offset, change to the scale asked for, and put the incomplete rows back."""
        values = np.full((len(self._rows.index), eta.shape[1]), np.nan)
        values[self._rows.complete] = eta + self._offset[:, None]
        return self._family.inverse_link(values) if self._which == "mean" else values
