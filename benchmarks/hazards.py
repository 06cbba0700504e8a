"""Cox's model on sparse data: coverage, and whether Firth's fit is the highest maximum.

python benchmarks/hazards.py coverage 1000 [LOG]
python benchmarks/hazards.py maxima 2000 [LOG]
python benchmarks/hazards.py properties 100 [LOG]

With a log, a run that was stopped goes on where it ended.
"""

import itertools
import json
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import common
import numpy as np
import pandas as pd
from scipy import stats

from ridgesep import FirthCox, RidgesepWarning

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import cox_draws
import plain_cox

# The subjects, the share exposed, the exposure's hazard ratio, the hazard, the number of other
# covariates, and what else is special. Follow-up ends at a time between 0.5 and 1.5.
DESIGNS = [
    (40, 0.5, 1.0, 0.22, 1, ""),
    (40, 0.5, 1 / 4, 0.32, 1, ""),
    (60, 0.2, 4.0, 0.12, 2, ""),
    (100, 0.2, 1 / 4, 0.14, 2, "ties"),
    (100, 0.5, 8.0, 0.03, 4, ""),
    (200, 0.1, 1 / 2, 0.08, 4, "strata"),
    (200, 0.15, 1 / 3, 0.13, 2, "late entry"),
]


def study(design: tuple, rng: np.random.Generator) -> dict:
    n, share, ratio, hazard, others, special = design
    x = np.column_stack([np.arange(n) < share * n, rng.standard_normal((n, others))])
    rate = hazard * np.exp(x @ np.append(np.log(ratio), np.resize([0.4, -0.3], others)))
    rows, end, entry = {"exog": x}, rng.uniform(0.5, 1.5, n), np.zeros(n)
    if special == "strata":
        rows["strata"] = np.arange(n) % 5
        rate *= np.exp((rows["strata"] - 2) / 3)
    if special == "late entry":
        rows["entry"] = entry = rng.uniform(0, 0.5, n)
    time = entry + rng.exponential(1 / rate)
    if special == "ties":
        time, end = np.ceil(4 * time), np.round(4 * end)
    return rows | {"endog": np.minimum(time, end), "status": time <= end}


def interval(case: int) -> list:
    """The events, whether a group has none, and Firth's limits. The designs take turns."""
    rng = np.random.default_rng(case)
    rows = study(DESIGNS[case % len(DESIGNS)], rng)
    while not rows["status"].any():
        rows = study(DESIGNS[case % len(DESIGNS)], rng)
    exposed = rows["exog"][rows["status"], 0]
    limits = FirthCox(**rows).fit().conf_int(cols=[0]).to_numpy()[0]
    return [len(exposed), int(np.ptp(exposed) == 0), *limits.tolist()]


def coverage(count: int, log: Path | None) -> None:
    found = np.array(list(itertools.islice(results(interval, log), count * len(DESIGNS))))
    print("Subjects, exposed, HR, other terms | events, none in a group | coverage | failed")
    for number, (n, share, ratio, _, others, special) in enumerate(DESIGNS):
        events, empty, lower, upper = found[number :: len(DESIGNS)].T
        covered = (lower < np.log(ratio)) & (np.log(ratio) < upper)
        print(
            f"{n}, {share:.0%}, {ratio:.2f}, {others} {special} | {events.mean():.1f}, "
            f"{empty.mean():.0%} | {covered.mean():.1%} | {np.sum(~np.isfinite(lower + upper))}"
        )


def small(seed: int) -> tuple[dict, bool]:
    """8 to 40 subjects with 1 to 5 covariates. A third of the data sets have miscoded values."""
    rng = np.random.default_rng(seed)
    n, p = rng.integers(8, 41), rng.integers(1, 6)
    binary = rng.random((n, p)) < rng.uniform(0.1, 0.5, p)
    x = np.where(rng.random(p) < 0.5, binary, rng.standard_normal((n, p)))
    time = rng.exponential(np.exp(-x @ rng.normal(0, rng.choice([0.5, 1.5, 3]), p)))
    died = (time <= np.quantile(time, rng.uniform(0.15, 0.9))) & (rng.random(n) < 0.85)
    stop = stats.rankdata(time)
    rows = {"x": x, "stop": np.ceil(stop / rng.choice([1, 1, 3])), "died": died}
    if rng.random() < 0.25:
        rows["start"] = np.floor(rows["stop"] * rng.random(n)) * (rng.random(n) < 0.5)
    if rng.random() < 0.25:
        rows["strata"] = rng.integers(2, size=n)
    miscoded = seed % 3 == 0
    for _ in range(rng.integers(1, 3) if miscoded else 0):
        x[rng.integers(n), rng.integers(p)] = rng.choice([9, -9, 99, 999])
    return rows, miscoded


def firth_at(plain: plain_cox.Cox, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Firth's objective at each row of ``beta``, and the step of Fisher scoring from there."""
    eta = beta @ plain.x.T
    logs = np.where(plain.weights > 0, eta[:, None], -np.inf)
    top = logs.max(axis=2, keepdims=True)
    share = plain.weights * np.exp(logs - top)
    total = share.sum(axis=2, keepdims=True)
    share /= total
    mean = share @ plain.x
    z = (plain.x - mean[:, :, None]).reshape(len(beta), -1, beta.shape[1])
    weighted = z * share.reshape(len(beta), -1, 1)
    values, vectors = np.linalg.eigh(weighted.swapaxes(1, 2) @ z)
    sound = values[:, 0] > 1e-14 * values[:, -1] + 1e-100
    values[~sound] = 1.0
    inverse = vectors / values[:, None] @ vectors.swapaxes(1, 2)
    squares = np.einsum("kip,kip->ki", z @ inverse, z)
    gradient = (plain.x[plain.events] - mean).sum(axis=1) + (squares[:, None] @ weighted)[:, 0] / 2
    value = eta[:, plain.events].sum(axis=1) - (top + np.log(total)).sum(axis=(1, 2))
    value = np.where(sound, value + np.log(values).sum(axis=1) / 2, -np.inf)
    return value, (inverse @ gradient[..., None])[..., 0]


def plain_search(plain: plain_cox.Cox, rng: np.random.Generator, starts: int = 30) -> float:
    """The highest value that Fisher scoring with halved steps reaches from random starts."""
    x = plain.x
    # Half of the starts are on the scale of the ordinary values, and half on that of all values.
    usual = np.clip(x, -3, 3).std(axis=0)
    unit = np.where(rng.random((starts, x.shape[1])) < 0.5, usual, x.std(axis=0))
    beta = rng.standard_normal(unit.shape) * rng.choice([0.3, 1, 3], (starts, 1)) / unit
    (value, step), length, going = firth_at(plain, beta), np.ones(starts), np.arange(starts)
    for _ in range(80):
        move = step[going] / np.maximum(1, np.abs(step[going] * usual).max(axis=1) / 3)[:, None]
        trial = beta[going] + length[going, None] * move
        new, new_step = firth_at(plain, trial)
        gain = new - value[going]
        better = gain > 0
        own = going[better]
        beta[own], value[own], step[own] = trial[better], new[better], new_step[better]
        length[going] = np.where(better, np.minimum(1, 2 * length[going]), length[going] / 4)
        going = going[~(np.abs(gain) < 1e-6) & (length[going] > 1e-7)]
        if not len(going):
            break
    return float(value.max())


def challenge(seed: int) -> dict | None:
    """How far the plain search ends above our fit. None if the data set is rightly refused."""
    rows, miscoded = small(seed)
    options = {"entry": rows.get("start"), "strata": rows.get("strata")}
    try:
        result = FirthCox(rows["stop"], rows["x"], rows["died"], **options).fit()
    except ValueError as error:
        assert "constant" in str(error) or "no event" in str(error)
        return None
    with np.errstate(all="ignore"):
        gap = plain_search(plain_cox.Cox(**rows), np.random.default_rng(seed)) - result.llf
    return {"seed": seed, "miscoded": miscoded, "gap": gap}


def maxima(count: int, log: Path | None) -> None:
    found = pd.DataFrame(itertools.islice(filter(None, results(challenge, log)), count))
    print(f"{len(found)} data sets, {found.miscoded.sum()} with miscoded values")
    print(f"The plain search reached our maximum in {(found.gap > -1e-3).sum()}")
    print(f"Higher, or our fit failed: {found[~(found.gap < 1e-4)].to_dict('records')}")


def verdict(seed: int) -> str:
    try:
        return "held" if cox_draws.check(seed) else "refused"
    except Exception as error:
        return f"{seed} FAILED: {' '.join(str(error).split())[:300]}"


def properties(count: int, log: Path | None) -> None:
    print(Counter(itertools.islice(results(verdict, log), count)))


def results(compute: Callable[[int], Any], log: Path | None) -> Iterator[Any]:
    """The results of the cases 0, 1, 2, ..., of which the first may be in the log already."""
    done = log.read_text().splitlines() if log and log.exists() else []
    yield from map(json.loads, done)
    for case in itertools.count(len(done)):
        result = compute(case)
        if log:
            with log.open("a") as file:
                print(json.dumps(result), file=file)
        yield result


if __name__ == "__main__":
    print(common.machine("pandas"))
    warnings.simplefilter("ignore", RidgesepWarning)
    part, count, *log = sys.argv[1:]
    parts = {"coverage": coverage, "maxima": maxima, "properties": properties}
    parts[part](int(count), Path(log[0]) if log else None)
