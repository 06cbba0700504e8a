"""Coverage and power of Firth's fit with a random intercept, beside the power of ``groups=``.

    python benchmarks/random_intercept_coverage.py results.csv 1000

Each data set adds a line to the file, so a run that was stopped goes on where it was.

An interval covers the truth if the profile's test does not reject it, so that test is what is
run. The first ``IN_FULL`` data sets of each design also get their limits, and ``disagree`` counts
those in which the two ways differ.
"""

import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import common  # noqa: F401
import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ridgesep import FirthLogit
from ridgesep._families.random_intercept import sd_limits
from ridgesep._families.random_intercept.averaged_risks import AVERAGED_RISK_DIFFERENCE
from ridgesep._numerics.profile import search

IN_FULL = 50


class Design(NamedTuple):
    """``risk`` is that of the unexposed in a cluster whose intercept is 0.

    ``exposed`` is the number of exposed clusters. If it is None, half of each cluster is exposed.
    """

    clusters: int
    size: int
    exposed: int | None
    risk: float
    effect: float
    sd: float


DESIGNS = [
    Design(4, 80, None, 0.04, -1.2, 0.5),
    Design(12, 20, None, 0.05, 1.1, 1.0),
    Design(100, 2, None, 0.05, 1.4, 1.5),
    Design(6, 25, 3, 0.2, 0.7, 0.5),
    Design(8, 30, 4, 0.3, 0.0, 1.0),
    Design(12, 20, 6, 0.1, 0.7, 1.0),
    Design(20, 10, 10, 0.2, 0.7, 0.0),
    Design(40, 8, 2, 0.2, 0.0, 1.0),
    Design(40, 4, 20, 0.1, 1.4, 3.0),
]
COLUMNS = ["design", "seed", "no_events", "failed", "disagree", "covers", "covers_sd", "covers_rd"]
COLUMNS += ["rejects", "groups_rejects"]


def draw(number, seed):
    design, rng = DESIGNS[number], np.random.default_rng([number, seed])
    row = np.arange(design.clusters * design.size)
    g = row // design.size
    x = row % 2 if design.exposed is None else 1 * (g < design.exposed)
    eta = logit(design.risk) + design.effect * x + design.sd * rng.normal(size=design.clusters)[g]
    return pd.DataFrame({"g": g, "x": x, "y": 1 * (rng.random(len(row)) < expit(eta))})


def true_difference(design):
    u, weight = np.polynomial.hermite_e.hermegauss(150)
    eta = logit(design.risk) + design.sd * u
    return np.average(expit(eta + design.effect) - expit(eta), weights=weight)


def by_limits(result, design, difference):
    """The four verdicts from the intervals that a user gets; NaN if a search failed."""
    lower, upper = result.conf_int(cols="x").iloc[0]
    sd = result.between().loc["sd"]
    rd = result.effects("x", measure="rd").iloc[1]
    if np.isnan([lower, upper, *sd, rd.lower, rd.upper]).any():
        return [np.nan] * 4
    return [
        lower <= design.effect <= upper,
        sd.lower <= design.sd <= sd.upper,
        rd.lower <= difference <= rd.upper,
        lower > 0 or upper < 0,
    ]


def by_tests(result, design, difference):
    """The same from one constrained fit at each true value, which costs half as much."""
    mixture = result._estimate.mixture
    tails = result._profiler.tails(np.eye(2)[[1, 1]], ["x", "x"], np.array([design.effect, 0]))[0]

    # The rows of the exposed, and the negated rows of the unexposed.
    rows = np.array([[1.0, 1.0], [-1.0, 0.0]])
    averaging = AVERAGED_RISK_DIFFERENCE.standardized
    function = averaging.function(rows, mixture.basis, np.zeros(2), np.ones(2), 1)
    level = np.array([2 * np.arctanh(difference)])
    of_rd = search.tails([mixture], np.array([[function]], dtype=object), level)[0][0]

    below = 0.0
    if design.sd:
        below = sd_limits._below([sd_limits._for_profiling(mixture.central)], design.sd)
    lower = sd_limits.lower_limit([mixture.central], 0.05) if below < 0.025 else 0.0
    if np.isnan([*tails, of_rd, below, lower]).any():
        return [np.nan] * 4
    covers_sd = lower <= design.sd and below <= 0.975
    return [abs(tails[0]) >= 0.025, covers_sd, abs(of_rd) >= 0.025, abs(tails[1]) < 0.025]


def judge(frame, design, difference, in_full):
    """A data set's entries in ``COLUMNS``, from the third on."""
    if not frame.y.any():
        return [1, 0, 0] + [np.nan] * 5
    exog = np.column_stack([np.ones(len(frame)), frame.x])
    exog = pd.DataFrame(exog, columns=["const", "x"])
    result = FirthLogit(frame.y, exog, random=frame.g).fit(progress=False)
    found = by_tests(result, design, difference)
    again = by_limits(result, design, difference) if in_full else found
    failed = not result.converged or np.isnan(found + again).any()
    clustered = FirthLogit(frame.y, exog, groups=frame.g).fit(progress=False)
    pvalue = clustered._profiler.pvalues(np.eye(2)[1:], ["x"], np.zeros(1))[0]
    return [float(value) for value in (0, failed, found != again, *found, pvalue < 0.05)]


def main(path, count):
    if not path.exists():
        path.write_text(",".join(COLUMNS) + "\n")
    done = set(pd.read_csv(path)[["design", "seed"]].itertuples(index=False, name=None))
    differences = [true_difference(design) for design in DESIGNS]
    warnings.simplefilter("ignore")
    with path.open("a", buffering=1) as file:
        for seed in range(count):
            for number, design in enumerate(DESIGNS):
                if (number, seed) not in done:
                    found = judge(draw(number, seed), design, differences[number], seed < IN_FULL)
                    print(number, seed, *found, sep=",", file=file)
    by_design = pd.read_csv(path).groupby("design")
    counts, shares = by_design[COLUMNS[2:5]].sum(), by_design[COLUMNS[5:]].mean()
    print(counts.assign(sets=by_design.size()).join((100 * shares).round(1)).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
