"""Does a plain search from many starts find a wider limit or a larger p-value in a subgroup?

    python benchmarks/curved_maxima.py                       # 1,000 data sets
    python benchmarks/curved_maxima.py --seeds 10000 10100   # a quick look
    python benchmarks/curved_maxima.py --log curved.jsonl    # resumable; delete it after a change

Each data set has 20 to 49 subjects in four subgroups, and draws one method, one subgroup and one
measure. Seeds below 10,000 chose the starts in ``curved_track.py``; the default ones did not.
"""

import argparse
import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from plain_curved import Model, deviances
from scipy.special import chdtrc, chdtri, expit

from ridgesep import firth_logit, ridge_logit

FORMULA = "y ~ x * z + C(s)"
METHODS = {"Firth": None, "D": {"tuning": "D"}, "0.01": {"lam": 0.01}, "0.0001": {"lam": 1e-4}}
MOST_SHORT = 0.001
# A smaller gain in the likelihood-ratio statistic is within the two searches' tolerances.
GAIN = 1e-3
CUT_OFF = chdtri(1, 0.05)


def subgroups(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    n = int(rng.integers(20, 50))
    x, z, s = rng.integers(0, 2, n), rng.normal(size=n).round(1), rng.integers(0, 4, n)
    y = rng.random(n) < expit(-1.5 + 2 * x + z + 2 * rng.normal(size=4)[s])
    return pd.DataFrame({"x": x, "z": z, "s": s, "y": y.astype(int)})


def plain_model(frame: pd.DataFrame, subgroup: int, lam: float | None) -> Model:
    """Its columns are in patsy's order. Ridge penalizes the standardized slopes."""

    def design(rows: pd.DataFrame) -> np.ndarray:
        levels = [rows.s == level for level in sorted(set(frame.s))[1:]]
        return np.column_stack([np.ones(len(rows)), *levels, rows.x, rows.z, rows.x * rows.z])

    x, members = design(frame), frame[frame.s == subgroup]
    precision = None if lam is None else lam * x.var(axis=0, ddof=1)
    exposed, unexposed = design(members.assign(x=1)), design(members.assign(x=0))
    return Model(x, frame.y.to_numpy(float), precision, exposed, unexposed, x.shape[1] - 3)


def challenge(seed: int, starts: int) -> dict:
    """Our limits and p-value, and the plain search's statistics at the limits and the null."""
    frame, rng = subgroups(seed), np.random.default_rng([seed, 1])
    method, measure = str(rng.choice(list(METHODS))), str(rng.choice(["rd", "rr"]))
    subgroup = int(rng.choice(frame.s.unique()))
    record = {"seed": seed, "method": method, "measure": measure, "subgroup": subgroup}
    try:
        if method == "Firth":
            fit, lam = firth_logit(FORMULA, frame).fit(progress=False), None
        else:
            fit = ridge_logit(FORMULA, frame).fit(**METHODS[method], progress=False)
            lam = fit.lam
    except ValueError as error:
        return record | {"refused": str(error)}
    began = time.process_time()
    row = fit.effects("x", measure=measure, data=frame[frame.s == subgroup]).iloc[1]
    record["seconds"] = time.process_time() - began
    levels = np.array([row.lower, row.upper, 1.0 if measure == "rr" else 0.0], dtype=float)
    model, estimate = plain_model(frame, subgroup, lam), fit.params.to_numpy()
    if not np.abs(model.objective(estimate[None])[1]).max() < 1e-4:
        raise AssertionError(f"Seed {seed}: the fit is no maximum of the plain objective.")
    plain = deviances(model, estimate, measure, levels, starts)
    return record | {"levels": levels.tolist(), "p": float(row.pvalue), "plain": plain.tolist()}


def report(records: list[dict]) -> bool:
    """Print the counts, and say whether they meet the targets."""
    fitted = [record for record in records if "refused" not in record]
    seeds, p, levels, plain, seconds = (
        np.array([record[name] for record in fitted])
        for name in ("seed", "p", "levels", "plain", "seconds")
    )
    lower, upper, null = levels.T
    # A limit within rounding error of the null, or of a difference's bound, has no side or level.
    at_null = np.abs(levels[:, :2] - null[:, None]) < 1e-12
    at_bound = (null[:, None] == 0) & (np.abs(levels[:, :2]) > 1 - 1e-12)
    judged = np.isfinite(levels[:, :2]) & ~at_null & ~at_bound
    covers = (lower < null) & (null < upper)
    excludes = (lower > null) | (upper < null)
    short = judged & (plain[:, :2] < CUT_OFF - GAIN)
    wrong_side = (p < 0.05) & (chdtrc(1, np.maximum(plain[:, 2], 0)) > 0.05)
    unconfirmed = (p > 0.05) & (plain[:, 2] > CUT_OFF)
    contradicted = ((p < 0.05) & covers) | ((p > 0.05) & excludes)
    counts = {
        "p-values below 0.05 where the search's is above": wrong_side,
        "p-values above 0.05 where the search's is below": unconfirmed,
        "p-values that contradict their interval": contradicted,
        "p-values too small at all": plain[:, 2] < chdtri(1, p) - GAIN,
        "p-values that are NaN": np.isnan(p),
        "limits that are short": short,
        "limits that are NaN": np.isnan(levels[:, :2]),
        "limits at the null or a bound, and not judged": at_null | at_bound,
        "limits that the search did not reach": judged & (plain[:, :2] > CUT_OFF + GAIN),
    }
    print(f"{len(fitted):,} data sets, and {len(records) - len(fitted)} that were refused.")
    for name, marked in counts.items():
        where = seeds[marked.reshape(len(seeds), -1).any(axis=1)].tolist()
        print(f"  {name}: {marked.sum()} of {marked.size:,} {where[:20]}")
    print(
        f"  An effect took {np.median(seconds):.2f} s in the median, {seconds.mean():.2f} s mean."
    )
    wrong = wrong_side | unconfirmed | contradicted
    return not wrong.any() and short.mean() < MOST_SHORT


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs=2, default=[10_000, 11_000])
    parser.add_argument("--starts", type=int, default=40, help="for each limit and the null")
    parser.add_argument("--log", type=Path, help="a file that keeps the finished data sets")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    lines = options.log.read_text().splitlines() if options.log and options.log.exists() else []
    done = {record["seed"]: record for record in map(json.loads, lines)}
    for seed in range(*options.seeds):
        if seed not in done:
            done[seed] = challenge(seed, options.starts)
            if options.log:
                with options.log.open("a") as file:
                    print(json.dumps(done[seed]), file=file)
    met = report([done[seed] for seed in range(*options.seeds)])
    sys.exit(0 if met else "A target was missed.")


if __name__ == "__main__":
    main()
