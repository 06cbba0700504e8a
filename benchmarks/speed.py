"""ridgesep beside firthmodels with numba and R's glmnet, on one thread.

    pip install firthmodels numba matplotlib
    python benchmarks/speed.py

The two sides run in turn, after a warm-up, and each row gives the median of their ratios.
"""

import argparse
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import common
import numpy as np
import pandas as pd
import patsy
from matplotlib import pyplot

import ridgesep
from ridgesep.simulation import Scenario

try:
    import numba  # noqa: F401
    from firthmodels import FirthLogisticRegression
except ImportError:
    sys.exit("The comparison needs the peer: pip install firthmodels numba")

FORMULA = "HG ~ NV + PI + EH"
SITES = "y ~ x + age + site"
ADJUSTED = "y ~ z0 + z1 + z2 + z3 + z4"
Timer = Callable[[], float]
Job = Callable[[], np.ndarray]
GAPS: list[float] = []


def timed(job: Callable[[], object]) -> Timer:
    def timer() -> float:
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    return timer


def race(name: str, ours: Timer, theirs: Timer, target: float | None, rounds: int) -> None:
    ours(), theirs()
    times = np.array([(ours(), theirs()) for _ in range(rounds)])
    ratio, (we, they) = np.median(times[:, 0] / times[:, 1]), 1e3 * np.median(times, axis=0)
    verdict = "" if target is None else f"{target:>8}  {'met' if ratio <= target else 'MISSED'}"
    print(f"{name:<40}{we:>10.1f}{they:>10.1f}{ratio:>8.3f}{verdict}", flush=True)


def agreed(name: str, ours: Job, theirs: Job, target: float | None, rounds: int) -> None:
    """Race two jobs that must give the same numbers."""
    race(name, timed(ours), timed(theirs), target, rounds)
    GAPS.append(float(np.abs(ours() - theirs()).max()))


def peer(x: np.ndarray, y: np.ndarray) -> FirthLogisticRegression:
    return FirthLogisticRegression(backend="numba").fit(x, y)


def peer_table(x: np.ndarray, y: np.ndarray, column: int | None = None) -> np.ndarray:
    """Estimates, limits and p-values: all of them, the intercept's first, or those of a column."""
    fit = peer(x, y).lrt(column)
    coef = np.append(fit.coef_, fit.intercept_)
    table = np.column_stack([coef, fit.conf_int(method="pl", features=column), fit.lrt_pvalues_])
    return np.roll(table, 1, axis=0) if column is None else table[column]


def arrays(formula: str, data: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The design without its intercept, and the outcome. The peer is not timed on this."""
    y, x = patsy.dmatrices(formula, data)
    return np.ascontiguousarray(x[:, 1:]), np.ravel(y)


def numbers(frame: pd.DataFrame) -> np.ndarray:
    return frame[["coef", "lower", "upper", "pvalue"]].to_numpy()


def b_tuning(name: str, formula: str, data: pd.DataFrame, target: float, rounds: int) -> None:
    x, y = arrays(formula, data)
    draws = np.random.default_rng(0).integers(len(y), size=(250, len(y)))

    def theirs() -> float:
        total = 0.0
        for rows in draws:
            # The peer cannot fit a column that the resample has lost.
            kept = np.ascontiguousarray(x[rows][:, x[rows].any(axis=0)])
            total += timed(partial(peer, kept, y[rows]))()
        return total

    ours = timed(lambda: str(ridgesep.ridge_logit(formula, data).fit(tuning="B").summary()))
    race(name, ours, theirs, target, rounds)


def dense(rounds: int) -> None:
    b_tuning("Endometrial B", FORMULA, ridgesep.datasets.endometrial(), 0.25, rounds)
    scenario = Scenario(15, 500, 1.39, True)
    b_tuning("B, N = 500, K = 15", scenario.formula, scenario.draw(0), 0.6, rounds)
    for n, p in ((1000, 20), (1000, 50), (100_000, 10)):
        y, x = common.gaussian(n, p)

        def ours(y: np.ndarray = y, x: np.ndarray = x) -> np.ndarray:
            return numbers(ridgesep.FirthLogit(y, x).fit().summary_frame())

        theirs = partial(peer_table, np.ascontiguousarray(x[:, 1:]), y)
        agreed(f"Firth with limits, {n:,} x {p}", ours, theirs, 1, rounds)
    leave_one_out(rounds)


def sites(rounds: int) -> None:
    for n, count in ((500, 20), (1000, 50)):
        data = common.sites(n, count)

        def ours(data: pd.DataFrame = data) -> np.ndarray:
            return numbers(ridgesep.firth_logit(SITES, data).fit().summary_frame())

        theirs = partial(peer_table, *arrays(SITES, data))
        agreed(f"Firth with limits, {n:,} rows, {count} sites", ours, theirs, 1, rounds)
    data = common.sites(2000, 100)
    agreed(
        "Firth, one exposure, 100 sites",
        lambda: numbers(ridgesep.firth_logit(SITES, data).fit().contrast("x"))[0],
        partial(peer_table, *arrays(SITES, data), 99),
        1,
        rounds,
    )


def bootstrap(rounds: int) -> None:
    b_tuning("B, 2,000 rows, 100 sites", SITES, common.sites(2000, 100), 1, min(rounds, 3))


def rare(rounds: int) -> None:
    data = common.exposures(5000, 100)
    formula = f"{ADJUSTED} + e0"
    x, y = arrays(formula, data)
    new = data.iloc[:210].assign(e0=np.arange(210) % 2)
    race(
        "Limits of 210 predictions",
        timed(lambda: ridgesep.firth_logit(formula, data).fit().get_prediction(new).conf_int()),
        timed(lambda: [peer(x, y).conf_int(method="pl") for _ in range(30)]),
        1,
        rounds,
    )
    names = [f"e{j}" for j in range(100)]
    designs = [arrays(f"{ADJUSTED} + {name}", data)[0] for name in names]

    def loop() -> np.ndarray:
        models = (ridgesep.firth_logit(f"{ADJUSTED} + {name}", data) for name in names)
        return np.vstack([numbers(m.fit().contrast(n)) for m, n in zip(models, names, strict=True)])

    def theirs() -> np.ndarray:
        return np.array([peer_table(design, y, 5) for design in designs])

    def screened() -> np.ndarray:
        return numbers(ridgesep.screen(ADJUSTED, data, names))

    agreed("100 exposures, by screen", screened, theirs, 0.7, rounds)
    agreed("  by a formula for each", loop, theirs, None, min(rounds, 3))


def effects(rounds: int) -> None:
    """Here the other side is our own summary of the same model."""
    data = ridgesep.datasets.indomethacin()

    def on_fresh_fit(formula: str, job: Callable[[Any], object]) -> Timer:
        return lambda: timed(partial(job, ridgesep.firth_logit(formula, data).fit()))()

    def beside_summary(name: str, formula: str, job: Callable[[Any], object], target: Any) -> None:
        summary = on_fresh_fit(formula, lambda fit: fit.summary())
        race(name, on_fresh_fit(formula, job), summary, target, rounds)

    beside_summary(
        "Risk difference, beside summary()",
        "pancreatitis ~ treatment * site + risk",
        lambda fit: fit.effects("treatment", measure="rd", ref="placebo"),
        5,
    )
    beside_summary(
        "Curve of risks, beside summary()",
        "pancreatitis ~ treatment + site + risk + ns(age, 3)",
        lambda fit: pyplot.close(fit.plot_effects("age", measure="risk")),
        None,
    )


def leave_one_out(rounds: int) -> None:
    check = ["Rscript", "-e", "library(glmnet)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        print("Endometrial D: skipped, as R's glmnet is absent (Debian: r-cran-glmnet).")
        return
    data = ridgesep.datasets.endometrial()
    script = Path(__file__).with_name("glmnet.R")
    csv = resources.files("ridgesep.datasets") / "endometrial.csv"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["Rscript", str(script), str(csv)], text=True, **pipes) as r:
        version, lam = r.stdout.readline().split()

        def theirs() -> float:
            print(file=r.stdin, flush=True)
            return float(r.stdout.readline())

        def fit():
            return ridgesep.ridge_logit(FORMULA, data).fit(tuning="D")

        race("Endometrial D", timed(fit), theirs, 0.25, rounds)
        race("  with all of tuning.path", timed(lambda: fit().tuning.path), theirs, None, rounds)
    print(f"glmnet {version} chooses lambda = {float(lam):.4f}, and ridgesep {fit().lam:.4f}.")


def main() -> None:
    groups = {group.__name__: group for group in (dense, sites, bootstrap, rare, effects)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--only", nargs="+", choices=list(groups), default=list(groups))
    options = parser.parse_args()
    warnings.filterwarnings("ignore", module="firthmodels")
    warnings.filterwarnings("ignore", message="Step-halving failed")
    print(common.machine("pandas", "statsmodels", "firthmodels", "numba"))
    print(f"{'':<40}{'ours, ms':>10}{'peer, ms':>10}{'ratio':>8}{'target':>8}")
    for name in options.only:
        groups[name](options.rounds)
    if GAPS:
        print(f"Estimates, limits and p-values differ from the peer's by at most {max(GAPS):.1e}.")
    if not all(gap < 1e-3 for gap in GAPS):
        sys.exit("The answers do not agree.")


if __name__ == "__main__":
    main()
