"""The measures, against hand calculations and against their spread over repeated studies."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from ridgesep.simulation import summarize

nan, inf = np.nan, np.inf


def replicates(estimate, lower=nan, upper=nan, **columns):
    defaults = {"scenario": "s", "K": 7, "N": 80, "beta1": 1.0, "noise": False, "rng": 0}
    defaults |= {"replicate": range(len(estimate)), "separation": "none", "method": "m"}
    defaults |= {"term": "x1", "true": 1.0, "estimate": estimate, "lower": lower, "upper": upper}
    defaults |= {"lam": nan, "boundary": None, "converged": True, "error": None}
    return pd.DataFrame(defaults | columns)


BY_HAND = replicates(
    estimate=[0, 1, 2, 4, 3, nan],
    lower=[-1, -1, 0.5, 2, 1, nan],
    upper=[0.5, 3, 3, inf, nan, nan],
    separation=["none", "none", "none", "quasi-complete", "complete", None],
    converged=[True, True, True, True, False, None],
    boundary=[None, "upper", None, "lower", None, None],
)


# The errors are -1, 0, 1, 3 and 2; their squares have mean 3 and variance 13.5.
@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "separation_pct": 40,
        "rmse": 3**0.5,
        "bias": 1,
        "variance": 2.5,
        "coverage_pct": 50,
        "lower_coverage_pct": 75,
        "upper_coverage_pct": 75,
        "power_pct": 50,
        "median_width": 3.25,
        "rmse_mcse": (13.5 / 5) ** 0.5 / (2 * 3**0.5),
        "bias_mcse": (2.5 / 5) ** 0.5,
        "coverage_mcse": 25,
        "power_mcse": 25,
        "median_width_mcse": inf,
        "n_rep": 6,
        "n_failed": 1,
        "n_no_interval": 1,
        "n_unconverged": 1,
        "n_lower_edge": 1,
    }.items(),
)
def test_measure_by_hand(name, expected):
    assert summarize(BY_HAND)[name].item() == pytest.approx(expected)


def test_one_sided_coverage_and_power_have_the_right_side():
    row = summarize(replicates([-2, -2], lower=-3, upper=-1)).iloc[0]
    assert row[["lower_coverage_pct", "upper_coverage_pct", "power_pct"]].tolist() == [100, 0, 100]


def test_monte_carlo_errors_are_the_spread_over_repeated_studies():
    studies, n = 200, 200
    rng = np.random.default_rng(0)
    estimate, half = rng.normal(1.3, 1, studies * n), rng.lognormal(0.3, 0.3, studies * n)
    method = np.repeat(np.arange(studies), n).astype(str)
    summary = summarize(replicates(estimate, estimate - half, estimate + half, method=method))
    for name in ["rmse", "bias", "coverage_pct", "power_pct", "median_width"]:
        claimed = summary[name.removesuffix("_pct") + "_mcse"].mean()
        # Four standard errors of a standard deviation.
        assert claimed == pytest.approx(summary[name].std(), rel=4 / np.sqrt(2 * studies))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("estimate", "rmse"), [([nan, nan], nan), ([3], 2), ([1, 1], 0), ([inf, 0], inf)]
)
def test_degenerate_results_are_summarized_quietly(estimate, rmse):
    summary = summarize(replicates(estimate, -inf, inf))
    assert summary["rmse"].item() == pytest.approx(rmse, nan_ok=True)


def test_summary_joins_the_papers_table():
    paper = pd.read_csv(Path(__file__).parents[1] / "reference" / "paper_simulation.csv")
    summary = summarize(replicates([1, 2], beta1=0.69, method="FC"))
    assert list(summary.columns[1 : 1 + paper.shape[1]]) == list(paper.columns)
    joined = summary.merge(paper, on=["K", "N", "beta1", "noise", "method", "term"])
    assert joined["rmse_y"].tolist() == [0.92]


def test_runs_combine_and_an_overlap_counts_once():
    other = BY_HAND[:2].assign(method="other")
    summary = summarize([BY_HAND[:4], BY_HAND[2:], other, other.assign(rng=1)])
    assert summary["n_rep"].tolist() == [6, 4]
    assert summary["separation_pct"].tolist() == pytest.approx([100 * 2 / 7] * 2)
    assert_frame_equal(summarize([BY_HAND[:4], BY_HAND[2:]]), summarize(BY_HAND))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([BY_HAND, BY_HAND.assign(estimate=9.0)], "two different results for the method 'm'"),
        ([BY_HAND, BY_HAND.assign(true=2.0, rng=1)], "Different scenarios share the name 's'"),
        (BY_HAND.drop(columns="lower"), r"lack the columns \['lower'\]"),
        (BY_HAND[:0], "no replicates"),
        (3, "got 3"),
    ],
)
def test_bad_input_is_refused(source, message):
    with pytest.raises(ValueError, match=message):
        summarize(source)
