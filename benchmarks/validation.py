"""How far validate() is from a model's true performance, and how fast it and rule D are.

Each part takes under two minutes. Times are processor times.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

from common import gaussian, machine

# isort: split
import numpy as np
import pandas as pd

import ridgesep
from ridgesep.simulation import Scenario


def errors(given: argparse.Namespace) -> None:
    """In the paper's design, with 10 covariates and 10% events, against 20,000 new subjects."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import roc_auc_score

    new, rows = Scenario(10, 20_000, 1.39, True).draw(10**6), []
    x = np.column_stack([np.ones(len(new)), new.drop(columns="y")])
    for n in (80, 200, 500):
        scenario = Scenario(10, n, 1.39, True)
        for seed in range(given.sets):
            if (frame := scenario.draw(seed)).y.sum() < 5:
                continue
            result = ridgesep.ridge_logit(scenario.formula, frame).fit(**given.fit)
            eta = x @ result.params.to_numpy()
            slope = LogisticRegression(C=1e9).fit(eta[:, None], new.y).coef_[0, 0]
            true = pd.Series({"c": roc_auc_score(new.y, eta), "slope": slope})
            cv, boot = (result.validate(how, rng=seed).frame for how in ("cv", "bootstrap"))
            found = {"apparent": cv.apparent, "bootstrap": boot.validated, "cv": cv.validated}
            rows += [(n, way, *(v[true.index] - true)) for way, v in found.items()]
    table = pd.DataFrame(rows, columns=["subjects", "way", "c", "slope"])
    summary = table.groupby(["subjects", "way"], sort=False).agg(
        sets=("c", "size"),
        c_mean=("c", "mean"),
        c_mean_se=("c", "sem"),
        c_rmse=("c", lambda e: np.sqrt(np.mean(e**2))),
        slope_median=("slope", "median"),
        slope_median_abs=("slope", lambda e: e.abs().median()),
    )
    print(summary.round(3).to_string())


def noise(given: argparse.Namespace) -> None:
    """c of 6 covariates that have no effect, in 60 subjects with 15 events."""
    for options in ({"lam": 2}, {"tuning": "D"}):
        found = []
        for seed in range(2 * given.sets):
            result = ridgesep.RidgeLogit(np.arange(60) < 15, gaussian(60, 6, seed)[1]).fit(
                **options
            )
            found.append(result.validate(repeats=1, rng=seed).frame.loc["c"])
        c = pd.DataFrame(found)
        print(
            f"{options}: apparent {c.apparent.mean():.3f}, "
            f"validated {c.validated.mean():.3f} (SE {c.validated.sem():.3f})"
        )


def seconds(work: Callable[[], object], rounds: int = 3) -> float:
    times = []
    for _ in range(rounds):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def report(what: str, ours: float, peer: str, theirs: float, target: float) -> None:
    print(f"{what}: {ours:.3f} s, {peer} {theirs:.3f} s, ratio {ours / theirs:.2f} (aim {target})")


def peer(y: np.ndarray, x: np.ndarray) -> object:
    from sklearn.linear_model import LogisticRegressionCV

    return LogisticRegressionCV(Cs=20, cv=10, scoring="neg_log_loss").fit(x[:, 1:], y)


def rms(_: argparse.Namespace) -> None:
    check = ["Rscript", "-e", "library(rms)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        print("Skipped, as R's rms is absent (Debian: r-cran-rms).")
        return
    y, x = gaussian(500, 15)
    with tempfile.TemporaryDirectory() as folder:
        frame = pd.DataFrame(x[:, 1:]).add_prefix("x")
        pd.concat([pd.Series(y, name="y"), frame], axis=1).to_csv(f"{folder}/d.csv", index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), f"{folder}/d.csv"]
        version, theirs = subprocess.check_output(command, text=True).split()
    result = ridgesep.RidgeLogit(y, x).fit(lam=2)
    ours = seconds(lambda: result.validate("bootstrap"))
    report("200 resamples of 500 x 15", ours, f"rms {version}", float(theirs), 0.25)


def tuned(_: argparse.Namespace) -> None:
    from sklearn.model_selection import RepeatedStratifiedKFold

    y, x = gaussian(500, 15)
    ours = seconds(ridgesep.RidgeLogit(y, x).fit("D").validate, 1)
    folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=20, random_state=0).split(x, y)
    theirs = seconds(lambda: [peer(y[rows], x[rows]) for rows, _ in folds], 1)
    report("20 x 5 folds of 500 x 15 with D", ours, "LogisticRegressionCV", theirs, 1)


def rule(_: argparse.Namespace) -> None:
    def ours(n: int) -> float:
        y, x = gaussian(n, 20)
        return seconds(lambda: ridgesep.RidgeLogit(y, x).fit("D"))

    first, (y, x) = ours(5000), gaussian(5000, 20)
    report("D at 5,000 x 20", first, "LogisticRegressionCV", seconds(lambda: peer(y, x)), 2)
    for n in (15_000, 50_000):
        print(f"D at {n:,} x 20: {(took := ours(n)):.3f} s, {took / first:.1f} times as long")


def main() -> None:
    parts = {part.__name__: part for part in (errors, noise, rms, tuned, rule)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=list(parts))
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--fit", type=json.loads, default={"lam": 2}, help="for errors, as JSON")
    options = parser.parse_args()
    print(machine("scikit-learn"))
    warnings.simplefilter("ignore")
    parts[options.part](options)


if __name__ == "__main__":
    main()
