"""The generator, against the covariate table of Šinkovec et al. (2020) and hand formulas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from ridgesep.simulation import Scenario, paper_scenarios

# The column E(x) of the paper's covariate table, with the unit of its last printed digit.
PAPER_MEANS = {
    "x1": (0.8, 0.1),
    "x2": (0.36, 0.01),
    "x3": (21.8, 0.1),
    "x4": (5.1, 0.1),
    "x5": (17, 1),
    "x6": (54.5, 0.1),
    "x7": (54.5, 0.1),
    "x8": (0.5, 0.1),
    "x9": (0.5, 0.1),
    "x10": (1.11, 0.01),
    "x11": (0.37, 0.01),
    "x12": (54.5, 0.1),
    "x13": (138.58, 0.01),
    "x14": (106.97, 0.01),
    "x15": (54.5, 0.1),
}


@pytest.fixture(scope="module")
def large():
    return Scenario(15, 200_000, 1.39, True).draw(0)


@pytest.mark.parametrize("name", PAPER_MEANS)
def test_covariate_mean_is_the_papers(large, name):
    printed, unit = PAPER_MEANS[name]
    assert abs(large[name].mean() - printed) < unit / 2 + 4 * large[name].sem()


def test_skewed_covariate_is_capped_at_five_interquartile_ranges(large):
    first, third = np.exp(0.5 * stats.norm.ppf([0.25, 0.75]) + 1.5)
    assert large["x4"].max() == pytest.approx(third + 5 * (third - first))


@pytest.mark.parametrize(
    ("a", "b", "rho"),
    [
        ("x3", "x4", 0.3),
        ("x4", "x7", 0.5),
        ("x4", "x13", -0.3),
        ("x6", "x13", 0.5),
        ("x6", "x14", 0.3),
        ("x13", "x14", 0.5),
        ("x5", "x15", 0.0),
        ("x6", "x12", 0.0),
    ],
)
def test_rank_correlation_is_that_of_the_latent_normals(large, a, b, rho):
    expected = 6 / np.pi * np.arcsin(rho / 2)
    assert stats.spearmanr(large[a], large[b])[0] == pytest.approx(expected, abs=0.01)


def test_binary_covariates_share_a_latent_correlation(large):
    both = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf([0.84, -0.35])
    product = large["x1"] * large["x2"]
    assert abs(product.mean() - both) < 4 * product.sem()


@pytest.mark.parametrize(("K", "beta1"), [(2, -3), (7, 0), (10, 2.08), (15, 4)])
def test_one_in_ten_has_the_event(K, beta1):
    y = Scenario(K, 100_000, beta1, False).draw(0)["y"]
    assert abs(y.mean() - 0.1) < 4 * y.sem()


def test_true_params_are_the_papers():
    slopes = Scenario(15, 80, 2.08, True).true_params.drop("Intercept")
    binary_and_noise = [2.08, 0.693, 0, 0, 0, 0, 0, 0.347, 0]
    assert slopes.tolist() == [*binary_and_noise, 0.693, 0.347, 0.036, 0.003, 0.004, 0.036]


def test_maximum_likelihood_recovers_the_true_params(large):
    scenario = Scenario(15, 80, 1.39, False)
    fit = smf.logit(scenario.formula, large[:50_000]).fit(disp=False)
    assert list(fit.params.index) == list(scenario.true_params.index)
    assert (abs(fit.params - scenario.true_params) < 4 * fit.bse).all()


def test_noise_changes_the_model_and_not_the_data():
    without, with_noise = Scenario(8, 50, 0.69, False), Scenario(8, 50, 0.69, True)
    assert without.formula == "y ~ x1 + x2 + x8"
    assert with_noise.formula == "y ~ x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8"
    pd.testing.assert_frame_equal(without.draw(3), with_noise.draw(np.random.default_rng(3)))


def test_default_scenarios_are_the_cells_of_the_papers_tables():
    paper = pd.read_csv(Path(__file__).parents[1] / "reference" / "paper_simulation.csv")
    cells = paper[["K", "N", "beta1", "noise"]].drop_duplicates()
    assert paper_scenarios() == [Scenario(*cell) for cell in cells.itertuples(index=False)]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ((16, 80, 1, True), "K must be an integer from 2 to 15; got 16"),
        ((7, 80.5, 1, True), "N must be an integer of at least 2; got 80.5"),
        ((7, 80, np.inf, True), "beta1 must be a finite number; got inf"),
        ((7, 80, 1, "no"), "noise must be True or False; got 'no'"),
    ],
)
def test_bad_field_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        Scenario(*fields)


def test_single_value_for_a_list_is_refused():
    with pytest.raises(ValueError, match=r"write K=\[7\]"):
        paper_scenarios(K=7)
