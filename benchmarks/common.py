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
