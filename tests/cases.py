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


F = pd.DataFrame([(0, 0, 3, 7), (1, 0, 1, 9), (0, 1, 2, 18), (1, 1, 19, 1)], columns=list("tskm"))
G = pd.DataFrame({"x": np.arange(1, 13), "y": [1, 0, 0, 0, 0, 0, 1, 0, 1, 1, 1, 1]})
TRIAL = "pancreatitis ~ treatment * site + risk"
PIECES = {
    "a": ["a", "C(a)"],
    "g": ["g", "C(g, Treatment('q'))", "C(g, Sum)"],
    "u": ["u", "np.log(u)", "u + I(u**2)", "cr(u, df=3, constraints='center')", "ns(u, 2)"],
    "v": ["v", "center(v)", "I(v * u)", "v + I(v > 0)"],
}


def random_model(seed, n=90):
    """A frame, a formula of random pieces with an interaction, and random model options."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"a": rng.integers(0, 2, n), "g": rng.choice(list("pqr"), n)})
    frame = frame.assign(u=rng.uniform(1, 3, n), v=rng.normal(size=n), w=rng.integers(1, 4, n))
    frame = frame.assign(z=rng.normal(0, 0.3, n), y=(rng.random(n) < expit(frame.a - frame.v)) * 1)
    parts = [f"({rng.choice(PIECES[name])})" for name in rng.permutation(list(PIECES))]
    offset = rng.choice(["", " + offset(z)", " + offset(np.log(u))"])
    options = [{}, {"freq_weights": "w"}, {"offset": "v"}][rng.integers(3)]
    return frame, "y ~ {} * {} + {} + {}".format(*parts) + offset, options


def imputed():
    frame = pd.read_csv(REFERENCE / "endometrial_imputed.csv")
    return [part for _, part in frame.groupby("imputation")]
