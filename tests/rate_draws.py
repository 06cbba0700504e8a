"""A random model of rates, and what must hold whatever the answer is."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
from draws import CLOSE, REFUSALS
from plain_poisson import cohort
from pytest import approx

from ridgesep import RidgesepWarning, firth_poisson, pool, ridge_poisson

FIXED = [{"correction": None}, {"correction": None}, {"lam": 0}, {"lam": 0.7}, {"log_f": 1}]
OTHERS = [{"correction": "flic"}, {"log_f": 2, "estimate": "mean"}, {"prior_rr": (1 / 8, 8)}]
STUDIES = [
    ({}, FIXED + OTHERS),
    ({"freq_weights": "n"}, FIXED + OTHERS),
    ({"groups": "id"}, FIXED),
    ({"groups": "id", "sample_weights": "w"}, FIXED),
]
TERMS = ["", " + g", " + u", " + g + u", " * u", " + g * u", " + u + offset(z)"]


def draw(seed):
    """The frame, and a function that fits the drawn model to it or to another."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([36, 60]))
    frame = cohort(seed, n, rate=rng.choice([0.06, 0.3]), effect=rng.choice([-3, 0, 1]))
    frame = frame.assign(id=np.arange(n) // 2, n=rng.integers(1, 3, n), w=rng.uniform(1, 3, n))
    frame["z"] = rng.normal(0, 0.3, n).round(1)
    if rng.random() < 0.2:
        frame.loc[0, "u"] = 30.0
    options, methods = STUDIES[rng.integers(len(STUDIES))]
    method, formula = methods[rng.integers(len(methods))], f"y ~ x{rng.choice(TERMS)}"
    model = firth_poisson if "correction" in method else ridge_poisson
    return frame, lambda rows: model(formula, rows, exposure="t", **options).fit(**method)


def numbers(result, per_time=1):
    """The effect of x as a log ratio and as a difference, each with its limits and p-value."""
    ratio, difference = (
        result.effects("x", measure=measure, per_time=per_time).iloc[1, 2:].to_numpy(float)
        for measure in ("rr", "rd")
    )
    with np.errstate(divide="ignore"):
        return np.array([[*np.log(ratio[:3]), ratio[3]], difference])


def split(frame, rng):
    """Some rows in two parts, between which their time and their events are shared."""
    chosen = rng.random(len(frame)) < 0.5
    part = frame[chosen]
    first = part.assign(t=part.t * rng.uniform(0.01, 0.99, len(part)), y=rng.binomial(part.y, 0.5))
    second = part.assign(t=part.t - first.t, y=part.y - first.y)
    return pd.concat([second, frame[~chosen], first], ignore_index=True)


def check(seed):
    """Raises where a property fails. Returns whether the draw could be fitted."""
    frame, fit = draw(seed)
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=RidgesepWarning):
        try:
            result = fit(frame)
        except ValueError as error:
            assert re.search(f"{REFUSALS}|at least one event", str(error))
            return False
        found, unit = numbers(result), rng.choice([1e-6, 365.25, 3e7])
        assert numbers(fit(frame.assign(t=frame.t * unit)), unit) == approx(found, **CLOSE)
        assert numbers(fit(split(frame, rng))) == approx(found, **CLOSE)
        loaded = pickle.loads(pickle.dumps(result))
        if result.summary_frame().coef.notna().all():
            loaded = pool([loaded, result])
        assert numbers(loaded) == approx(found, **CLOSE)
    for _, lower, upper, p in found:
        if not np.isnan([lower, upper, p]).any() and abs(p - 0.05) > 1e-4:
            assert (lower > 0 or upper < 0) == (p < 0.05)
    return True
