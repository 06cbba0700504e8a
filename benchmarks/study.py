"""The parts of the simulation study that the command line cannot do.

python benchmarks/study.py designs OUT.csv         runs the two designs that are not the paper's
python benchmarks/study.py report SUMMARY.csv      prints the tables, and draws the plots beside it
"""

import sys
from pathlib import Path

import common  # noqa: F401
import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy.special import expit

from ridgesep.simulation import CustomScenario, plot_nested_loop, run

PAPER = Path(__file__).parents[1] / "tests" / "reference" / "paper_simulation.csv"
CELL = ["K", "N", "beta1", "noise"]
METHODS = ["FC", "B", "T", "D", "A", "E", "C"]
PRIORS = ["logF2-mean", "logF2-median", "logF2", "logF1", "prior50"]
DIGITS = {"rmse": 2, "coverage_pct": 0, "median_width": 1}
COLOURS = {
    "FC": "black",
    "logF2-mean": "#0072B2",
    "logF2": "#CC79A7",
    "logF1": "#009E73",
    "prior50": "#E69F00",
}


def further_designs() -> list[CustomScenario]:
    """Two designs that are not the paper's, each at two sizes and two effects of ``x1``."""
    rng, size = np.random.default_rng(0), 20_000
    x2, x4 = rng.random((2, size)) < [[0.3], [0.5]]
    x3, draw = rng.standard_normal(size).round(2), rng.random(size)
    covariates = pd.DataFrame({"x2": x2, "x3": x3, "x4": x4})
    rare = covariates.assign(x1=draw < 0.05)
    confounded = covariates.assign(x1=draw < expit(-3 + 3.5 * x2 + x3))
    designs = [
        ("protective", rare, (200, 1000), (-0.69, -2.08), {"x2": 0.69, "x3": 0.35, "x4": 0.35}),
        ("confounded", confounded, (100, 400), (0, 1.39), {"x2": 2.3, "x3": 1.0, "x4": 0.35}),
    ]
    return [
        CustomScenario(
            population,
            {"x1": beta1, **others},
            N=N,
            event_rate=0.1,
            name=f"{name} N={N} beta1={beta1}",
        )
        for name, population, sizes, effects, others in designs
        for N in sizes
        for beta1 in effects
    ]


def beside_paper(summary: pd.DataFrame) -> pd.DataFrame:
    """Adds the paper's figures, and their distance from ours in standard errors.

    The paper's rounding is forgiven. It gives no errors, so its own is ours at 1,000 replicates.
    """
    summary = summary[summary["beta1"].notna()].astype({"noise": bool})
    paper = pd.read_csv(PAPER, dtype={"median_width": str})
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


def misses(both: pd.DataFrame) -> str:
    rows = [
        [fit["scenario"], fit["method"], fit["term"], m, f"{fit[m]:.2f}", fit[f"{m}_paper"]]
        for m in DIGITS
        for _, fit in both[both[f"{m}_z"] > 2].iterrows()
    ]
    return markdown(rows, ["Cell that disagrees", "Method", "Term", "Measure", "Ours", "Paper"])


def beside_firth(summary: pd.DataFrame) -> pd.DataFrame:
    """Adds RMSE and width as ratios to Firth's, and the group of cells that each row is in."""
    firth = summary.loc[summary["method"] == "FC", ["scenario", "term", "rmse", "median_width"]]
    both = summary.merge(firth, on=["scenario", "term"], suffixes=("", "_firth"))
    group = both["beta1"].map(lambda b: "paper" if b in (0.69, 1.39, 2.08) else f"β₁ = {b:g}")
    return both.assign(
        ratio=both["rmse"] / both["rmse_firth"],
        width=both["median_width"] / both["median_width_firth"],
        group=group.where(both["beta1"].notna(), both["scenario"].str.split().str[0]),
    )


def in_the_papers_cells(both: pd.DataFrame) -> str:
    cells = both[both["group"] == "paper"].set_index(["method", "term"]).sort_index()
    rows = []
    for method in ["FC", *PRIORS, "prior16", "B", *"DAEC"]:
        x1, x2 = cells.loc[method, "x1"], cells.loc[method, "x2"]
        rows.append([method, (x1["ratio"] < 1).sum(), _errors(x1), f"{x1['width'].median():.2f}"])
        rows[-1] += [_coverage(x1), _errors(x2), _coverage(x2)]
    header = ["Method", "β₁ wins", "β₁ RMSE", "β₁ width", "β₁ coverage", "β₂ RMSE", "β₂ coverage"]
    return markdown(rows, header)


def in_the_other_cells(both: pd.DataFrame, term: str) -> str:
    cells = both[(both["group"] != "paper") & (both["term"] == term)]
    methods = ["FC", *PRIORS]
    rows = [
        [group, *(_worst(part[part["method"] == method]) for method in methods)]
        for group, part in cells.groupby("group")
    ]
    return markdown(rows, [term, *methods])


def _errors(fits: pd.DataFrame) -> str:
    return f"{fits['ratio'].median():.2f} ({fits['ratio'].max():.2f})"


def _coverage(fits: pd.DataFrame) -> str:
    return f"{fits['coverage_pct'].median():.0f}% ({fits['coverage_pct'].min():.0f}%)"


def _worst(fits: pd.DataFrame) -> str:
    lowest = f"{fits['coverage_pct'].min():.0f}%"
    return lowest if (fits["method"] == "FC").all() else f"{_errors(fits)}, {lowest}"


def plot_by_effect(both: pd.DataFrame) -> pyplot.Figure:
    cells = both[(both["K"] == 10) & both["noise"].eq(False) & (both["term"] == "x1")]
    figure, axes = pyplot.subplots(
        2, 3, figsize=(10, 5.6), sharex=True, sharey="row", layout="constrained"
    )
    for (top, bottom), (size, part) in zip(axes.T, cells.groupby("N"), strict=True):
        for method, colour in COLOURS.items():
            line = part[part["method"] == method].sort_values("beta1")
            style = {"color": colour, "linewidth": 2.5 if method == "logF2-mean" else 1.2}
            top.plot(line["beta1"], line["ratio"], ".-", label=method, **style)
            bottom.plot(line["beta1"], line["coverage_pct"], ".-", **style)
        top.set_title(f"N = {size}")
        bottom.set_xlabel("True log odds ratio β₁")
        bottom.axhline(95, color="0.6", linewidth=0.8, zorder=1)
    axes[0, 0].set_ylabel("RMSE as a ratio to Firth's")
    axes[1, 0].set_ylabel("Coverage (%)")
    handles = axes[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=len(COLOURS), frameon=False)
    return figure


def report(path: Path) -> None:
    summary = pd.read_csv(path)
    with_paper, both = beside_paper(summary), beside_firth(summary)
    print(misses(with_paper), agreement(with_paper), in_the_papers_cells(both), sep="\n")
    print(in_the_other_cells(both, "x1"), in_the_other_cells(both, "x2"), sep="\n")

    paper = both[both["group"] == "paper"]
    figures = {
        "by_effect": plot_by_effect(both),
        "rmse_x1": plot_nested_loop(paper[paper["method"].isin(["FC", "B", "logF2-mean"])]),
        "coverage_pct_x1_rules": plot_nested_loop(
            paper[paper["method"].isin(["FC", "B", *"DAEC", "logF2-mean"])], "coverage_pct"
        ),
    }
    for name, figure in figures.items():
        figure.savefig(path.with_name(f"{name}.png"), dpi=90)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["designs", out]:
            run(further_designs(), ["FC", *PRIORS], out=out, terms=["x1", "x2"])
        case ["report", summary]:
            report(Path(summary))
        case _:
            sys.exit(__doc__)
