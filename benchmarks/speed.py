"""ridgesep beside firthmodels with numba and R's glmnet, on one thread.

    pip install firthmodels numba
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
from importlib import resources
from pathlib import Path

import common
import numpy as np
import pandas as pd

import ridgesep
from ridgesep.simulation import Scenario

try:
    import numba  # noqa: F401
    from firthmodels import FirthLogisticRegression
except ImportError:
    sys.exit("The comparison needs the peer: pip install firthmodels numba")

FORMULA = "HG ~ NV + PI + EH"
Timer = Callable[[], float]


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
    print(f"{name:<34}{we:>10.1f}{they:>10.1f}{ratio:>8.3f}{verdict}", flush=True)


def peer(x: np.ndarray, y: np.ndarray) -> FirthLogisticRegression:
    return FirthLogisticRegression(backend="numba").fit(x, y)


def b_tuning(name: str, formula: str, data: pd.DataFrame, target: float, rounds: int) -> None:
    outcome = formula.split()[0]
    x, y = data.drop(columns=outcome).to_numpy(float), data[outcome].to_numpy()
    rows = np.random.default_rng(0).integers(len(y), size=(250, len(y)))
    resamples = [(x[r], y[r]) for r in rows]
    ours = timed(lambda: str(ridgesep.ridge_logit(formula, data).fit(tuning="B").summary()))
    race(name, ours, timed(lambda: [peer(*pair) for pair in resamples]), target, rounds)


def firth(n: int, p: int, rounds: int) -> float:
    """Race the full analysis, and return the largest difference between the answers."""
    y, x = common.gaussian(n, p)
    slopes, answers = np.ascontiguousarray(x[:, 1:]), {}

    def ours() -> None:
        answers["ours"] = ridgesep.FirthLogit(y, x).fit().summary_frame().to_numpy()[:, :4]

    def theirs() -> None:
        fit = peer(slopes, y).lrt()
        coef = np.append(fit.coef_, fit.intercept_)
        table = np.column_stack([coef, fit.conf_int(method="pl"), fit.lrt_pvalues_])
        answers["theirs"] = np.roll(table, 1, axis=0)

    race(f"Firth with limits, {n:,} x {p}", timed(ours), timed(theirs), 1, rounds)
    return float(np.abs(answers["ours"] - answers["theirs"]).max())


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
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=7)
    rounds = parser.parse_args().rounds
    warnings.filterwarnings("ignore", message="Step-halving failed")
    print(common.machine("pandas", "statsmodels", "firthmodels", "numba"))
    print(f"{'':<34}{'ours, ms':>10}{'peer, ms':>10}{'ratio':>8}{'target':>8}")
    b_tuning("Endometrial B", FORMULA, ridgesep.datasets.endometrial(), 0.25, rounds)
    scenario = Scenario(15, 500, 1.39, True)
    b_tuning("B, N = 500, K = 15", scenario.formula, scenario.draw(0), 0.6, rounds)
    gap = max(firth(n, p, rounds) for n, p in ((1000, 20), (1000, 50), (100_000, 10)))
    leave_one_out(rounds)
    print(f"Firth's estimates, limits and p-values differ from the peer's by at most {gap:.1e}.")
    if not gap < 1e-3:
        sys.exit("The answers do not agree.")


if __name__ == "__main__":
    main()
