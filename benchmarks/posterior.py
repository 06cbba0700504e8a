"""How close `posterior()` is to importance sampling, and what it costs beside an interval.

python benchmarks/posterior.py
"""

import sys
import time
from pathlib import Path

import common
import numpy as np

from ridgesep import RidgeLogit
from ridgesep.simulation import paper_scenarios

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import plain
from plain_priors import Model, describe


def arrays(scenario, seed):
    data = scenario.draw(seed)
    x = np.insert(data[scenario.true_params.index[1:]].to_numpy(float), 0, 1.0, axis=1)
    return x, data["y"].to_numpy(float)


def accuracy():
    """The differences for β₁ in 18 of the paper's sparsest cells, one data set from each."""
    gaps, widths = [], []
    for seed, scenario in enumerate(paper_scenarios(N=[80])):
        x, y = arrays(scenario, seed)
        scale = np.append(1, plain.scales(x, "gelman"))
        model = Model(x, y, "log-F", np.append(0, np.full(len(scale) - 1, 2)), scale=scale)
        draws, weights = model.sample(200_000, np.random.default_rng(seed))
        exact = describe(draws[:, 1], weights)[:4]
        found = RidgeLogit(y, x).fit(log_f=2).posterior(np.eye(len(scale))[1]).to_numpy()[0, :4]
        gaps.append(np.abs(found - exact))
        widths.append((found[3] - found[2]) / (exact[3] - exact[2]))
    print("Largest difference in mean, median, lower, upper:", np.max(gaps, axis=0).round(3))
    print(f"Ratio of the widths: {min(widths):.3f} to {max(widths):.3f}")


def cost(name, x, y):
    model, first = RidgeLogit(y, x), np.eye(x.shape[1])[1]
    seconds = []
    for call in (lambda res: res.posterior(first), lambda res: res.conf_int(cols=1)):
        times = []
        for _ in range(7):
            result = model.fit(log_f=2, progress=False)
            start = time.perf_counter()
            call(result)
            times.append(time.perf_counter() - start)
        seconds.append(np.median(times))
    print(f"{name}: {1e3 * seconds[0]:.1f} ms, or {seconds[0] / seconds[1]:.1f} intervals")


if __name__ == "__main__":
    print(common.machine())
    cost("80 rows, 15 covariates", *arrays(paper_scenarios(K=[15], N=[80])[-1], 0))
    for rows, columns in ((1_000, 10), (100_000, 20)):
        y, x = common.gaussian(rows, columns)
        cost(f"{rows:,} rows, {columns} covariates", x, y)
    accuracy()
