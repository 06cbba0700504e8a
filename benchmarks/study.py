"""Sets a summary of the rerun simulation beside the paper's tables, as Markdown.

    python benchmarks/study.py docs/study/summary.csv [OTHER.csv]

A cell agrees when the difference is within two standard errors of both studies together, plus the
paper's rounding. The paper gives no errors, so its own is ours scaled to 1,000 replicates. A second
summary of 1,000 replicates stands in for the paper, which shows how often chance alone disagrees.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

PAPER = Path(__file__).parents[1] / "tests" / "reference" / "paper_simulation.csv"
CELL = ["K", "N", "beta1", "noise"]
METHODS = ["FC", "B", "T", "D", "A", "E", "C"]
DIGITS = {"rmse": 2, "coverage_pct": 0, "median_width": 1}


def beside_paper(summary: pd.DataFrame, path: Path | str = PAPER) -> pd.DataFrame:
    paper = pd.read_csv(path, dtype={"median_width": str})
    paper["median_width"] = paper["median_width"].replace(">50", "inf").astype(float)
    paper = paper.round(DIGITS)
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
        gap = ((ours - theirs).abs() - 0.5 / 10 ** DIGITS[measure]).clip(lower=0)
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
        (both.set_index(["method", "term"])[[f"{m}_z" for m in DIGITS]] <= 2)
        .groupby(["method", "term"])
        .sum()
    )
    rows = [[m, *agree.loc[m, "x1"], *agree.loc[m, "x2"]] for m in METHODS if m in agree.index]
    names = [f"{beta} {name}" for beta in ("β₁", "β₂") for name in ("RMSE", "coverage", "width")]
    return markdown(rows, ["Method", *names])


def pair(fit: pd.Series, measure: str) -> str:
    digits = DIGITS[measure]
    return f"{fit[measure]:.{digits}f} / {fit[f'{measure}_paper']:.{digits}f}"


def cells(both: pd.DataFrame, methods: list[str], term: str) -> str:
    """Ours / the paper's, in bold where they do not agree."""
    rows = []
    for cell, group in both[both["term"] == term].groupby(CELL):
        fits = [fit for _, fit in group.set_index("method").loc[methods].iterrows()]
        texts = [
            pair(fit, m) if fit[f"{m}_z"] <= 2 else f"**{pair(fit, m)}**"
            for fit in fits
            for m in DIGITS
        ]
        rows.append([*cell[:3], "yes" if cell[3] else "no", *texts])
    names = [f"{method} {name}" for method in methods for name in ("RMSE", "coverage", "width")]
    return markdown(rows, ["K", "N", "β₁", "Noise", *names])


if __name__ == "__main__":
    table = beside_paper(pd.read_csv(sys.argv[1]), *sys.argv[2:])
    print(agreement(table))
    for term in ("x1", "x2"):
        for group in (METHODS[:3], METHODS[3:]):
            if present := [method for method in group if method in set(table["method"])]:
                print(f"{term}\n\n{cells(table, present, term)}")
