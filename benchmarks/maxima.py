"""Does a plain search from many starts find a higher maximum than Firth's fit, or a wider limit?

    python benchmarks/maxima.py                       # 5,000 miscoded data sets, about 15 minutes
    python benchmarks/maxima.py --seeds 10000 10400   # a quick look
    python benchmarks/maxima.py --keep searches       # resumable

Seeds below 10,000 chose the constants in ``restarts.py`` and ``far_rows.py``; the default ones did
not. A kept search is used again only for the same data, estimates and limits.
"""

import argparse
import hashlib
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import common
import numpy as np
import pandas as pd
from plain_search import challenge

from ridgesep import FirthLogit
from ridgesep.simulation import Scenario

MOST_SHORT = 0.0005
# A smaller gain in the penalized log likelihood is within the two searches' tolerances.
GAIN = 1e-4


def miscoded(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """20 to 100 rows of two to five covariates, in which one to three values are 9, -9 or 99."""
    rng = np.random.default_rng(seed)
    n, k = int(rng.choice([20, 30, 30, 40, 60, 100])), int(rng.choice([2, 3, 3, 4, 5]))
    x = rng.standard_normal((n, k)).round(1)
    for j in range(rng.integers(1, k // 2 + 1)):
        x[:, j] = rng.permutation(n) < max(3, n * rng.uniform(0.1, 0.5))
    y = rng.logistic(size=n) < rng.uniform(-2.5, 0) + x @ rng.normal(0, 1, k)
    for _ in range(rng.integers(1, 4)):
        x[rng.integers(n), rng.integers(k)] = rng.choice([9, -9, 99])
    return y.astype(float), x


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
    if kind == "far-values":
        for _ in range(rng.integers(1, 4)):
            z[rng.integers(n), rng.integers(k)] = rng.choice([-9, 5, 8, 12, 20, 99, 999])
    return y.astype(float), np.column_stack([exposed, z])


def sites(skewed: bool, seed: int) -> tuple[np.ndarray, np.ndarray]:
    frame = common.sites(150, 15, seed)
    age = np.exp(frame.age) if skewed else frame.age
    levels = pd.get_dummies(frame.site, drop_first=True)
    return frame.y.to_numpy(float), np.column_stack([frame.x, age, levels]).astype(float)


FAMILIES = {
    "miscoded": miscoded,
    **{f"K{k}": partial(paper, k) for k in (7, 10, 15)},
    **{kind: partial(outlying, kind) for kind in ("far-values", "skewed", "tails")},
    "sites": partial(sites, False),
    "skewed-sites": partial(sites, True),
}


def gains(family: str, seed: int, starts: int, folder: Path) -> np.ndarray | None:
    """The search's gain on the estimate and on each limit; NaN if the fit failed."""
    y, x = FAMILIES[family](seed)
    if not np.ptp(y):
        return None
    x = np.column_stack([np.ones(len(y)), x])
    fit = FirthLogit(y, x).fit(progress=False)
    ours = np.column_stack([fit.params, fit.conf_int()])
    if not np.isfinite(ours).all():
        return np.full(1 + 2 * len(ours), np.nan)
    key = hashlib.sha256(b"".join(a.tobytes() for a in (x, y, ours.round(5) + 0.0))).hexdigest()
    path = folder / f"{family}-{seed}-{starts}-{key[:16]}.npy"
    if not path.exists():
        np.save(path, np.append(*challenge(x, y, ours[:, 0], ours[:, 1:], starts)))
    return np.load(path)


def report(family: str, found: dict[int, np.ndarray]) -> bool:
    """Print the counts, and say whether they meet the target."""
    higher = [seed for seed, gain in found.items() if gain[0] > GAIN]
    wider = [seed for seed, gain in found.items() if (gain[1:] > GAIN).any()]
    failed = [seed for seed, gain in found.items() if np.isnan(gain).any()]
    limits = np.concatenate([gain[1:] for gain in found.values()])
    print(
        f"{family}: {len(found):,} data sets, of which {len(failed)} failed {failed[:20]}.\n"
        f"  A higher maximum in {len(higher)} {higher[:20]}.\n"
        f"  A wider limit in {len(wider)} ({len(wider) / len(found):.3%}) {wider[:20]}: "
        f"{np.sum(limits > GAIN)} of {len(limits):,} limits ({np.mean(limits > GAIN):.4%}).\n"
        f"  The search fell short of ours at {np.sum(limits < -GAIN)} limits.",
        flush=True,
    )
    return not higher and not failed and len(wider) < MOST_SHORT * len(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs=2, default=[10_000, 15_000])
    parser.add_argument("--families", nargs="+", choices=list(FAMILIES), default=["miscoded"])
    parser.add_argument("--starts", type=int, default=60, help="for each limit")
    parser.add_argument("--keep", type=Path, help="a folder for finished searches")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    good = True
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        for family in options.families:
            found = {s: gains(family, s, options.starts, folder) for s in range(*options.seeds)}
            met = report(family, {s: gain for s, gain in found.items() if gain is not None})
            good &= met or family != "miscoded"
    sys.exit(0 if good else "A target was missed.")


if __name__ == "__main__":
    main()
