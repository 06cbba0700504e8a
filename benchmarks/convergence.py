"""Firth and B on the paper's hardest scenarios: does everything converge, and are limits right?

    python benchmarks/convergence.py --jobs 2

Every estimate, resample, limit and p-value of every data set is computed. Then a search that shares
no code with the package, BFGS from random starts, looks for a higher constrained maximum at both
limits of one coefficient, chosen at random, in each of the first data sets.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

import common
import numpy as np

from ridgesep import FirthLogit, RidgeLogit
from ridgesep.simulation import Scenario

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import plain


def examine(k: int, seed: int, starts: int) -> list[float]:
    """Whether the data are usable and separated, who failed, and the two limits' excess."""
    frame = Scenario(k, 80, 1.39, True).draw(seed)
    y, x = frame.pop("y").to_numpy(float), np.column_stack([np.ones(80), frame])
    if not y.any():
        return [0, 0, 0, 0, np.nan, np.nan]
    firth, b = FirthLogit(y, x).fit(progress=False), RidgeLogit(y, x).fit(progress=False)
    failed = [
        not (np.isfinite(fit.summary_frame().iloc[:, :4]).all(axis=None) and fit.converged)
        for fit in (firth, b)
    ]
    facts = [1, firth.separation.kind != "none", *failed]
    if not starts:
        return [*facts, np.nan, np.nan]
    rng = np.random.default_rng([k, seed])
    j = int(rng.integers(k + 1))
    with np.errstate(all="ignore"):
        excess = [
            plain.excess_at_limit(x, y, firth.params.to_numpy(), j, limit, rng, starts)
            for limit in firth.conf_int().iloc[j]
        ]
    return [*facts, *excess]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data-sets", type=int, default=1000)
    parser.add_argument("--checked", type=int, default=400, help="data sets searched again")
    parser.add_argument("--starts", type=int, default=8)
    parser.add_argument("--K", type=int, nargs="+", default=[7, 10, 15])
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    print(common.machine())
    good = True
    with ProcessPoolExecutor(options.jobs) as pool:
        for k in options.K:
            seeds = range(options.data_sets)
            jobs = repeat(k), seeds, [options.starts * (seed < options.checked) for seed in seeds]
            rows = np.array(list(pool.map(examine, *jobs, chunksize=10)))
            usable, separated, firth, b = rows[:, :4].sum(axis=0).astype(int)
            checked = rows[: options.checked]
            excess = checked[checked[:, 0] == 1, 4:].ravel()
            right = np.count_nonzero(excess < 1e-4)
            again = np.count_nonzero(np.abs(excess) < 1e-4)
            print(
                f"K = {k}: {usable} data sets with events, {separated} separated. Failures: Firth "
                f"{firth}, B {b}. No higher maximum at {right} of {len(excess)} limits "
                f"({right / len(excess):.2%}); ours found again at {again}.",
                flush=True,
            )
            good &= firth == b == 0 and right >= 0.99 * len(excess)
    sys.exit(0 if good else "A target was missed.")


if __name__ == "__main__":
    main()
