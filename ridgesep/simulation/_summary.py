"""Performance measures and their Monte Carlo errors."""

import os
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._report.tables.records import TableFrame
from ._covariates import Array
from ._store import FilePath, load
from ._table import COLUMNS, typed

Source: TypeAlias = pd.DataFrame | FilePath

_FIELDS = ["K", "N", "beta1", "noise"]
_Z = ndtri(0.975)


def summarize(replicates: Source | Iterable[Source]) -> pd.DataFrame:
    """Measure how each method did, for each scenario and term.

    Parameters
    ----------
    replicates : DataFrame, path, or a list of them
        What `run` returned or wrote. Runs may differ in scenarios, methods, seed and number of
        replicates. A row that several of them hold counts once.

    Returns
    -------
    DataFrame
        It also has ``to_docx``. One row for each scenario, method and term, with these columns:

        ``scenario, K, N, beta1, noise, method, term, true``
            What the row is about.
        ``separation_pct``
            The scenario's data sets that are separated by all of their covariates, fitted or not.
        ``rmse, bias, variance``
            Of the estimates.
        ``coverage_pct, median_width, power_pct``
            Of the 95% intervals. Power is the share that exclude 0.
        ``lower_coverage_pct, upper_coverage_pct``
            Lower limits at or below the true value, and upper limits at or above it; 97.5 is
            nominal.
        ``rmse_mcse, bias_mcse, coverage_mcse, median_width_mcse, power_mcse``
            Monte Carlo standard errors, in the units of their measures.
        ``n_rep``
            All replicates, the failed ones included.
        ``n_failed``
            Fits with no estimate. They are in none of the measures.
        ``n_no_interval``
            Fits with an estimate that lack a limit. They are not in the measures of intervals.
        ``n_unconverged, n_lower_edge``
            Fits that did not converge, and fits tuned to the smallest penalty allowed. Both are
            in the measures.
    """
    table = _combine(replicates)
    data_sets = table.dropna(subset="separation").drop_duplicates(["scenario", "rng", "replicate"])
    separated = 100 * (data_sets["separation"] != "none").groupby(data_sets["scenario"]).mean()

    rows = []
    for label, scenario in table.groupby("scenario", sort=False):
        about = {name: scenario[name].iloc[0] for name in ["scenario", *_FIELDS]}
        about["separation_pct"] = separated.get(label, np.nan)
        for (method, term), fits in scenario.groupby(["method", "term"], sort=False):
            with np.errstate(invalid="ignore", over="ignore"):  # estimates and limits may be inf
                rows.append({**about, "method": method, "term": term, **_measures(fits)})
    return TableFrame(rows).astype({"noise": "boolean"})


def _combine(replicates: Source | Iterable[Source]) -> pd.DataFrame:
    one = isinstance(replicates, pd.DataFrame | str | os.PathLike)
    sources: list[Any] = (
        list(replicates) if isinstance(replicates, Iterable) and not one else [replicates]
    )
    frames = []
    for source in sources:
        frame = load(source) if isinstance(source, str | os.PathLike) else source
        if not isinstance(frame, pd.DataFrame):
            raise ValueError(f"Expected what run returned, or a file's path; got {source!r}.")
        if missing := [name for name in COLUMNS if name not in frame]:
            raise ValueError(f"The replicates lack the columns {missing}; pass what run returned.")
        if len(frame):
            frames.append(typed(frame))
    if not frames:
        raise ValueError("There are no replicates to summarize; let the run finish at least one.")

    table = pd.concat(frames, ignore_index=True)
    # A file that went through a spreadsheet has lost its last digits.
    designs = table.round({"true": 6}).drop_duplicates(["scenario", "term", "K", "N", "true"])
    clashes = designs[designs.duplicated(["scenario", "term"])]
    if len(clashes):
        raise ValueError(
            f"Different scenarios share the name {clashes['scenario'].iloc[0]!r}; "
            "give each its own, or summarize them apart."
        )
    key = ["scenario", "rng", "replicate", "method", "term"]
    repeats = table.duplicated(key)
    if repeats.any():
        _check_repeats(table[repeats].merge(table[~repeats], on=key))
    return table[~repeats]


def _check_repeats(pairs: pd.DataFrame) -> None:
    later, first = (pairs[[f"{c}_{s}" for c in ("estimate", "lower", "upper")]] for s in "xy")
    differ = ~np.isclose(later.to_numpy(), first.to_numpy(), equal_nan=True).all(axis=1)
    if differ.any():
        row = pairs[differ].iloc[0]
        raise ValueError(
            f"Replicate {row['replicate']} of {row['scenario']!r} has two different results for "
            f"the method {row['method']!r}; give different methods and scenarios different labels."
        )


def _measures(fits: pd.DataFrame) -> dict[str, float]:
    true = fits["true"].iloc[0]
    fitted = fits[fits["estimate"].notna()]
    error = fitted["estimate"].to_numpy() - true
    lower, upper = fitted[["lower", "upper"]].dropna().to_numpy().T

    mse, mse_mcse = _mean(error**2)
    rmse = np.sqrt(mse)
    bias, bias_mcse = _mean(error)
    coverage, coverage_mcse = _percent((lower <= true) & (true <= upper))
    power, power_mcse = _percent((lower > 0) | (upper < 0))
    width, width_mcse = _median(upper - lower)
    return {
        "rmse": rmse,
        "coverage_pct": coverage,
        "median_width": width,
        "true": true,
        "bias": bias,
        "variance": error.var(ddof=1) if len(error) > 1 else np.nan,
        "power_pct": power,
        "lower_coverage_pct": _percent(lower <= true)[0],
        "upper_coverage_pct": _percent(true <= upper)[0],
        "rmse_mcse": mse_mcse / (2 * rmse) if rmse else mse_mcse,  # the delta method
        "bias_mcse": bias_mcse,
        "coverage_mcse": coverage_mcse,
        "median_width_mcse": width_mcse,
        "power_mcse": power_mcse,
        "n_rep": len(fits),
        "n_failed": len(fits) - len(fitted),
        "n_no_interval": len(fitted) - len(lower),
        "n_unconverged": int((~fitted["converged"]).sum()),
        "n_lower_edge": int((fitted["boundary"] == "lower").sum()),
    }


def _mean(values: Array) -> tuple[float, float]:
    n = len(values)
    mean = float(values.mean()) if n else np.nan
    return mean, float(values.std(ddof=1) / np.sqrt(n)) if n > 1 else np.nan


def _percent(hits: np.ndarray) -> tuple[float, float]:
    if not len(hits):
        return np.nan, np.nan
    share = hits.mean()
    return 100 * share, 100 * np.sqrt(share * (1 - share) / len(hits))


def _median(values: Array) -> tuple[float, float]:
    """The median, and its error from the order statistics that bound its 95% interval.

    This needs no estimate of the density, which for widths has one mode for the separated data
    sets, possibly at infinity, and one for the rest.
    """
    n = len(values)
    if n < 2:
        return (float(values[0]) if n else np.nan), np.nan
    ordered = np.sort(values)
    outside = max(round((n + 1) / 2 - _Z * np.sqrt(n) / 2) - 1, 0)
    low, high = ordered[outside], ordered[n - 1 - outside]
    # Whole ranks miss 95% a little; divide by the distance in standard errors that they do span.
    span = (n - 1 - 2 * outside) / (np.sqrt(n) / 2)
    return float(np.median(ordered)), np.inf if np.isinf(high) else float((high - low) / span)
