"""A screen of 200 rare outcomes on 1,000 subjects, against 200 separate fits.

A separate fit asks only for what the screen gives: the arm's estimate, limits and p-value.
Run ``python benchmarks/outcomes.py``. It takes about a minute.
"""

import time

import common
import numpy as np
import pandas as pd

from ridgesep import firth_logit, screen

N, OUTCOMES, REPEATS = 1000, [f"y{k}" for k in range(200)], 2


def trial(gaps: float, seed: int = 0) -> pd.DataFrame:
    """Risks from 0.2% to 3%. Every outcome has an event, so that every one has to be fitted."""
    rng = np.random.default_rng(seed)
    data = {"arm": rng.integers(2, size=N), "age": rng.normal(60, 10, N).round()}
    for name in OUTCOMES:
        risk = 0.002 * 15 ** rng.random() * np.exp(rng.normal(0, 0.5) * (data["arm"] - 0.5))
        data[name] = np.where(rng.random(N) < gaps, np.nan, rng.random(N) < risk)
        if not np.nansum(data[name]):
            data[name][rng.integers(N)] = 1
    return pd.DataFrame(data)


def together(adjusters: str, data: pd.DataFrame, measure: str) -> np.ndarray:
    found = screen(f"~ {adjusters}", data, ["arm"], outcomes=OUTCOMES, measure=measure)
    return found[["estimate", "estimate_lower", "estimate_upper"]].to_numpy()


def separately(adjusters: str, data: pd.DataFrame, measure: str) -> np.ndarray:
    fits = (firth_logit(f"{name} ~ {adjusters} + arm", data).fit() for name in OUTCOMES)
    if measure == "or":
        return np.exp([fit.contrast("arm").iloc[0, :3] for fit in fits])
    return np.array([fit.effects("arm", measure=measure).iloc[1, 2:5] for fit in fits], float)


def timed(run, *given) -> tuple[float, np.ndarray]:
    start = time.process_time()
    found = run(*given)
    return time.process_time() - start, found


if __name__ == "__main__":
    print(common.machine("pandas"))
    print("adjusters  missing  measure  screen  separate  ratio  largest relative difference")
    for adjusters, gaps, measure in (
        ("1", 0, "or"),
        ("age", 0, "or"),
        ("age", 0.02, "or"),
        ("1", 0, "rd"),
        ("age", 0, "rd"),
    ):
        given, repeats = (adjusters, trial(gaps), measure), REPEATS if measure == "or" else 1
        runs = [[timed(run, *given) for run in (together, separately)] for _ in range(repeats)]
        ours, theirs = (min(pair[k][0] for pair in runs) for k in (0, 1))
        (_, a), (_, b) = runs[0]
        gap = np.max(np.abs(a - b) / np.maximum(np.abs(b), 1e-6))
        print(
            f"{adjusters:9}  {gaps:7.0%}  {measure:7}  {ours:5.2f}s  {theirs:7.2f}s  "
            f"{ours / theirs:5.2f}  {gap:.0e}"
        )
