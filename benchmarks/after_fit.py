"""What follows a fit, beside its summary. Each call runs in a process of its own (Linux, macOS).

python benchmarks/after_fit.py
"""

import json
import resource
import subprocess
import sys
import time

import common

import ridgesep

FORMULA = "y ~ x + ns(age, 3) + C(site)"
# Rows, sites, the call, and the targets for its time and its memory.
TARGETS = [
    (20_000, 200, "table()", 2, 2),
    (20_000, 30, "table(measure='rd')", 10, 2),
    (200_000, 5, "plot_effects('age')", 5, 2),
    (200_000, 5, "plot_effects('age', measure='risk')", 10, 2),
]


def measure(rows: int, sites: int, call: str) -> list[float]:
    """Seconds and peak GiB of the fit and the call."""
    frame = common.sites(rows, sites)
    start = time.perf_counter()
    result = ridgesep.firth_logit(FORMULA, frame).fit()
    str(eval(f"result.{call}", {"result": result}))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return [time.perf_counter() - start, peak / 2 ** (30 if sys.platform == "darwin" else 20)]


def apart(*job) -> list[float]:
    return json.loads(subprocess.check_output([sys.executable, __file__, json.dumps(job)]))


def main() -> None:
    print(common.machine("pandas", "patsy"))
    for rows, sites, call, *targets in TARGETS:
        base, own = apart(rows, sites, "summary()"), apart(rows, sites, call)
        ratios = [a / b for a, b in zip(own, base, strict=True)]
        verdict = "met" if all(r <= t for r, t in zip(ratios, targets, strict=True)) else "MISSED"
        print(
            f"{rows:,} rows, {sites} sites, {call}: {own[0]:.1f} s, {own[1]:.2f} GiB; "
            f"{ratios[0]:.1f} and {ratios[1]:.1f} times the summary's; {verdict}",
            flush=True,
        )


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1])))) if sys.argv[1:] else main()
