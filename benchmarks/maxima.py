"""Does speed cost a maximum? Firth's limits beside those of a release that searches more widely.

    python benchmarks/maxima.py limits --write     # with release 0.1.0 installed
    python benchmarks/maxima.py limits             # with this one

Release 0.1.0 restarts nearly every limit on such data. A missed maximum makes a limit shorter, so
this counts the limits that lie inside that release's. Seeds below 1,000 chose the constants in
``restarts.py``; the default ones did not.
"""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path

import common
import numpy as np
import pandas as pd

from ridgesep import FirthLogit
from ridgesep.simulation import Scenario

MOST_SHORTER = 0.003


def paper(k: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    frame = Scenario(k, 80, 1.39, True).draw(seed)
    return frame.pop("y").to_numpy(float), frame.to_numpy(float)


def outlying(kind: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """30 to 200 rows with two rare exposures, and one to four covariates with far values."""
    rng = np.random.default_rng([seed, len(kind)])
    n, k = int(rng.choice([30, 60, 100, 200])), int(rng.integers(1, 5))
    z = rng.standard_normal((n, k))
    if kind == "skewed":
        z = np.exp(z * rng.uniform(0.7, 1.5, k)) - 1
    elif kind == "tails":
        z = rng.standard_t(2, (n, k))
    exposed = np.column_stack([rng.permutation(n) < rng.integers(3, n // 4) for _ in range(2)])
    logit = rng.uniform(-3, 0) + z @ rng.normal(0, 0.8, k) + exposed @ [1.4, -0.7]
    y = rng.logistic(size=n) < logit
    if kind == "miscoded":
        for _ in range(rng.integers(1, 4)):
            z[rng.integers(n), rng.integers(k)] = rng.choice([-9, 5, 8, 12, 20, 99, 999])
    return y.astype(float), np.column_stack([exposed, z])


def sites(skewed: bool, seed: int) -> tuple[np.ndarray, np.ndarray]:
    frame = common.sites(150, 15, seed)
    age = np.exp(frame.age) if skewed else frame.age
    levels = pd.get_dummies(frame.site, drop_first=True)
    return frame.y.to_numpy(float), np.column_stack([frame.x, age, levels]).astype(float)


FAMILIES = {
    **{f"K{k}": partial(paper, k) for k in (7, 10, 15)},
    **{kind: partial(outlying, kind) for kind in ("miscoded", "skewed", "tails")},
    "sites": partial(sites, False),
    "skewed-sites": partial(sites, True),
}


def limits(family: str, seed: int) -> np.ndarray:
    """Each coefficient's limits; none if the data cannot be fitted."""
    y, x = FAMILIES[family](seed)
    try:
        model = FirthLogit(y, np.column_stack([np.ones(len(y)), x]))
        return model.fit(progress=False).conf_int().to_numpy()
    except ValueError:
        return np.zeros((0, 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--seeds", type=int, nargs=2, default=[1000, 1200], metavar=("FROM", "TO"))
    parser.add_argument("--families", nargs="+", choices=list(FAMILIES), default=list(FAMILIES))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    good = True
    for family in options.families:
        paths = {seed: options.folder / f"{family}-{seed}.npy" for seed in range(*options.seeds)}
        if options.write:
            options.folder.mkdir(exist_ok=True)
            for seed, path in paths.items():
                np.save(path, limits(family, seed))
            continue
        old = np.vstack([np.load(path) for path in paths.values()])
        new = np.vstack([limits(family, seed) for seed in paths])
        # Outward from the interval, as a share of its width.
        gain = (new - old) * [-1, 1] / np.ptp(old, axis=1, keepdims=True)
        shorter, longer = np.count_nonzero(gain < -1e-5), np.count_nonzero(gain > 1e-5)
        failed, before = np.isnan(new).sum(), np.isnan(old).sum()
        print(
            f"{family}: of {new.size:,} limits {shorter} ({shorter / new.size:.2%}) are shorter, "
            f"by at most {max(-np.nanmin(gain), 0):.1%} of the width, and {longer} longer. "
            f"{failed} failed, and {before} before.",
            flush=True,
        )
        good &= shorter <= MOST_SHORTER * new.size and failed <= before
    sys.exit(0 if good else "A target was missed.")


if __name__ == "__main__":
    main()
