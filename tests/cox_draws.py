"""A random Cox model, and what must hold whatever the answer is."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import plain_cox
from pytest import approx

from ridgesep import RidgesepWarning, firth_cox, pool, ridge_cox

METHODS = [{}, {}, {}, {"lam": 0}, {"lam": 0.7}, {"log_f": 1}, {"prior_hr": (1 / 8, 8)}]
METHODS += [{"log_f": 2, "estimate": "median"}]
# Splines and center() are left out, since they take their constants from the rows, as in R.
TERMS = ["", " + g", " + u", " + g + u", " * u", " + u + offset(z)"]
REFUSALS = "independent columns|constant within|single level|no event"
CLOSE = {"rel": 1e-5, "abs": 1e-5, "nan_ok": True}


def draw(rng):
    """A frame, and a function that fits the drawn model to it or to another."""
    n = rng.choice([24, 50])
    frame = pd.DataFrame({"g": rng.choice(list("pqr"), n), "u": rng.normal(size=n).round(1)})
    frame = frame.assign(x=1 * (rng.permutation(n) < n / 3), z=rng.normal(0, 0.3, n).round(1))
    time = rng.exponential(np.exp(rng.choice([3, 0, -1]) * frame.x - frame.u / 2))
    end = rng.uniform(0.3, 1.5, n)
    frame["stop"] = np.ceil(np.minimum(time, end) * rng.choice([6, 1000]))
    frame["start"] = np.floor(frame.stop * rng.random(n)) * (rng.random(n) < rng.choice([0, 0.5]))
    frame = frame.assign(died=1 * (time < end), s=rng.integers(3, size=n))
    if rng.random() < 0.2:
        frame.loc[0, "u"] = 99
    strata = rng.choice(["", " + strata(s)"])
    formula = f"Surv(start, stop, died) ~ x{rng.choice(TERMS)}{strata}"
    method, ties = METHODS[rng.integers(len(METHODS))], str(rng.choice(["efron", "breslow"]))

    def fit(rows, **options):
        model = ridge_cox if method else firth_cox
        return model(formula, rows, ties=ties, **options).fit(**method)

    return frame, fit


def numbers(result, frame, time):
    """Every coefficient's inference, the test of proportional hazards, and some risks."""
    found = [result.summary_frame().to_numpy()[:, :4]]
    if np.isfinite(found[0][:, 0]).all():
        found.append(result.proportional_hazards().to_numpy())
        found.append(result.predict(frame[:5], times=time).to_numpy())
    return np.concatenate([part.ravel() for part in found])


def holds(frame, fit, rng):
    result, time = fit(frame), frame.stop.median()
    expected = approx(numbers(result, frame, time), **CLOSE)
    assert result.converged

    # Only the order of the times matters, and not that of the rows.
    warped = frame.assign(start=np.sqrt(frame.start) / 7, stop=np.sqrt(frame.stop) / 7)
    assert numbers(fit(warped[::-1]), frame, np.sqrt(time) / 7) == expected

    # Splitting rows changes nothing, and with id= not even the counts.
    split = fit(plain_cox.split(frame, rng), id="patient")
    assert numbers(split, frame, time) == expected
    assert split.separation.directions == result.separation.directions
    assert split.separation.kind == result.separation.kind
    assert split.nobs == result.nobs == len(frame)

    # A count stands for repeated rows, whose events are tied.
    count = rng.integers(1, 3, len(frame))
    repeated = numbers(fit(frame.loc[frame.index.repeat(count)]), frame, time)
    assert numbers(fit(frame, freq_weights=count), frame, time) == approx(repeated, **CLOSE)

    loaded, own = pickle.loads(pickle.dumps(result)), result.summary_frame()
    assert numbers(loaded, frame, time) == expected
    if np.isfinite(own.coef).all():
        assert pool([loaded, result]).conf_int().to_numpy() == approx(
            result.conf_int().to_numpy(), rel=1e-4, abs=1e-4
        )
    clear = own[(own.pvalue - 0.05).abs() > 1e-4]
    assert ((clear.lower > 0) | (clear.upper < 0)).equals(clear.pvalue < 0.05)


def check(seed):
    """Raises where a property fails. Returns whether the draw could be fitted."""
    rng = np.random.default_rng(seed)
    frame, fit = draw(rng)
    with warnings.catch_warnings(action="ignore", category=RidgesepWarning):
        try:
            fit(frame)
        except ValueError as error:
            assert re.search(REFUSALS, str(error))
            return False
        holds(frame, fit, rng)
    return True
