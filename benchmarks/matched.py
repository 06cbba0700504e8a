"""Matched sets beside statsmodels' ConditionalLogit and R's clogit, and at scale (Linux, macOS).

python benchmarks/matched.py
"""

import resource
import shutil
import subprocess
import sys
import tempfile
import time

import common
import numpy as np
import pandas as pd
from statsmodels.discrete.conditional_models import ConditionalLogit

from ridgesep import FirthLogit

CLOGIT = """library(survival); d <- read.csv(commandArgs(TRUE)[1])
f <- reformulate(c(paste0("x", 0:9), "strata(set)"), "y")
cat(median(replicate(7, system.time(clogit(f, d))[["elapsed"]])))"""


def study(sets: int, size: int = 5, cases: int = 1) -> tuple:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((sets, size, 10))
    rank = (-x @ np.resize([0.3, -0.3], 10) - rng.gumbel(size=(sets, size))).argsort().argsort()
    return (rank < cases).ravel() * 1.0, x.reshape(-1, 10), np.arange(sets).repeat(size)


def seconds(job, *data, rounds: int = 5) -> float:
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        job(*data)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def ours(y, x, sets) -> None:
    assert np.isfinite(FirthLogit(y, x, matched=sets).fit().summary_frame()).all(axis=None)


def theirs(y, x, sets) -> None:
    ConditionalLogit(y, x, groups=sets).fit(disp=0)


def main() -> None:
    print(common.machine("pandas", "statsmodels"))
    y, x, sets = data = study(1000)
    we, they = seconds(ours, *data), seconds(theirs, *data)
    print(
        f"1,000 sets of 1:4: {we:.3f} s with all limits. ConditionalLogit {they:.2f} s: "
        f"{we / they:.3f}"
    )
    if shutil.which("Rscript"):
        with tempfile.NamedTemporaryFile(suffix=".csv") as file:
            pd.DataFrame(x).add_prefix("x").assign(y=y, set=sets).to_csv(file.name)
            r = float(subprocess.check_output(["Rscript", "-e", CLOGIT, file.name]))
        print(f"clogit, with Wald limits, {r:.3f} s: {we / r:.2f}")
    for count, rounds in ((10_000, 3), (100_000, 1)):
        before, we = we, seconds(ours, *study(count), rounds=rounds)
        print(f"{count:,} sets: {we:.2f} s, {we / before:.1f} times as long")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"Peak memory {peak / 2 ** (30 if sys.platform == 'darwin' else 20):.2f} GiB")
    print(f"One set of 500:500: {seconds(ours, *study(1, 1000, 500), rounds=1):.2f} s")


if __name__ == "__main__":
    main()
