"""The estimators under study, and what is recorded of one fit."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ridgesep import FirthLogit, RidgeLogit

from .._common.method_labels import LABELS

Method = str | Callable[[str, pd.DataFrame], Any]

ALPHA = 0.05
_N_BOOT = 100
BUILT_IN = tuple(LABELS)


def label_methods(methods: Method | Iterable[Method] | Mapping[str, Method]) -> dict[str, Method]:
    """Check the methods and give each a label."""
    if isinstance(methods, Mapping):
        pairs = list(methods.items())
    else:
        listed = (
            list(methods)
            if isinstance(methods, Iterable) and not isinstance(methods, str)
            else [methods]
        )
        pairs = [(m if isinstance(m, str) else getattr(m, "__name__", None), m) for m in listed]
    if not pairs:
        raise ValueError(f"methods is empty; give functions or some of {list(BUILT_IN)}.")
    labelled: dict[str, Method] = {}
    for label, method in pairs:
        if not (method in BUILT_IN if isinstance(method, str) else callable(method)):
            raise ValueError(
                f"Unknown method {method!r}; give one of {list(BUILT_IN)}, or a function of a "
                "formula and a data frame."
            )
        if not isinstance(label, str) or not label or not label.isprintable() or label in labelled:
            raise ValueError(
                f"The method {method!r} needs a label of its own, not {label!r}; "
                "pass methods as a dict from label to method."
            )
        labelled[label] = method
    return labelled


def describe(method: object) -> str:
    """Name a method in a way that is the same in every process."""
    if isinstance(method, str):
        return method
    if isinstance(method, partial):
        arguments = re.sub(r" at 0x\w+", "", f"{method.args} {sorted(method.keywords.items())}")
        return f"{describe(method.func)} with {arguments}"
    return f"function {getattr(method, '__name__', type(method).__name__)}"


@dataclass(frozen=True)
class _Posterior:
    """A fit that is to be reported by its posterior mean or median, and its credible interval.

    `frames` is shared by the methods that summarize the same posterior.
    """

    result: Any
    point: str
    frames: dict[tuple[str, ...], pd.DataFrame]

    def summaries(self, terms: tuple[str, ...]) -> list[list[float]]:
        """The estimate and the limits of each term."""
        if terms not in self.frames:
            self.frames[terms] = self.result.posterior([{term: 1} for term in terms], ALPHA)
        columns = (self.frames[terms][name].tolist() for name in (self.point, "lower", "upper"))
        return [list(values) for values in zip(*columns, strict=True)]


class Sample:
    """One simulated data set and one model for it.

    The ridge methods share a `RidgeLogit`, so that D, E and C share their leave-one-out fits. It
    is built from columns, because parsing a formula takes longer than most fits.
    """

    def __init__(self, data: pd.DataFrame, columns: list[str], seed: int) -> None:
        self._data = data
        self._seed = seed
        x = data.to_numpy(dtype=float)[:, [list(data.columns).index(name) for name in columns]]
        self._exog = pd.DataFrame(np.insert(x, 0, 1.0, axis=1), columns=["Intercept", *columns])
        self._fits: dict[str, Any] = {}
        self._posteriors: dict[str, dict[tuple[str, ...], pd.DataFrame]] = {}

    @cached_property
    def _ridge(self) -> RidgeLogit:
        return RidgeLogit(self._data["y"], self._exog)

    def separation(self) -> str | None:
        """The kind of separation, or None if the data cannot be fitted at all."""
        try:
            return str(self._ridge.fit(lam=1.0, progress=False).separation.kind)
        except ValueError:
            return None

    def fit(self, method: Method, formula: str, true_params: pd.Series) -> Any:
        if not isinstance(method, str):
            return method(formula, self._data.copy())
        options = dict(LABELS[method])
        if "correction" in options:
            return FirthLogit(self._data["y"], self._exog).fit(progress=False, **options)
        if "estimate" in options:
            prior, point = method.split("-")
            frames = self._posteriors.setdefault(prior, {})
            return _Posterior(self.fit(prior, formula, true_params), point, frames)
        if method == "B":
            options.update(n_boot=_N_BOOT, rng=self._seed)
        elif method == "T":
            options.update(true_params=true_params)
        if method not in self._fits:
            self._fits[method] = self._ridge.fit(progress=False, **options)
        return self._fits[method]


def record(fit: Callable[[], Any], terms: tuple[str, ...]) -> list[dict[str, Any]]:
    """Fit, and return one record for each term. What an exception leaves unknown stays None."""
    blank = dict.fromkeys(["estimate", "lower", "upper", "lam", "boundary", "converged", "error"])
    records: list[dict[str, Any]] = [{"term": term, **blank} for term in terms]
    try:
        result = fit()
        (_fill_posterior if isinstance(result, _Posterior) else _fill)(records, result, terms)
    except Exception as error:
        # One printable line, since the file's recovery after a kill goes by lines.
        text = "".join(c if c.isprintable() else " " for c in f"{type(error).__name__}: {error}")
        for row in records:
            row["error"] = " ".join(text.split())[:500]
    return records


def _fill_posterior(records: list[dict[str, Any]], fit: _Posterior, terms: tuple[str, ...]) -> None:
    for row, (estimate, lower, upper) in zip(records, fit.summaries(terms), strict=True):
        row.update(estimate=estimate, lower=lower, upper=upper, lam=fit.result.lam)
        row["converged"] = not np.isnan(estimate)
        if np.isnan(estimate):
            row["error"] = "the estimate is NaN"


def _fill(records: list[dict[str, Any]], result: Any, terms: tuple[str, ...]) -> None:
    ours = isinstance(getattr(result, "model", None), RidgeLogit | FirthLogit)
    params = getattr(result, "params", None)
    if not isinstance(params, pd.Series | Mapping) or any(term not in params for term in terms):
        raise ValueError(f"the result needs `params`, a Series or dict with {list(terms)} in it")
    estimates = [float(params[term]) for term in terms]
    for row, estimate in zip(records, estimates, strict=True):
        row["estimate"] = estimate
        if np.isnan(estimate):
            row["error"] = "the estimate is NaN"

    lam = getattr(result, "lam", None)
    boundary = getattr(getattr(result, "tuning", None), "boundary", None) if ours else None
    for row in records:
        row.update(lam=float(lam) if isinstance(lam, float | int) else None, boundary=boundary)

    if hasattr(result, "conf_int"):
        # Only our own results are known to take term names, and only for them does it save time.
        limits = result.conf_int(ALPHA, cols=list(terms)) if ours else result.conf_int(alpha=ALPHA)
        if not isinstance(limits, pd.DataFrame) or limits.shape[1] != 2:
            raise ValueError("`conf_int` must return a DataFrame of two columns, indexed by term")
        values = limits.to_numpy(dtype=float)
        for row in records:
            row["lower"], row["upper"] = values[limits.index.get_loc(row["term"])].tolist()

    # Read last, because a failed search for a limit clears it.
    converged = bool(getattr(result, "converged", True))
    for row in records:
        row["converged"] = converged
