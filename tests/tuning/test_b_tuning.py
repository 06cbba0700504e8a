import numpy as np
import pandas as pd
import plain
import pytest
from cases import FULL, C, arrays, endometrial_arrays, fit, numbers, random_frame, table
from pytest import approx
from scipy.stats import chi2

from ridgesep import RidgeLogit, TuningWarning, ridge_logit

X, Y = endometrial_arrays()


def plain_draws(model, n_boot, standardize="gelman", **options):
    """The paper's recipe, one resample at a time, on the resamples of seed 0."""
    design = model._design
    row, y, count = design.problem.sample.cells
    first = np.unique(design.group, return_index=True)[1]
    z = plain.standardized(model.exog, standardize)[first][row]
    for times in np.random.default_rng(0).multinomial(count.sum(), count / count.sum(), n_boot):
        rows, kept = np.repeat(z, times, axis=0), []
        for j in range(z.shape[1]):
            kept += [j] * int(np.linalg.matrix_rank(rows[:, [*kept, j]]) > len(kept))
        beta = plain.firth(rows[:, kept], np.repeat(y, times))[1]
        yield plain.least_mse(rows[:, kept], beta, **options) if len(kept) > 1 else 20.0


@pytest.mark.slow
@pytest.mark.parametrize("bias", ["published", "first-order"])
@pytest.mark.parametrize("standardize", ["gelman", "none"])
def test_draws_follow_the_recipe(data, bias, standardize):
    model = ridge_logit(FULL, data)
    result = model.fit(n_boot=12, bias=bias, standardize=standardize)
    assert result.tuning.draws == approx(
        list(plain_draws(model, 12, standardize, bias=bias)), rel=1e-4
    )
    assert result.lam == approx(result.tuning.draws.mean())
    fixed = model.fit(lam=result.lam, standardize=standardize)
    assert result.params.to_numpy() == approx(fixed.params.to_numpy())


@pytest.mark.parametrize("standardize", ["gelman", "none"])
def test_draws_when_levels_are_lost(standardize):
    model = ridge_logit("y ~ x", table(("a", 1, 0), ("b", 4, 5), ("c", 0, 2), ("d", 1, 1)))
    result = model.fit(n_boot=30, standardize=standardize)
    assert result.tuning.n_lost_column > 5
    assert result.tuning.draws == approx(list(plain_draws(model, 30, standardize)), rel=1e-4)


MATRIX = np.array([[0, 0, 0, 0], [0, 1, 0, -1], [0, 0, 2, 0], [0, -1, 0, 1]])
NAMES = ["Intercept", "NV", "PI", "EH"]


@pytest.mark.parametrize("bias", ["published", "first-order"])
@pytest.mark.parametrize(
    ("focus", "matrix"),
    [
        ("NV", np.diag([0, 1, 0, 0])),
        (["NV", "EH"], np.diag([0, 1, 0, 1])),
        ({"NV": 3, "Intercept": 1}, np.diag([1, 3, 0, 0])),
        ([1, 2, 3, 4], np.diag([1, 2, 3, 4])),
        (MATRIX, MATRIX),
        (pd.DataFrame(MATRIX, NAMES, NAMES).iloc[:0:-1, :0:-1], MATRIX),
    ],
)
def test_focus(data, bias, focus, matrix):
    truth, z = np.array([3, 2, -0.05, -2]), plain.standardized(X, "gelman")
    beta = np.linalg.lstsq(z, X @ truth, rcond=None)[0]
    result = fit({"tuning": "T", "true_params": truth, "focus": focus, "bias": bias}, FULL, data)
    assert result.lam == approx(plain.least_mse(z, beta, bias, matrix), rel=1e-5)
    path = result.tuning.path.iloc[::40]
    assert list(path) == approx([plain.mse(lam, z, beta, bias, matrix) for lam in path.index])


def test_focus_on_an_unpenalized_term_needs_the_first_order_bias(data):
    model = ridge_logit(FULL, data)
    with pytest.raises(ValueError, match='bias="first-order"'):
        model.fit(focus="EH", unpenalized="EH")
    assert 1e-6 < model.fit(focus="EH", unpenalized="EH", bias="first-order").lam < 20


def test_path_is_the_criterion_at_firths_estimate(data):
    path = ridge_logit(FULL, data).fit().tuning.path
    assert path.idxmin() == approx(0.144948, rel=0.045)


@pytest.mark.slow
@pytest.mark.parametrize("estimate", ["mean", "mode"])
def test_monte_carlo_errors_match_the_spread_over_seeds(data, estimate):
    seeds = 100 if estimate == "mean" else 30
    fits = [ridge_logit(FULL, data).fit(rng=seed, estimate=estimate) for seed in range(seeds)]
    values = [[r.lam, *numbers(r).ravel()] for r in fits]
    errors = [[r.tuning.mc_error, *r.mc_error().to_numpy().ravel()] for r in fits]
    ratio = np.var(values, axis=0, ddof=1) / np.mean(np.square(errors), axis=0)
    low, high = chi2.ppf([1e-4, 1 - 1e-4], seeds - 1) / (seeds - 1)
    assert ((low < ratio) & (ratio < high)).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_theorem_1(seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack(
        [np.ones(n := rng.integers(8, 50)), rng.normal(size=(n, rng.integers(1, 5)))]
    )
    score = x @ rng.normal(size=x.shape[1])
    result = RidgeLogit(score > np.quantile(score, rng.uniform(0.2, 0.8)), x).fit(n_boot=50)
    assert result.separation.kind == "complete"
    assert result.lam > 1e-6
    assert result.tuning.boundary is None
    assert np.isfinite(numbers(result)).all()


def test_the_seed_is_reported_and_repeats_the_fit():
    model = ridge_logit("y ~ x", C)
    assert model.fit().lam == model.fit("B", rng=0, n_boot=250).lam != model.fit(rng=1).lam
    for rng in (None, np.random.default_rng(5)):
        result = model.fit(rng=rng)
        assert model.fit(rng=result.tuning.seed).lam == result.lam
        assert str(result.tuning.seed) in str(result.summary())


def test_t_with_no_true_effect_warns_of_the_upper_edge():
    x, y = arrays(random_frame(0))
    with pytest.warns(TuningWarning, match="upper edge"):
        assert RidgeLogit(y, x).fit("T", true_params=np.zeros(4)).lam == 20
