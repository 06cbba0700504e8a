"""Nested-loop plots, drawn from the paper's own table."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ridgesep.simulation import plot_nested_loop

PAPER = pd.read_csv(Path(__file__).parents[1] / "reference" / "paper_simulation.csv")


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().add_subplot()


def steps(ax):
    return {line.get_label(): line.get_ydata()[::2] for line in ax.lines}


def test_scenarios_are_nested_with_beta1_innermost(ax):
    assert plot_nested_loop(PAPER[::-1], term="x1", ax=ax) is ax.figure
    firth = steps(ax)["FC"]
    assert len(firth) == 54
    assert firth[[0, 1, 2, 3, 9, 27, 53]].tolist() == [0.92, 1.06, 1.30, 0.76, 1.00, 1.15, 0.85]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [*"CEADTB", "FC"]


def test_separation_is_one_line(ax):
    plot_nested_loop(PAPER, "separation_pct", ax=ax)
    assert ax.lines[0].get_ydata()[:6:2].tolist() == [48, 65, 81]
    assert ax.get_legend() is None


def test_a_missing_value_is_a_gap_and_an_infinite_one_a_marker(ax):
    summary = PAPER.drop(index=0)
    summary.loc[2, "rmse"] = np.inf
    plot_nested_loop(summary, term="x1", ax=ax)
    np.testing.assert_array_equal(steps(ax)["FC"][:2], [np.nan, 1.06])
    (markers,) = ax.collections
    assert markers.get_offsets()[:, 0].astype(int).tolist() == [0]


def test_own_scenarios_keep_their_order(ax):
    summary = PAPER.loc[[0, 14]].assign(scenario=["small", "large"], beta1=np.nan, noise=None)
    plot_nested_loop(summary, ax=ax)
    assert steps(ax)["FC"].tolist() == [0.92, 1.15]
    assert [text.get_text() for text in ax.child_axes[0].texts] == ["small", "large"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "mse"}, "got 'mse'"),
        ({"measure": "bias"}, r"lacks the columns \['bias'\]"),
        ({"term": "x3"}, "got 'x3'"),
    ],
)
def test_bad_argument_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        plot_nested_loop(PAPER, **options)


def test_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="extra 'plot'"):
        plot_nested_loop(PAPER)
