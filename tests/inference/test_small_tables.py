"""Small inputs on which other software is known to go wrong."""

import numpy as np
import pandas as pd
import pytest
from cases import A, B, C, D, E, fit, numbers
from pytest import approx
from scipy.special import expit, logit

from ridgesep import DataWarning, SeparationWarning, TuningWarning, firth_logit, pool, ridge_logit


@pytest.mark.parametrize(
    ("frame", "method", "coef", "limits", "p"),
    [
        (A, "FC", 3.67086, (1.1712, 8.6421), 0.00204),
        (A, {"lam": 1, "standardize": "none"}, 1.58636, (0.1538, 3.0899), 0.02983),
        (B, "FC", 1.03274, (0.1341, 5.7465), 0.01662),
        (D, "FC", 1.43508, (-3.5474, 4.1501), None),
    ],
)
def test_slope(frame, method, coef, limits, p):
    result = fit(method, "y ~ x", frame)
    assert result.params["x"] == approx(coef, abs=5e-6)
    assert tuple(result.conf_int().loc["x"]) == approx(limits, abs=5e-5)
    assert p is None or result.pvalues["x"] == approx(p, abs=5e-6)
    assert "complete separation" in str(result.summary())


def test_firth_standard_error():
    result = fit("FC", "y ~ x", A)
    assert result.bse["x"] == approx(1.7344, abs=5e-5)
    assert "quasi-complete separation" in str(result.summary())


def test_no_penalty_names_the_term_and_gives_an_infinite_limit():
    with pytest.warns(SeparationWarning, match="'x'") as caught:
        result = ridge_logit("y ~ x", A).fit(lam=0)
    assert caught[0].filename == __file__
    assert result.params["x"] == result.conf_int().loc["x", 1] == np.inf
    assert result.params["Intercept"] == approx(logit(0.2))
    assert np.isnan(result.bse["x"])
    assert list(result.predict({"x": [0, 1]})) == approx([0.2, 1])


def test_a_huge_penalty_spares_the_intercept():
    result = fit({"lam": 1e9}, "y ~ x", A)
    assert result.params["Intercept"] == approx(logit(0.4), abs=1e-7)
    assert result.conf_int().loc["Intercept"].to_numpy() == approx(
        numbers(fit({"lam": 0}, "y ~ 1", A))[0, 1:3], abs=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["FC", "B", "D", "E", "C", "A", "fixed", {"df": 0.5}])
@pytest.mark.parametrize(("shift", "unit"), [(2000, 1), (0, 1e-3), (0, 1e6)])
def test_rescaled_covariate(method, shift, unit):
    base, moved = (fit(method, "y ~ x", frame) for frame in (B, B.assign(x=B.x * unit + shift)))
    assert moved.params["x"] * unit == approx(base.params["x"], rel=1e-6)
    assert numbers(moved)[1] * [unit, unit, unit, 1] == approx(
        numbers(base)[1], rel=1e-6, nan_ok=True
    )


def test_a_vanished_penalty_is_announced():
    with pytest.warns(TuningWarning, match='penalty vanished.*tuning="B".*Firth'):
        ridge_logit("y ~ x", B).fit(tuning="D")


def test_factor():
    test = fit("FC", "y ~ x", C).lr_test("x")
    assert (test.statistic, test.df) == (approx(4.23601, abs=5e-6), 2)


def test_resamples_that_lose_the_exposure_or_every_event():
    result = ridge_logit("y ~ x", D).fit(tuning="B", n_boot=4000)
    assert np.isfinite(numbers(result)).all()
    for count, chance in (
        (result.tuning.n_lost_column, 0.96**100),
        (result.tuning.n_one_outcome, 0.98**100),
    ):
        assert count == approx(4000 * chance, abs=4 * np.sqrt(4000 * chance))
    assert f"{result.tuning.n_lost_column} lost a column" in str(result.summary())
    assert result.tuning.n_at_bound == np.isin(result.tuning.draws, [1e-6, 20]).sum() > 0


@pytest.mark.parametrize("method", ["FC", "B", "fixed"])
def test_no_effect_gives_a_statistic_of_zero(method):
    result = fit(method, "y ~ x", E)
    test = result.lr_test("x")
    assert (test.statistic, test.pvalue, result.pvalues["x"]) == approx((0, 1, 1), abs=1e-12)
    assert test.statistic >= 0


def test_prediction_for_the_exposed():
    result, logits = fit("FC", "y ~ x", A), np.array([2.3979, 0.2216, 7.2752])
    linear = result.get_prediction({"x": [1]}, which="linear").summary_frame()
    assert linear.to_numpy()[0] == approx(logits, abs=5e-5)
    frame = result.get_prediction({"x": [1]}).summary_frame()
    assert list(frame) == ["predicted", "ci_lower", "ci_upper"]
    assert frame.to_numpy()[0] == approx(expit(logits), abs=5e-5)


@pytest.mark.parametrize("new", [["b"], pd.Categorical(["b"], ["c", "b", "a"]), [" b "]])
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ C(x)", "y ~ C(x, Treatment('c'))"])
def test_prediction_for_one_level(new, formula):
    assert fit("FC", formula, C).predict(pd.DataFrame({"x": new}))[0] == approx(0.5)


@pytest.mark.parametrize("correction", ["flic", "flac"])
def test_corrections_fit_the_event_rate(correction):
    assert firth_logit("y ~ x", A).fit(correction).fittedvalues.mean() == approx(0.4)
    grouped = A.value_counts().reset_index(name="n")
    weighted = firth_logit("y ~ x", grouped, freq_weights="n").fit(correction)
    assert np.average(weighted.fittedvalues, weights=grouped.n) == approx(0.4)


@pytest.mark.parametrize("method", ["FC", "FLIC", "FLAC", "B", "fixed"])
def test_pooling_copies_changes_nothing(method):
    single = fit(method, "y ~ x", A)
    with pytest.warns(DataWarning, match="same data"):
        assert numbers(pool([single] * 3)) == approx(numbers(single), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["FC", "B"])
@pytest.mark.parametrize("seed", range(3))
def test_ten_covariates_that_separate_thirty_rows(method, seed):
    frame = pd.DataFrame(np.random.default_rng(seed).normal(size=(30, 10))).add_prefix("x")
    result = fit(method, "y ~ .", frame.assign(y=frame.sum(axis=1) > 0))
    assert np.isfinite(numbers(result)).all()
    assert result.converged
