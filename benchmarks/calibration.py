"""Two checks of B-tuning by simulation: its Monte Carlo errors, and the size of its tests.

python benchmarks/calibration.py
"""

import argparse
import warnings

import common
import numpy as np

import ridgesep
from ridgesep.simulation import Scenario


def monte_carlo_errors(seeds: int) -> None:
    model = ridgesep.ridge_logit("HG ~ NV + PI + EH", ridgesep.datasets.endometrial())
    fits = [model.fit(rng=seed) for seed in range(seeds)]
    values = [[fit.lam, *fit.summary_frame().loc["NV"].iloc[:4]] for fit in fits]
    errors = [[fit.tuning.mc_error, *fit.mc_error().loc["NV"]] for fit in fits]
    print(f"Endometrial data, {seeds} seeds: mean, SD over seeds, root mean square reported error")
    columns = np.mean(values, 0), np.std(values, 0, ddof=1), np.sqrt(np.mean(np.square(errors), 0))
    for name, *row in zip(("lambda", "NV", "lower", "upper", "p"), *columns, strict=True):
        print(f"  {name:<8}", *(f"{value:>10.4g}" for value in row))


def size(replicates: int) -> None:
    print(f"Rejections of a true hypothesis at the 5% level in {replicates} data sets, in percent")
    hypotheses = (["x1"], ["x1", "x3", "x4"], ["x3", "x4", "x5", "x6", "x7"])
    for k, n in ((7, 80), (10, 200), (7, 500)):
        scenario, rejected = Scenario(k, n, 0.0, True), []
        for seed in range(replicates):
            frame = scenario.draw(seed)
            y = frame.pop("y")
            if y.any():
                x = frame.assign(Intercept=1.0)
                fits = ridgesep.RidgeLogit(y, x).fit(n_boot=100), ridgesep.FirthLogit(y, x).fit()
                rejected.append([[f.lr_test(h).pvalue < 0.05 for f in fits] for h in hypotheses])
        for terms, (b, firth) in zip(hypotheses, 100 * np.mean(rejected, axis=0), strict=True):
            print(f"  K = {k}, N = {n}, {len(terms)} df: B {b:.1f}, Firth {firth:.1f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--replicates", type=int, default=1000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ridgesep.TuningWarning)
    print(common.machine())
    monte_carlo_errors(options.seeds)
    size(options.replicates)


if __name__ == "__main__":
    main()
