"""What all models share: their data, their likelihood and statsmodels' model interface."""

from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from .._common.messages import check_choice, listing
from .._common.warning_classes import warn
from .._design.inputs.data import Data
from .._design.inputs.family import Family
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
    Which,
    plain_signature,
)
from .refused import NotForModels
from .results.single import Results
from .saving import Storable


class Model(Storable, NotForModels, GenericLikelihoodModel, kind="model"):
    """A model is never changed by fitting it.

    A public subclass names its ``_penalty``, "firth" or "ridge", and the ``_families`` that it
    serves. A saved model is restored to the class that has its penalty and its family.
    """

    _penalty: ClassVar[str]
    _families: ClassVar[tuple[type[Family], ...]]
    _results: type[Results] = Results
    _estimate: Estimate | None = None

    @classmethod
    def _from_data(cls, data: Data) -> Self:
        model = cls.__new__(cls)
        model._take(data)
        return model

    def _take(self, data: Data) -> None:
        self._design = make_design(data)
        endog, exog = data.family.observed(data), _read_only(data.exog)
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
        """Firth's objective needs no option. A ridge model has no penalty until it is fitted."""
        if self._penalty == "firth":
            return apply(Method.of({"correction": None}), self._design).likelihood
        design = self._design.without_tilt()
        objective = design.penalty("none").objective(0.0)
        return OwnScale(design, objective, np.eye(len(design.problem.names)))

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
        """Means or linear predictors at ``params``: of the fitted rows, a frame or a matrix."""
        check_choice("which", which, ["mean", "linear"])
        self._design.data.require("A prediction", "fitted values", "population means")
        rows = read_new(self._design.data, exog, offset)
        eta = np.full(len(rows.index), np.nan)
        eta[rows.complete] = rows.exog @ self._ordered(params) + (
            0 if rows.offset is None else rows.offset
        )
        if which == "linear":
            return eta
        family = self._design.data.family
        if self._estimate is not None:
            eta = family.averaged_predictor(eta, self._estimate.further)
        elif family.further:
            raise ValueError(
                f"This model's means depend on its {listing(family.further)} too, which params "
                "does not hold. Fit it, and use the results' predict()."
            )
        return family.inverse_link(eta)

    def _ordered(self, params: Any) -> Array:
        if isinstance(params, pd.Series) and set(params.index) == set(self.exog_names):
            params = params[self.exog_names]
        return np.asarray(params, dtype=float)

    def _fitted(self, estimate: Estimate) -> Self:
        """A copy of this model that carries the penalty."""
        fitted = type(self).__new__(type(self))
        fitted.__dict__.update(self.__dict__, _estimate=estimate, _likelihood=estimate.likelihood)
        return fitted

    def _with(self, estimate: Estimate, progress: bool) -> Results:
        return self._results(self._fitted(estimate), estimate, progress)

    def _fit(self, method: Method, progress: bool) -> Results:
        with watching(progress):
            estimate = apply(method, self._design)
        for message, category in cautions(estimate):
            warn(message, category)
        return self._with(estimate, progress)

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> "Model":
        data = read_data(state["data"])
        model = _class_of(state["penalty"], data.family)._from_data(data)
        return (
            model._fitted(read_estimate(model._design, state["fit"])) if "fit" in state else model
        )

    def _state(self) -> dict[str, Any]:
        state = {"kind": "model", "penalty": self._penalty, "data": data_state(self._design.data)}
        return state | {"fit": fit_state(self._estimate)} if self._estimate else state


def _class_of(penalty: str, family: Family) -> type[Model]:
    """The public class. Each derives from one base class for its families."""
    classes = [own for base in Model.__subclasses__() for own in base.__subclasses__()]
    return next(c for c in classes if c._penalty == penalty and type(family) in c._families)


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
