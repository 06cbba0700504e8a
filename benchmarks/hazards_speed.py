"""Firth's Cox model beside firthmodels with numba, and at scale (Linux, macOS).

python benchmarks/hazards_speed.py peer      10 covariates, with all limits and p-values
python benchmarks/hazards_speed.py scale     ten times the rows, and ten times the strata
python benchmarks/hazards_speed.py million   time and peak memory; also "million-late"
"""

import resource
import sys
import time

import common
import numpy as np

from ridgesep import FirthCox


def cohort(n: int, strata: int = 1, late: bool = False) -> dict:
    """Ten normal covariates, and events in about a third of the rows."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, 10))
    event, censoring = rng.exponential(np.exp(-x @ np.resize([0.3, -0.3], 10))), rng.random(n)
    entry = rng.random(n) if late else np.zeros(n)
    rows = {"endog": entry + np.minimum(event, 0.8 * censoring), "exog": x}
    rows["status"] = event < 0.8 * censoring
    if strata > 1:
        rows["strata"] = np.arange(n) % strata
    if late:
        rows["entry"] = entry
    return rows


def ours(rows: dict, ties: str = "efron") -> np.ndarray:
    found = FirthCox(**rows, ties=ties).fit(progress=False).summary_frame().to_numpy()[:, :4]
    assert np.isfinite(found).all()
    return found


def theirs(rows: dict) -> np.ndarray:
    from firthmodels import FirthCoxPH

    fit = FirthCoxPH(backend="numba").fit(rows["exog"], (rows["status"], rows["endog"])).lrt()
    return np.column_stack([fit.coef_, fit.conf_int(method="pl"), fit.lrt_pvalues_])


def seconds(job, *arguments, rounds: int) -> float:
    times = []
    for _ in range(rounds):
        start = time.process_time()
        job(*arguments)
        times.append(time.process_time() - start)
    return float(np.median(times))


def peer() -> None:
    print(common.machine("firthmodels", "numba"))
    for n, rounds in ((2000, 7), (20_000, 3)):
        rows = cohort(n)
        gap = np.abs(ours(rows, "breslow") - theirs(rows)).max()
        we, they = (
            seconds(ours, rows, "breslow", rounds=rounds),
            seconds(theirs, rows, rounds=rounds),
        )
        print(
            f"{n:,} rows: {we:.3f} s against {they:.3f} s, {we / they:.2f}; greatest gap {gap:.0e}"
        )


def scale() -> None:
    ours(cohort(500))
    for title, sizes in (
        ("no strata", [(2000, 1), (20_000, 1), (200_000, 1)]),
        ("strata of 10", [(2000, 200), (20_000, 2000), (200_000, 20_000)]),
        ("more strata", [(20_000, 10), (20_000, 100), (20_000, 1000)]),
        ("late entry", [(2000, 1, True), (20_000, 1, True), (200_000, 1, True)]),
    ):
        before = np.nan
        for size in sizes:
            now = seconds(ours, cohort(*size), rounds=3 if size[0] < 100_000 else 1)
            print(f"{title}: {size[0]:,} rows in {size[1]:,}: {now:.3f} s, × {now / before:.1f}")
            before = now


def million(late: bool) -> None:
    taken = seconds(ours, cohort(1_000_000, late=late), rounds=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{taken:.1f} s, and {peak / 2 ** (30 if sys.platform == 'darwin' else 20):.2f} GiB")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["peer", "scale", "million"]:
        if part.startswith("million"):
            million(late=part.endswith("late"))
        else:
            {"peer": peer, "scale": scale}[part]()
