"""The time of a fit with a random intercept and all its limits, beside lme4's bare glmer fit.

    python benchmarks/random_intercept.py          # 20, 100 and 1,000 clusters of 20
    python benchmarks/random_intercept.py memory   # 100,000 clusters of 4

The first needs Rscript with lme4.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common
import numpy as np
import pandas as pd
from scipy.special import expit

from ridgesep import firth_logit

FORMULA = "y ~ x0 + x1 + x2 + x3 + x4 + (1 | g)"


def draw(clusters, size):
    """One binary and four normal covariates, a risk of about a quarter, and an SD of 1."""
    rng, n = np.random.default_rng(0), clusters * size
    x = np.column_stack([rng.integers(0, 2, n), rng.normal(size=(n, 4))])
    g = np.arange(n) // size
    eta = -1.7 + x @ [0.7, 0.5, -0.3, 0.2, 0.0] + rng.normal(size=clusters)[g]
    frame = pd.DataFrame(x, columns=[f"x{j}" for j in range(5)])
    return frame.assign(g=g, y=1 * (rng.random(n) < expit(eta)))


def ours(frame):
    """The seconds of the fit, with the limits of every coefficient and of the SD."""
    start = time.perf_counter()
    result = firth_logit(FORMULA, frame).fit(progress=False)
    result.conf_int()
    result.between()
    assert result.converged
    return time.perf_counter() - start


def glmer(frame, repeats):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        frame.to_csv(path, index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), path, str(repeats)]
        return float(subprocess.run(command, capture_output=True, check=True).stdout)


if __name__ == "__main__":
    print(common.machine("pandas"))
    if sys.argv[1:] == ["memory"]:
        seconds = ours(draw(100_000, 4))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak /= 2 ** (30 if sys.platform == "darwin" else 20)
        print(f"100,000 clusters of 4: {seconds:.1f} s, {peak:.2f} GiB")
    else:
        ours(draw(10, 20))
        for clusters, repeats in ((20, 15), (100, 5), (1000, 3)):
            frame = draw(clusters, 20)
            own = np.median([ours(frame) for _ in range(repeats)])
            other = glmer(frame, repeats if clusters < 1000 else 1)
            print(f"{clusters:5,} clusters: {own:.3f} s, glmer {other:.3f} s, {own / other:.2f}")
