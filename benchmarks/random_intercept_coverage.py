"""Coverage and power of Firth's fit with a random intercept, beside the power of ``groups=``.

    python benchmarks/random_intercept_coverage.py FOLDER 1000 30

That is 1,000 data sets of each design. They differ only in their counts, so they are solved
together, as the refits of ``leave_one_out`` are, which takes a small part of the time. The odds
ratio gets its limits. The SD and the risk difference are covered if the profile's test does not
reject the truth, which needs one constrained fit.

The first 30 are also fitted one at a time, with all the limits that a user would get. ``disagree``
counts those whose verdicts differ. The folder keeps the results, so a stopped run goes on where it
was.
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import common  # noqa: F401
import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ridgesep import firth_logit
from ridgesep._design.problems.design import make_design
from ridgesep._families.random_intercept.averaged_risks import AVERAGED_RISK_DIFFERENCE
from ridgesep._families.random_intercept.cluster_sample import Clusters
from ridgesep._families.random_intercept.random_intercept_family import RandomInterceptFamily
from ridgesep._inference.fit.clustered import with_design_effects
from ridgesep._inference.fit.fitting import fitted
from ridgesep._inference.fit.method import Method
from ridgesep._numerics.profile import search
from ridgesep._numerics.profile.batch import Batch, defend
from ridgesep._numerics.profile.mixture import Mixture
from ridgesep._numerics.rows.sample import Counts
from ridgesep._numerics.solver.newton import maximize
from ridgesep._numerics.solver.surfaces import Surfaces

VERDICTS = ["covers", "covers_sd", "covers_rd", "rejects"]
CRITICAL = 3.841459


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


def alone(number, seed):
    """The verdicts from the intervals that a user gets; NaN if a search failed."""
    design, result = DESIGNS[number], firth_logit("y ~ x + (1 | g)", draw(number, seed)).fit()
    lower, upper = result.conf_int(cols="x").iloc[0]
    sd = result.between().loc["sd"]
    rd = result.effects("x", measure="rd").iloc[1]
    if not result.converged:
        return [np.nan] * 4
    return [
        lower <= design.effect <= upper,
        sd.lower <= design.sd <= sd.upper,
        rd.lower <= true_difference(design) <= rd.upper,
        lower > 0 or upper < 0,
    ]


def solve(objective, start, j):
    """The data sets' fits, ready for the profile of parameter j."""
    found = maximize(objective, start)
    objective, defended = defend(objective, found)
    found.beta[:, -1] = np.abs(found.beta[:, -1])
    return Batch(
        objective, found, np.ones(1), any(defended), contrast=np.eye(3)[j], defended=defended
    )


def below_sd(batch, sd):
    """Each profile's distribution function at this value of the SD."""
    likelihood = replace(batch.objective.likelihood, one_sided=True)
    objective = replace(batch.objective, likelihood=likelihood)
    batch = replace(batch, objective=objective, contrast=np.eye(3)[2])
    every = Batch.contrasts(np.arange(len(batch.defended)))
    tails = search.tails([Mixture(batch, np.eye(3))], every, np.full(len(every), sd))[0]
    return 1 - search.above(tails)


def together(number, seeds):
    """The verdicts of many data sets, by seed. Those without any event cannot be fitted."""
    design, rows = DESIGNS[number], draw(number, 0)
    cells, cell, trials = np.unique(
        rows[["g", "x"]], axis=0, return_inverse=True, return_counts=True
    )
    events = np.array([np.bincount(cell.ravel(), draw(number, seed).y) for seed in seeds])
    seeds, events = np.array(seeds)[events.any(axis=1)], events[events.any(axis=1)]
    x, trials = np.column_stack([np.ones(len(cells)), cells[:, 1]]), 1.0 * trials
    sample = Clusters(
        x, Counts(events[0], trials), None, lengths=np.bincount(cells[:, 0]), trials_of_one=trials
    )

    def objective(family, chosen):
        return family.firth(sample, Counts(events[chosen], np.tile(trials, (len(chosen), 1))))

    every, start = np.arange(len(seeds)), np.tile([0.0, 0.0, 0.8], (len(seeds), 1))
    start[:, 0] = logit(events.sum(axis=1) / trials.sum())
    batch = solve(objective(RandomInterceptFamily(), every), start, 1)
    up, top = Batch.contrasts(every), batch.maximum
    limits = search.limits([Mixture(batch, np.eye(3))], np.vstack([-up, up]), 0.05)[0]
    lower, upper = limits.reshape(2, -1) * [[-1], [1]]

    # Below the lower limit with the prior, the truth may still be above that without it.
    below = below_sd(batch, design.sd) if design.sd else np.zeros(len(seeds))
    if len(low := np.flatnonzero(below < 0.025)):
        plain = solve(objective(RandomInterceptFamily(None), low), top.beta[low], 2)
        below[low] = np.minimum(below_sd(plain, design.sd), 0.5)

    # The row of the exposed, and the negated row of the unexposed.
    sides = np.array([[1.0, 1.0], [-1.0, 0.0]])
    averaging = AVERAGED_RISK_DIFFERENCE.standardized
    function = averaging.function(sides, np.eye(2, 3), np.zeros(2), np.ones(2), 1)
    held = Surfaces.of([function], np.array([2 * np.arctanh(true_difference(design))]), len(seeds))
    deviance = 2 * (top.value - maximize(batch.objective, top.beta, normals=held).value)

    verdicts = [
        (lower <= design.effect) & (design.effect <= upper),
        (below >= 0.025) & (below <= 0.975),
        deviance <= CRITICAL,
        (lower > 0) | (upper < 0),
    ]
    failed = np.isnan([lower, upper, below, deviance]).any(axis=0)
    return dict(zip(seeds.tolist(), np.where(failed, np.nan, verdicts).T, strict=True))


def rejects_by_groups(number, seed, model):
    """``model`` has the design's covariates and clusters, which need not be read again."""
    data = replace(model._design.data, events=draw(number, seed).y.to_numpy(float))
    estimate = with_design_effects(fitted(Method.of({"correction": None}), make_design(data)))
    tail = search.tails([estimate.mixture], np.eye(2)[1:], np.zeros(1))[0][0]
    return np.nan if np.isnan(tail) else abs(tail) < 0.025


class Log:
    """A CSV file with a line for each design and seed."""

    def __init__(self, path, columns):
        self.path = path
        if not path.exists():
            path.write_text(",".join(["design", "seed", *columns]) + "\n")
        self.done = set(self.frame().index)

    def frame(self):
        return pd.read_csv(self.path, index_col=["design", "seed"])

    def add(self, number, seed, values):
        with self.path.open("a") as file:
            print(number, seed, *map(float, values), sep=",", file=file)


def main(folder, count, singly):
    folder.mkdir(exist_ok=True)
    batched, single = Log(folder / "together.csv", VERDICTS), Log(folder / "alone.csv", VERDICTS)
    grouped = Log(folder / "groups.csv", ["groups_rejects"])
    warnings.simplefilter("ignore")
    for number in range(len(DESIGNS)):
        if (number, count - 1) not in batched.done:
            seeds = [seed for seed in range(count) if (number, seed) not in batched.done]
            for seed, verdicts in together(number, seeds).items():
                batched.add(number, seed, verdicts)

    found = batched.frame()
    keys = sorted(found.index, key=lambda key: key[1])
    models = [firth_logit("y ~ x", draw(k, 0), groups="g") for k in range(len(DESIGNS))]
    for number, seed in keys:
        if (number, seed) not in grouped.done:
            grouped.add(number, seed, [rejects_by_groups(number, seed, models[number])])
    for number, seed in keys:
        if seed < singly and (number, seed) not in single.done:
            single.add(number, seed, alone(number, seed))

    again = single.frame()
    counts = {
        "sets": found.groupby("design").size(),
        "failed": found.covers.isna().groupby("design").sum(),
        "alone": again.groupby("design").size(),
        "disagree": (again != found.loc[again.index]).any(axis=1).groupby("design").sum(),
    }
    shares = 100 * found.join(grouped.frame()).groupby("design").mean()
    print(pd.DataFrame(counts).join(shares.round(1)).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
