"""`leave_one_out` on small, sparse data, beside another release.

python benchmarks/leave_one_out.py FOLDER    where FOLDER holds the other release's `ridgesep/`

Each side runs in a process of its own, on this release's data. Times are the processor's.
"""

import os
import pickle
import subprocess
import sys
import time
import warnings
from pathlib import Path

import common
import numpy as np

import ridgesep

TARGET = 0.25
SITES, TRIAL = "y ~ x + ns(age, 3) + C(site)", "pancreatitis ~ treatment + site + risk + age"


def measure() -> None:
    """Read one case from the standard input, and write its seconds and its numbers."""
    formula, frame, options, term = pickle.load(sys.stdin.buffer)
    warnings.simplefilter("ignore")
    model = ridgesep.ridge_logit if options else ridgesep.firth_logit
    result = model(formula, frame).fit(progress=False, **options)
    start = time.process_time()
    found = result.leave_one_out(term)
    pickle.dump((time.process_time() - start, found.to_numpy()), sys.stdout.buffer)


def under(release: Path, case: tuple) -> tuple[float, np.ndarray]:
    done = subprocess.run(
        [sys.executable, __file__, "--measure"],
        input=pickle.dumps(case),
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": str(release.resolve())},
        check=True,
    )
    return pickle.loads(done.stdout)


def main(other: Path) -> None:
    if not (other / "ridgesep").is_dir():
        sys.exit(f"{other} has no folder ridgesep.")
    trial, mean = ridgesep.datasets.indomethacin(), {"log_f": 2, "estimate": "mean"}
    cases = {
        "Firth, 200 rows in 10 sites": (SITES, common.sites(200, 10), {}, "x"),
        "Posterior means, the trial": (TRIAL, trial, mean, "treatment"),
        "Posterior means, 200 rows in 10 sites": (SITES, common.sites(200, 10), mean, "x"),
    }
    print(common.machine("pandas"), flush=True)
    for name, case in cases.items():
        ours, numbers = under(Path(__file__).parents[1], case)
        theirs, expected = under(other, case)
        print(
            f"{name}: {ours:.2f} s against {theirs:.1f} s, or {ours / theirs:.2f}; "
            f"{'met' if ours <= TARGET * theirs else 'MISSED'}. "
            f"The numbers differ by at most {np.abs(numbers - expected).max():.0e}.",
            flush=True,
        )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--measure":
        measure()
    else:
        main(Path(sys.argv[1]))
