"""Data and reference numbers that several test files use."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from ridgesep import FirthLogit, RidgeLogit, TuningWarning, datasets

ROOT = Path(__file__).parents[1]
REFERENCE = Path(__file__).parent / "reference"
PEERS = json.loads((REFERENCE / "peers.json").read_text())
FULL = "HG ~ NV + PI + EH"

# Options of fit; those with a correction are Firth's.
METHODS = {
    "FC": {"correction": None},
    "FLIC": {"correction": "flic"},
    "FLAC": {"correction": "flac"},
    "B": {"tuning": "B"},
    "D": {"tuning": "D"},
    "E": {"tuning": "E"},
    "C": {"tuning": "C"},
    "A": {"tuning": "A"},
    "folds": {"tuning": "D", "folds": 5},
    "fixed": {"lam": 0.5},
    "df": {"df": 1.5},
    "prior": {"prior_or": (1 / 16, 16)},
}


def fit(method, formula, data, **model_options):
    """Fit by a label of METHODS or by options, with no warning about edges."""
    options = METHODS[method] if isinstance(method, str) else method
    model = FirthLogit if "correction" in options else RidgeLogit
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TuningWarning)
        return model.from_formula(formula, data, **model_options).fit(**options)


def numbers(result):
    return result.summary_frame()[["coef", "lower", "upper", "pvalue"]].to_numpy()


def named(name):
    return getattr(datasets, name)()


def table(*cells):
    """Rows from (x, events, non-events)."""
    rows = [
        (x, y)
        for x, *counts in cells
        for y, n in zip((1, 0), counts, strict=True)
        for _ in range(n)
    ]
    return pd.DataFrame(rows, columns=["x", "y"])


A = table((1, 5, 0), (0, 3, 12))
B = pd.DataFrame({"x": np.arange(1.0, 9), "y": [0, 0, 0, 0, 1, 1, 1, 1]})
C = table(("a", 1, 3), ("b", 2, 2), ("c", 4, 0))
D = table((1, 0, 4), (0, 2, 94))
E = table((1, 1, 3), (0, 1, 3))


def endometrial_arrays():
    data = datasets.endometrial()
    return np.column_stack([np.ones(79), data[["NV", "PI", "EH"]]]), data["HG"].to_numpy(float)


def random_frame(seed, n=40, effect=1.0):
    """A binary, a rounded and a continuous covariate, with at least three of each outcome."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"a": rng.permutation(np.arange(n) < n / 4) * 1.0, "b": rng.integers(0, 4, n) * 1.0}
    ).assign(c=rng.normal(size=n).round(2))
    latent = effect * (2 * data.a - 0.5 * data.b + data.c) + rng.logistic(size=n)
    cut = np.clip(0, *np.sort(latent)[[2, -4]])
    return data.assign(y=(latent > cut) * 1)


def arrays(data):
    return np.column_stack([np.ones(len(data)), data.drop(columns="y")]), data["y"].to_numpy(float)


def long_arrays(n, p, seed=0):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, p))])
    return x, (rng.random(n) < expit(x @ np.append(-1, np.full(p, 0.3)))) * 1.0
