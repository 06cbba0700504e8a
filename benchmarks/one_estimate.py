"""Posterior means against importance sampling, and the cost of them and of leaving one out.

python benchmarks/one_estimate.py speed accuracy
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import common
import numpy as np
import pandas as pd
from scipy.special import expit, log_expit

from ridgesep import firth_logit, ridge_logit
from ridgesep.simulation import Scenario

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from plain_matched import Enumerated
from plain_priors import describe

DRAWS = 100_000


def seconds(job, rounds: int = 5) -> float:
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def speed() -> None:
    for n in (80, 1000):
        scenario = Scenario(10, n, 1.39, False)
        # A continuous column makes every row different.
        formula = scenario.formula + " + z"
        frame = scenario.draw(0).assign(z=np.random.default_rng(1).normal(size=n))

        def summary(point, formula=formula, frame=frame):
            return lambda: str(ridge_logit(formula, frame).fit(log_f=2, estimate=point).summary())

        mean, mode = seconds(summary("mean")), seconds(summary("mode"))
        print(f"{n} rows: a summary of means {mean:.3f} s, {mean / mode:.1f} times the mode's")
        for name, build, options in (
            ("Firth", firth_logit, {}),
            ("log-F", ridge_logit, {"log_f": 2}),
        ):
            result, rows = build(formula, frame).fit(**options), frame.index[:: n // 40]
            start = time.perf_counter()
            for row in rows:
                build(formula, frame.drop(row)).fit(**options).contrast("x1")
            singly = (time.perf_counter() - start) * n / len(rows)
            ours = seconds(lambda result=result: result.leave_one_out("x1"), 3)
            print(f"  leave_one_out, {name}: {ours:.2f} s, {ours / singly:.2f} of separate fits")


def sampled(result, frame, x, rng) -> tuple:
    """Weighted draws from the posterior under log-F(2, 2), proposed from a wide t distribution."""
    two = np.array([len(set(column)) == 2 for column in x.T])
    scale, y = np.where(two, np.ptp(x, axis=0), 2 * x.std(axis=0, ddof=1)), frame.y.to_numpy()
    centre, covariance = result.params.to_numpy(), result.cov_params().to_numpy()
    for _ in range(2):
        z = rng.normal(size=(DRAWS, len(centre))) / np.sqrt(rng.chisquare(5, (DRAWS, 1)) / 5)
        draws = centre + z @ np.linalg.cholesky(covariance).T
        logs = (log_expit(draws * scale) + log_expit(-draws * scale)).sum(axis=1)
        if "set" in frame:
            for sums in Enumerated(x, y, frame.set.to_numpy()).sets:
                logs -= np.logaddexp.reduce(sums[:, :-1] @ draws.T)
        else:
            logs += log_expit(draws @ (x.T * (2 * y - 1))).sum(axis=1)
        logs += (5 + len(centre)) / 2 * np.log1p((z**2).sum(axis=1) / 5)
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        centre, covariance = weights @ draws, np.cov(draws.T, aweights=weights)
    return draws, weights


def sparse(seed: int) -> tuple[str, pd.DataFrame]:
    """Twenty data sets of the paper's design, and ten of matched sets."""
    if seed < 20:
        scenario = Scenario(10, (80, 200)[seed % 2], (0.69, 1.39, 2.08)[seed % 3], False)
        return scenario.formula, scenario.draw(seed)
    rng, size = np.random.default_rng(seed), (2, 5)[seed % 2]
    x1, x2 = (rng.random((20, size)) < 0.12) * 1, rng.normal(size=(20, size))
    rank = (-1.8 * x1 - 0.4 * x2 - rng.gumbel(size=x1.shape)).argsort().argsort()
    columns = {
        "y": (rank < 1 + (seed % 4 == 1)) * 1,
        "x1": x1,
        "x2": x2,
        "set": np.indices(x1.shape)[0],
    }
    return "y ~ x1 + x2", pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def accuracy() -> None:
    errors = []
    for seed in range(30):
        formula, frame = sparse(seed)
        if frame.x1.nunique() < 2:
            continue
        model = ridge_logit(formula, frame, matched=frame.get("set"))
        mean, median = (model.fit(log_f=2, estimate=point) for point in ("mean", "median"))
        x, j = np.array(model.exog), model.exog_names.index("x1")
        draws, weights = sampled(mean, frame, x, np.random.default_rng(seed))
        truth = {"or": draws[:, j]}
        if "set" not in frame:
            eta = draws @ x.T - np.outer(draws[:, j], x[:, j])
            low, high = expit(eta).mean(axis=1), expit(eta + draws[:, [j]]).mean(axis=1)
            truth |= {"rd": high - low, "rr": np.log(high / low)}
        for measure, values in truth.items():
            a, b = (fit.effects("x1", measure=measure).iloc[1] for fit in (mean, median))
            ours, true = (
                np.array([a.estimate, b.estimate, a.lower, a.upper]),
                describe(values, weights),
            )
            gap = np.abs((ours if measure == "rd" else np.log(ours)) - true[:4]) / (
                true[3] - true[2]
            )
            errors.append(
                (measure + ", matched" * ("set" in frame), 100 * gap.max(), 1 / (weights @ weights))
            )
    found = pd.DataFrame(errors, columns=["measure", "error", "draws"])
    print("The largest error of mean, median and limits, in percent of the interval's width")
    print(found.groupby("measure").error.agg(["size", "count", "median", "max"]).round(1))
    print(f"Effective draws: at least {found.draws.min():,.0f}")


def main() -> None:
    parts = {part.__name__: part for part in (speed, accuracy)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="+", choices=list(parts))
    warnings.simplefilter("ignore")
    print(common.machine())
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
