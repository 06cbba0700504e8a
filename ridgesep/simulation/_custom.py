"""A scenario made from the user's own covariates and assumed coefficients."""

import keyword
from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ._checks import finite_number, whole_number
from ._covariates import Array
from ._scenario import solve_intercept, with_outcome


class CustomScenario:
    """Simulate outcomes for your own covariates, from coefficients that you assume.

    Parameters
    ----------
    covariates : DataFrame
        Only the columns named in `true_params` are used. They must be numeric or Boolean and
        complete; make dummy variables, interactions and transformations beforehand.
    true_params : mapping or Series
        The assumed log odds ratio of each covariate, by column name, and ``"Intercept"`` unless
        `event_rate` is given. A fitted model's ``params`` will do.
    N : int, optional
        Each data set has this many rows, drawn with replacement from `covariates`. By default it
        has exactly the rows of `covariates`, and only the outcome is drawn.
    event_rate : float, optional
        Choose the intercept so that this is the mean probability of the event.
    name : str, default "custom"
        The scenario's label in the results. Scenarios that are run or summarized together need
        different names.

    Examples
    --------
    >>> from ridgesep import datasets
    >>> scenario = CustomScenario(
    ...     datasets.endometrial(), {"NV": 2.0, "EH": -2.5}, N=120, event_rate=0.3
    ... )
    >>> scenario.formula
    'y ~ NV + EH'
    """

    def __init__(
        self,
        covariates: pd.DataFrame,
        true_params: Mapping[str, float] | pd.Series,
        *,
        N: int | None = None,
        event_rate: float | None = None,
        name: str = "custom",
    ) -> None:
        if not isinstance(name, str) or not name or not name.isprintable():
            raise ValueError(f"name must be a non-empty string on one line; got {name!r}.")
        if not isinstance(true_params, Mapping | pd.Series):
            raise ValueError(
                f"true_params must be a dict or a Series by column name; got {true_params!r}."
            )
        slopes = {
            str(term): finite_number(f"true_params[{term!r}]", value)
            for term, value in true_params.items()
        }
        intercept = slopes.pop("Intercept", None)
        self._name = name
        self._columns = list(slopes)
        self._x = _matrix(covariates, self._columns)
        self._resampled = N is not None
        self._N = len(self._x) if N is None else whole_number("N", N, 2)
        self._slopes = np.array(list(slopes.values()))
        self._intercept = _intercept(intercept, event_rate, self._x @ self._slopes)

    @property
    def name(self) -> str:
        """The scenario's label in the results."""
        return self._name

    @property
    def N(self) -> int:
        """The number of rows in each data set."""
        return self._N

    @property
    def formula(self) -> str:
        """The model that is fitted."""
        return "y ~ " + " + ".join(self._columns)

    @property
    def true_params(self) -> pd.Series:
        """The true coefficients of the terms of `formula`, with ``"Intercept"`` first."""
        return pd.Series([self._intercept, *self._slopes], index=["Intercept", *self._columns])

    def draw(self, rng: int | np.random.Generator) -> pd.DataFrame:
        """Simulate one data set.

        Parameters
        ----------
        rng : int or numpy.random.Generator
            A seed, or the generator to draw from.

        Returns
        -------
        DataFrame
            `N` rows of ``y`` and the covariates.
        """
        generator = np.random.default_rng(rng)
        if self._resampled:
            x = self._x[generator.integers(len(self._x), size=self._N)]
        else:
            x = self._x.copy()
        return with_outcome(x, self._columns, self._intercept + x @ self._slopes, generator)

    def __repr__(self) -> str:
        return f"<CustomScenario {self._name!r}: {self.formula}, N={self._N}>"


def _matrix(covariates: pd.DataFrame, columns: list[str]) -> Array:
    if not isinstance(covariates, pd.DataFrame):
        raise ValueError(f"covariates must be a pandas DataFrame; got {type(covariates).__name__}.")
    if not columns:
        raise ValueError("true_params names no covariate; give a coefficient for at least one.")
    for name in columns:
        if list(covariates.columns).count(name) != 1:
            raise ValueError(
                f"true_params names {name!r}, which must be exactly one of the columns of "
                f"covariates: {list(covariates.columns)}."
            )
        if name == "y" or not name.isidentifier() or keyword.iskeyword(name):
            raise ValueError(
                f"The column {name!r} cannot stand in a formula for the outcome 'y'; "
                "rename it to a Python identifier other than 'y'."
            )
        column = covariates[name]
        if not is_numeric_dtype(column):
            raise ValueError(
                f"The column {name!r} has type {column.dtype}; make it numeric, for example with "
                "pandas.get_dummies(..., drop_first=True)."
            )
        if not np.isfinite(column.to_numpy(dtype=float, na_value=np.nan)).all():
            raise ValueError(
                f"The column {name!r} has missing or infinite values; drop or impute those rows."
            )
        if column.nunique() < 2:
            raise ValueError(f"The column {name!r} does not vary; leave it out of true_params.")
    return np.array(covariates[columns].to_numpy(dtype=float), order="C")


def _intercept(given: float | None, event_rate: float | None, eta: Array) -> float:
    if event_rate is None:
        if given is None:
            raise ValueError("Give either event_rate or an 'Intercept' in true_params.")
        return given
    if given is not None:
        raise ValueError(
            f"event_rate={event_rate!r} and the 'Intercept' {given!r} in true_params both set "
            "the intercept; leave one out."
        )
    if not 0 < finite_number("event_rate", event_rate) < 1:
        raise ValueError(f"event_rate must lie strictly between 0 and 1; got {event_rate!r}.")
    return solve_intercept(eta, event_rate)
