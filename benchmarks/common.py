"""What the benchmarks share. Import this before NumPy: it limits BLAS to one thread."""

import os
import platform
from importlib.metadata import version
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"


def machine(*packages: str) -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", *packages))
    processor = names[0] if names else platform.processor()
    return f"{processor}, one thread; Python {platform.python_version()}, {versions}"


def gaussian(n: int, p: int, seed: int = 0) -> tuple:
    """Outcomes and p normal covariates, whose effects add up to one logit of spread."""
    import numpy as np

    rng = np.random.default_rng(seed)
    x = np.ones((n, p + 1))
    x[:, 1:] = rng.standard_normal((n, p))
    beta = np.append(-1.0, rng.choice([-1, 1], p) / np.sqrt(p))
    return (rng.random(n) < 1 / (1 + np.exp(-x @ beta))).astype(float), x


def sites(n: int, count: int, seed: int = 0):
    """A trial with rare events, ``y ~ x + age + site``, in equally likely sites."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(seed)
    x, age = rng.integers(2, size=n), rng.standard_normal(n)
    site = [f"s{k:03}" for k in rng.integers(count, size=n)]
    y = rng.random(n) < 1 / (1 + np.exp(3 - 0.7 * x - 0.3 * age))
    return pd.DataFrame({"y": y.astype(int), "x": x, "age": age, "site": site})


def exposures(n: int, count: int, seed: int = 0):
    """About 3% events, adjusters z0 to z4, and exposures e0, e1, ..., each in 0.4% of the rows."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(seed)
    z = rng.standard_normal((n, 5))
    y = rng.random(n) < 1 / (1 + np.exp(3.7 - 0.3 * z.sum(axis=1)))
    exposed = np.zeros((count, n), dtype=np.int8)
    for row in exposed:
        row[rng.choice(n, n // 250, replace=False)] = 1
    parts = pd.DataFrame(z).add_prefix("z"), pd.DataFrame(exposed.T, copy=False).add_prefix("e")
    return pd.concat([pd.Series(y.astype(int), name="y"), *parts], axis=1)
