"""What the two models share: their data, their likelihood and statsmodels' model interface."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit
from statsmodels.base.model import GenericLikelihoodModel

from .._common.caller import user_names
from .._common.messages import check_choice
from .._common.warning_classes import warn
from .._design.inputs import data as reading
from .._design.inputs.newdata import read_new
from .._design.problems.design import make_design
from .._inference.fit.estimate import Estimate, OwnScale
from .._inference.fit.fitting import apply
from .._inference.fit.method import Method
from .._numerics.arrays import Array
from .._report.bar import watching
from .._report.words.note_texts import cautions
from .._storage.reading import read_data, read_estimate
from .._storage.writing import data_state, fit_state
from .keywords import (
    Column,
    Frame,
    Missing,
    NoOthers,
    RowOptions,
    Subset,
    Which,
    keywords,
    plain_signature,
)
from .refused import NotForModels
from .results.single import LogitResults
from .saving import Storable


class Model(Storable, NotForModels, GenericLikelihoodModel, kind="model"):
    """What the two models share. A model is never changed by fitting it."""

    _family: str
    _estimate: Estimate | None = None

    @plain_signature
    def __init__(
        self,
        endog: ArrayLike,
        exog: Frame,
        *,
        freq_weights: Column = None,
        sample_weights: Column = None,
        groups: Column = None,
        matched: Column = None,
        offset: Column = None,
        event: Hashable = None,
        missing: Missing = "drop",
        **unknown: Unpack[NoOthers],
    ) -> None:
        if isinstance(endog, str):
            raise ValueError(
                f"{endog!r} is a formula. Use ridge_logit, firth_logit or from_formula."
            )
        self._take(reading.from_arrays(**keywords(locals())))

    @classmethod
    @plain_signature
    def from_formula(
        cls, formula: str, data: Frame, subset: Subset = None, **options: Unpack[RowOptions]
    ) -> Self:
        """Build the model from a formula; see ``ridge_logit``."""
        return cls._from_data(
            reading.from_formula(formula, data, user_names(), subset=subset, **options)
        )

    @classmethod
    def _from_data(cls, data: reading.Data) -> Self:
        model = cls.__new__(cls)
        model._take(data)
        return model

    def _take(self, data: reading.Data) -> None:
        self._design = make_design(data)
        endog, exog = data.events / data.trials, _read_only(data.exog)
        GenericLikelihoodModel.__init__(self, endog, exog, hasconst=False)
        self.data.xnames, self.data.ynames = list(data.names), data.outcome.name
        self.freq_weights = _read_only(data.weights)
        self.offset = None if data.offset is None else _read_only(data.offset)
        if data.coder:
            self.formula = data.coder.formula.text

    def initialize(self) -> None:
        """Set the counts of parameters that statsmodels expects."""
        problem = self._design.problem
        self.k_constant = self.data.k_constant = int(problem.intercept is not None)
        self.data.const_idx = problem.intercept
        self.df_model = float(len(problem.names) - self.k_constant)
        self.df_resid = problem.sample.subjects - len(problem.names)

    def _unfitted_likelihood(self) -> OwnScale:
        raise NotImplementedError

    @cached_property
    def _likelihood(self) -> OwnScale:
        return self._estimate.likelihood if self._estimate else self._unfitted_likelihood()

    @plain_signature
    def loglike(self, params: ArrayLike) -> float:
        """The penalized log-likelihood. A ridge model has a penalty only as ``results.model``."""
        return self._likelihood.at(self._ordered(params))[0]

    @plain_signature
    def nloglike(self, params: ArrayLike) -> float:
        """The negative of ``loglike``."""
        return -self.loglike(params)

    @plain_signature
    def score(self, params: ArrayLike) -> Array:
        """The gradient of ``loglike``."""
        return self._likelihood.at(self._ordered(params))[1]

    @plain_signature
    def hessian(self, params: ArrayLike) -> Array:
        """The exact Hessian of ``loglike``."""
        return self._likelihood.at(self._ordered(params))[2]

    @plain_signature
    def information(self, params: ArrayLike) -> Array:
        """The negative of ``hessian``."""
        return -self.hessian(params)

    @plain_signature
    def predict(
        self, params: ArrayLike, exog: Frame = None, which: Which = "mean", *, offset: Column = None
    ) -> Array:
        """Probabilities or logits at ``params``: of the fitted rows, a frame or a design matrix."""
        check_choice("which", which, ["mean", "linear"])
        self._design.data.study.require("A prediction", "risks")
        rows = read_new(self._design.data, exog, offset)
        eta = np.full(len(rows.index), np.nan)
        eta[rows.complete] = rows.exog @ self._ordered(params) + (
            0 if rows.offset is None else rows.offset
        )
        return expit(eta) if which == "mean" else eta

    def _ordered(self, params: Any) -> Array:
        if isinstance(params, pd.Series) and set(params.index) == set(self.exog_names):
            params = params[self.exog_names]
        return np.asarray(params, dtype=float)

    def _fitted(self, estimate: Estimate) -> Self:
        """A copy of this model that carries the penalty."""
        fitted = type(self).__new__(type(self))
        fitted.__dict__.update(self.__dict__, _estimate=estimate, _likelihood=estimate.likelihood)
        return fitted

    def _with(self, estimate: Estimate, progress: bool) -> LogitResults:
        return LogitResults(self._fitted(estimate), estimate, progress)

    def _fit(self, method: Method, progress: bool) -> LogitResults:
        with watching(progress):
            estimate = apply(method, self._design)
        for message, category in cautions(estimate):
            warn(message, category)
        return self._with(estimate, progress)

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> "Model":
        own = next(kind for kind in Model.__subclasses__() if kind._family == state["family"])
        model = own._from_data(read_data(state["data"]))
        return (
            model._fitted(read_estimate(model._design, state["fit"])) if "fit" in state else model
        )

    def _state(self) -> dict[str, Any]:
        state = {"kind": "model", "family": self._family, "data": data_state(self._design.data)}
        return state | {"fit": fit_state(self._estimate)} if self._estimate else state


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
