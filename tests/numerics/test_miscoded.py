"""A miscoded value gives Firth's objective a maximum that holds its row and one that does not."""

import numpy as np
import pandas as pd
import plain
import pytest
from cases import arrays, numbers
from pytest import approx
from scipy.stats import chi2

from ridgesep import DataWarning, FirthLogit, firth_logit, screen
from ridgesep._numerics.solver import restarts

B = """.1 .2 .6 -1.8 .1 .1 -.2 -1.4 -.1 -1.5 -.6 0 -1.5 .9 -1.5 1.8 -.5 4.1 .7 1.5 .6 1.2 -.3 .3
    -1.1 1.5 .9 -1.8 -.5 .4"""
C = """-.6 9 -.2 1.2 .2 1.1 1.7 -.6 .1 -.2 -1.1 .6 1.3 .4 -.2 1.2 -.9 -.3 1.5 -.2 1.1 .6 2.2 -.3
    .6 .8 .3 .5 -.5 -.2"""
M = pd.DataFrame(
    {
        "y": np.isin(range(30), [2, 4, 13, 17, 19]) * 1,
        "a": np.isin(range(30), [3, 4, 10, 12, 15, 16, 18, 22, 24]) * 1,
        "b": np.array(B.split(), dtype=float),
        "c": np.array(C.split(), dtype=float),
    }
)


def miscoded(seed, n=30):
    rng = np.random.default_rng(seed)
    values = np.column_stack([rng.permutation(n) < 0.3 * n, rng.normal(size=(n, 2)).round(1)])
    y = rng.logistic(size=n) < values @ rng.normal(size=3) - 1
    count = rng.integers(1, 4)
    values[rng.choice(n, count), rng.choice(3, count)] = rng.choice([9, -9, 9, -9, 99], count)
    return pd.DataFrame(values, columns=list("abc")).assign(y=1 * y)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (2000, -0.01)])
def test_the_estimate_gives_up_a_miscoded_nine(origin, unit):
    result = firth_logit("y ~ a + b + c", M.assign(c=origin + unit * M.c)).fit()
    slopes = result.params.to_numpy()[1:] * [1, 1, unit]
    assert slopes == approx([0.498975, 1.112829, -0.954108], abs=1e-6)
    assert result.conf_int().loc["b", 1] == approx(3.735035, abs=1e-6)


def test_the_maximum_that_holds_the_nine_is_lower():
    x, y = arrays(M)
    held, given_up = (plain.firth(x, y, [np.array([-2, 0, 1, c])]) for c in (0, -1))
    assert held[1][1:] == approx([0.060, 0.879, -0.054], abs=1e-3)
    assert held[0] < given_up[0] == approx(firth_logit("y ~ a + b + c", M).fit().llf)


# The curvature alone leaves a limit too short in each of these.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [18, 28, 32, 65, 87])
def test_no_limit_is_short_with_or_without_the_miscoded_rows(seed):
    x, y = arrays(miscoded(seed))
    result, sound = FirthLogit(y, x).fit(), np.abs(x).max(axis=1) < 9
    cut_off = result.llf - chi2.isf(0.05, 1) / 2
    for contrast, limits in zip(np.eye(4), result.conf_int().to_numpy(), strict=True):
        for limit in limits:
            without = plain.firth(x[sound], y[sound], None, contrast, limit, gtol=1e-3)[1]
            starts = [without, 0 * without, result.params.to_numpy()]
            assert plain.firth(x, y, starts, contrast, limit, gtol=1e-5)[0] < cut_off + 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "adjuster"), [(64, False), (88, False), (64, True)])
def test_a_screen_equals_separate_fits(seed, adjuster):
    rng = np.random.default_rng(seed)
    n, names = int(rng.choice([40, 60, 100, 200])), [f"e{j}" for j in range(5)]
    frame = pd.DataFrame({name: rng.normal(size=n).round(1) for name in "bc"})
    for name in names:
        frame[name] = 1.0 * (rng.permutation(n) < rng.integers(4, n // 3))
    frame["y"] = 1 * (rng.logistic(size=n) < rng.uniform(-2, 0) + frame.b * rng.normal() + frame.e0)
    for name in names[:4] + ["c"] * adjuster:
        frame.loc[rng.integers(n), name] = rng.choice([9, -9])
    with pytest.warns(DataWarning, match="few whole values|far from the rest"):
        found = screen("y ~ b + c", frame, names)[["coef", "lower", "upper", "pvalue"]]
    separate = [numbers(firth_logit(f"y ~ b + c + {name}", frame).fit())[-1] for name in names]
    assert found.to_numpy() == approx(np.array(separate), abs=1e-6)


@pytest.mark.parametrize(("n", "value"), [(2000, 9), (200, None)], ids=["much data", "skewed"])
def test_far_values_that_the_other_rows_pin_down_start_no_search(monkeypatch, n, value):
    monkeypatch.delattr(restarts, "_proposals")
    rng = np.random.default_rng(0)
    x = rng.normal(size=n) if value else -np.log((np.arange(n) + 0.5) / n)
    x[0] = value or x[0]
    assert x[0] - np.median(x) > 10 * np.median(np.abs(x - np.median(x)))
    assert np.isfinite(
        numbers(firth_logit("y ~ x", {"y": rng.random(n) < 0.4, "x": x}).fit())
    ).all()
