"""The scenarios of the paper's simulation study."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit

from ._checks import finite_number, whole_number
from ._covariates import EFFECTS, N_COVARIATES, NOISE, Array, covariates, population

_EVENT_RATE = 0.1


@dataclass(frozen=True)
class Scenario:
    """One cell of the simulation study of Šinkovec et al. (2020).

    `K`, `N` and `beta1` make the data; `noise` only chooses the model fitted to them. The
    intercept is set so that 10% of the population have the event.

    Parameters
    ----------
    K : int
        How many of the paper's 15 covariates to generate, at least 2. The paper has 7, 10 and 15.
    N : int
        The sample size. The paper has 80, 200 and 500.
    beta1 : float
        The log odds ratio of ``x1``, the unbalanced binary covariate that causes most of the
        separation. The paper has 0.69, 1.39 and 2.08.
    noise : bool
        Whether the fitted model includes ``x3`` to ``x7``, which have no effect.

    References
    ----------
    Šinkovec, Geroldinger, Heinze and Blagus (2020). Tuning in ridge logistic regression to solve
    separation. arXiv:2011.14865.

    Examples
    --------
    >>> scenario = Scenario(K=10, N=80, beta1=1.39, noise=False)
    >>> scenario.formula
    'y ~ x1 + x2 + x8 + x9 + x10'
    >>> scenario.draw(0).shape
    (80, 11)
    """

    K: int
    N: int
    beta1: float
    noise: bool

    def __post_init__(self) -> None:
        if not isinstance(self.noise, bool | np.bool_):
            raise ValueError(f"noise must be True or False; got {self.noise!r}.")
        # Seeds come from the printed fields, so 4, 4.0 and np.float64(4) must print alike.
        object.__setattr__(self, "K", whole_number("K", self.K, 2, N_COVARIATES))
        object.__setattr__(self, "N", whole_number("N", self.N, 2))
        object.__setattr__(self, "beta1", finite_number("beta1", self.beta1))
        object.__setattr__(self, "noise", bool(self.noise))

    @property
    def formula(self) -> str:
        """The model that is fitted."""
        return "y ~ " + " + ".join(f"x{k}" for k in self._fitted())

    @property
    def true_params(self) -> pd.Series:
        """The true coefficients of the terms of `formula`, with ``"Intercept"`` first."""
        slopes = _slopes(self.K, self.beta1)
        values = {f"x{k}": slopes[k - 1] for k in self._fitted()}
        return pd.Series({"Intercept": _intercept(self.K, self.beta1), **values})

    def draw(self, rng: int | np.random.Generator) -> pd.DataFrame:
        """Simulate one data set.

        Parameters
        ----------
        rng : int or numpy.random.Generator
            A seed, or the generator to draw from.

        Returns
        -------
        DataFrame
            `N` rows of ``y`` and ``x1`` to ``xK``, whatever `noise` is.
        """
        generator = np.random.default_rng(rng)
        x = covariates(generator.standard_normal((self.N, self.K)))
        eta = _intercept(self.K, self.beta1) + x @ _slopes(self.K, self.beta1)
        return with_outcome(x, [f"x{k + 1}" for k in range(self.K)], eta, generator)

    def _fitted(self) -> list[int]:
        return [k for k in range(1, self.K + 1) if self.noise or k not in NOISE]


def paper_scenarios(
    *,
    K: Iterable[int] = (7, 10, 15),
    N: Iterable[int] = (80, 200, 500),
    beta1: Iterable[float] = (0.69, 1.39, 2.08),
    noise: Iterable[bool] = (False, True),
) -> list[Scenario]:
    """List a `Scenario` for every combination of the values; by default, the paper's 54.

    Parameters
    ----------
    K, N, beta1, noise : iterable
        The values of each field of `Scenario`.

    Returns
    -------
    list of Scenario
    """
    for name, values in {"K": K, "N": N, "beta1": beta1, "noise": noise}.items():
        if not isinstance(values, Iterable):
            raise ValueError(f"{name} takes several values; write {name}=[{values!r}].")
    return [Scenario(*cell) for cell in product(K, N, beta1, noise)]


def solve_intercept(eta: Array, event_rate: float) -> float:
    """Find the constant that, added to `eta`, makes the mean probability `event_rate`."""
    low, high = logit(event_rate) - eta.max() - 1, logit(event_rate) - eta.min() + 1
    root = brentq(lambda value: expit(value + eta).mean() - event_rate, low, high, maxiter=2000)
    # Rounded so that a stored run resumes on a machine whose last digits differ.
    return round(float(root), 6)


def with_outcome(
    x: Array, names: list[str], eta: Array, generator: np.random.Generator
) -> pd.DataFrame:
    """Put the covariates in a frame, after an outcome ``y`` drawn with log odds `eta`."""
    data = pd.DataFrame(x, columns=names)
    data.insert(0, "y", (generator.random(len(eta)) < expit(eta)).astype(np.int64))
    return data


def _slopes(K: int, beta1: float) -> Array:
    return np.array([beta1] + [EFFECTS.get(k, 0.0) for k in range(2, K + 1)])


@cache
def _intercept(K: int, beta1: float) -> float:
    return solve_intercept(population()[:, :K] @ _slopes(K, beta1), _EVENT_RATE)
