"""Posterior means and limits of a risk difference with one to four events, against quadrature.

python benchmarks/few_events.py
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from ridgesep import ridge_logit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from plain_differences import by_quadrature, subjects

# The unexposed and the exposed. Swapping the arms only changes the sign.
SIZES = [(20, 20), (29, 9), (100, 20), (200, 10)]


def errors(table: tuple[int, int, int, int], log_f: int) -> tuple[float, float]:
    """Those of the mean and of the worse limit, in percent of the interval's width."""
    fit = ridge_logit("y ~ x", subjects(*table)).fit(log_f=log_f, estimate="mean", progress=False)
    ours = fit.effects("x", measure="rd").loc[1, ["estimate", "lower", "upper"]].to_numpy(float)
    true = by_quadrature(*table, log_f)
    gap = 100 * np.abs(ours - true) / (true[2] - true[1])
    return gap[0], gap[1:].max()


def main() -> None:
    warnings.simplefilter("ignore")
    rows = []
    for log_f in (2, 1):
        for size0, size1 in SIZES:
            for events in range(1, 5):
                for exposed in range(events + 1):
                    table = (events - exposed, size0, exposed, size1)
                    rows.append((log_f, f"{size0} and {size1}", table, *errors(table, log_f)))
    found = pd.DataFrame(rows, columns=["log_f", "arms", "table", "mean", "limits"])
    print(f"The largest errors in {len(found)} tables, in percent of the interval's width")
    print(found.groupby(["log_f", "arms"], sort=False)[["mean", "limits"]].max().round(1))
    missed = found[~((found["mean"] < 2) & (found.limits < 5))]
    if len(missed):
        sys.exit(f"A target was missed:\n{missed.round(1)}")


if __name__ == "__main__":
    main()
