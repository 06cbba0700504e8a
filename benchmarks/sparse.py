"""Time by the number of sites, and time and memory of ``screen`` (Linux and macOS).

python benchmarks/sparse.py
"""

import argparse
import resource
import sys
import time

import common

import ridgesep

FORMULA = "y ~ x + age + site"


def peak() -> float:
    """The process's greatest memory so far, in GiB."""
    most = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return most / 2 ** (30 if sys.platform == "darwin" else 20)


def sites() -> None:
    for count in (30, 100, 300):
        data = common.sites(20 * count, count)
        for name, build in (("Firth", ridgesep.firth_logit), ("B", ridgesep.ridge_logit)):
            start = time.perf_counter()
            result = build(FORMULA, data).fit(progress=False)
            fitted = time.perf_counter() - start
            str(result.summary())
            assert result.converged
            total = time.perf_counter() - start
            print(f"{name}, {count} sites: fit {fitted:.2f} s, with summary {total:.2f} s")


def exposures() -> None:
    data = common.exposures(10_000, 10_000)
    before, size = peak(), data.memory_usage().sum() / 2**30
    for count in (1000, 10_000):
        start = time.perf_counter()
        names = data.columns[6 : 6 + count]
        found = ridgesep.screen("y ~ z0 + z1 + z2 + z3 + z4", data, names, progress=False)
        assert not found.error.any()
        print(
            f"{count:,} exposures, 10,000 rows: {time.perf_counter() - start:.1f} s. Peak "
            f"{peak():.2f} GiB, from {before:.2f} with the frame of {size:.2f}."
        )


def main() -> None:
    parts = {part.__name__: part for part in (exposures, sites)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    print(common.machine("pandas", "statsmodels"))
    for name in parser.parse_args().only:
        parts[name]()


if __name__ == "__main__":
    main()
