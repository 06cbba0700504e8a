"""Time and peak memory on long data, each job in a process of its own (Linux and macOS).

python benchmarks/scale.py
"""

import multiprocessing
import resource
import statistics
import sys
import time
import warnings

import common
import numpy as np

import ridgesep
from ridgesep.simulation import Scenario


def job(method: str, n: int, clusters: int = 0) -> tuple[float, float]:
    """Seconds from arrays to the printed summary, and the process's peak GiB, data included."""
    y, x = common.gaussian(n, 10)
    model = ridgesep.FirthLogit if method == "Firth" else ridgesep.RidgeLogit
    groups = np.random.default_rng(1).integers(clusters, size=n) if clusters else None
    start = time.perf_counter()
    result = model(y, x, groups=groups).fit(progress=False)
    str(result.summary())
    assert result.converged
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - start, peak / 2 ** (30 if sys.platform == "darwin" else 20)


def measure(method: str, n: int, clusters: int = 0) -> float:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        runs = [pool.apply(job, (method, n, clusters)) for _ in range(3)]
    seconds, peak = statistics.median(run[0] for run in runs), max(run[1] for run in runs)
    design = f" in {clusters:,} clusters" * bool(clusters)
    print(f"{method}, {n:,} x 10{design}: {seconds:.2f} s, {peak:.2f} GiB", flush=True)
    return seconds


def main() -> None:
    print(common.machine("pandas", "statsmodels"))
    for method, n in (("B", 10_000), ("Firth", 100_000)):
        short, long = measure(method, n), measure(method, 10 * n)
        print(f"  ten times the rows: {long / short:.1f} times the time")
    print(f"  clusters: {measure('Firth', 1_000_000, 100_000) / long:.2f} times the time")

    warnings.simplefilter("ignore", ridgesep.TuningWarning)
    scenario, times = Scenario(15, 500, 1.39, True), []
    for seed in range(9):
        data = scenario.draw(seed)
        start = time.perf_counter()
        ridgesep.ridge_logit(scenario.formula, data).fit(tuning="D", progress=False)
        times.append(time.perf_counter() - start)
    print(f"D, N = 500, K = 15: median {statistics.median(times):.2f} s, most {max(times):.2f} s")


if __name__ == "__main__":
    main()
