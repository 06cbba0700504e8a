"""Sets a summary of the rerun simulation beside the paper's tables, as Markdown.

    python benchmarks/study.py docs/study/summary.csv

A cell agrees when the difference is within two standard errors of both studies together, plus the
paper's rounding. The paper gives no errors, so its own is ours scaled to 1,000 replicates.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

PAPER = Path(__file__).parents[1] / "tests" / "reference" / "paper_simulation.csv"
CELL = ["K", "N", "beta1", "noise"]
METHODS = ["FC", "B", "T", "D", "A", "E", "C"]
ROUNDING = {"rmse": 0.005, "coverage_pct": 0.5, "median_width": 0.05}


def beside_paper(summary: pd.DataFrame) -> pd.DataFrame:
    paper = pd.read_csv(PAPER, dtype={"median_width": str})
    paper["median_width"] = paper["median_width"].replace(">50", "inf").astype(float)
    both = summary.merge(paper, on=[*CELL, "method", "term"], suffixes=("", "_paper"))
    n = both["n_rep"]
    rate = (n * both["coverage_pct"] + 1000 * both["coverage_pct_paper"]) / (n + 1000)
    errors = {
        "rmse": both["rmse_mcse"],
        "coverage_pct": np.sqrt(rate * (100 - rate) / n),
        "median_width": both["median_width_mcse"],
    }
    for measure, error in errors.items():
        ours, theirs = both[measure], both[f"{measure}_paper"]
        gap = ((ours - theirs).abs() - ROUNDING[measure]).clip(lower=0)
        z = (gap / (error * np.sqrt(1 + n / 1000))).where(gap > 0, 0.0)
        if measure == "median_width":
            # An infinite width, or an infinite error, agrees only with the paper's ">50".
            z = z.where(
                np.isfinite(ours + theirs + error), np.where((ours > 50) & (theirs > 50), 0, np.inf)
            )
        both[f"{measure}_z"] = z
    return both


def markdown(rows: list[list], header: list[str]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines) + "\n"


def agreement(both: pd.DataFrame) -> str:
    agree = (
        (both.set_index(["method", "term"])[[f"{m}_z" for m in ROUNDING]] <= 2)
        .groupby(["method", "term"])
        .sum()
    )
    rows = [[m, *agree.loc[m, "x1"], *agree.loc[m, "x2"]] for m in METHODS]
    names = [f"{beta} {name}" for beta in ("β₁", "β₂") for name in ("RMSE", "coverage", "width")]
    return markdown(rows, ["Method", *names])


def cells(both: pd.DataFrame, methods: list[str]) -> str:
    """Ours / the paper's for β₁, in bold where they do not agree."""
    rows = []
    for cell, group in both[both["term"] == "x1"].groupby(CELL):
        row = [*cell[:3], "yes" if cell[3] else "no"]
        for _, fit in group.set_index("method").loc[methods].iterrows():
            for measure, digits in zip(ROUNDING, (2, 0, 1), strict=True):
                text = f"{fit[measure]:.{digits}f} / {fit[f'{measure}_paper']:.{digits}f}"
                row.append(text if fit[f"{measure}_z"] <= 2 else f"**{text}**")
        rows.append(row)
    names = [f"{method} {name}" for method in methods for name in ("RMSE", "coverage", "width")]
    return markdown(rows, ["K", "N", "β₁", "Noise", *names])


if __name__ == "__main__":
    table = beside_paper(pd.read_csv(sys.argv[1]))
    print(agreement(table))
    for group in (METHODS[:3], METHODS[3:]):
        print(cells(table, group))
