"""Models of rates: coverage, the note on overdispersion, posterior estimates, speed and memory.

python benchmarks/rates.py {coverage,note,posterior,properties} NUMBER_OF_DATA_SETS
python benchmarks/rates.py {speed,memory}
"""

import resource
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import common

# isort: split
import numpy as np
import pandas as pd

import ridgesep
from ridgesep._inference.effects.populations import Populations
from ridgesep._inference.effects.standardized import Standard
from ridgesep._models.results.single import Results
from ridgesep._numerics.profile import search

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import plain_poisson as plain


class Design(NamedTuple):
    """``spread`` is the variance of a factor with mean 1 that each cluster's rate is given."""

    rows: int
    exposed: float
    ratio: float
    events: float
    adjusters: int = 1
    cluster: int = 0
    spread: float = 0.0
    first_event: bool = False


DESIGNS = {
    "protective": Design(100, 0.3, 0.25, 10),
    "rare exposure": Design(200, 0.05, 3.0, 12),
    "three adjusters": Design(80, 0.5, 1.0, 15, adjusters=3),
    "first event": Design(60, 0.5, 2.0, 12, first_event=True),
    "clusters": Design(120, 0.5, 2.0, 18, cluster=4, spread=0.5),
    "overdispersed": Design(80, 0.5, 2.0, 24, cluster=1, spread=2.0),
}


def simulate(design: Design, rng: np.random.Generator) -> tuple:
    """The events, the columns, the time, the clusters and the true rate difference."""
    n, size = design.rows, max(design.cluster, 1)
    groups = np.arange(n) // size
    exposed = groups < design.exposed * n / size
    z, t = rng.normal(size=(n, design.adjusters)), rng.uniform(0.2, 2, n)
    baseline = np.exp(0.4 * z.sum(axis=1) - 0.08 * design.adjusters)
    baseline *= design.events / (1.1 * n * (1 + design.exposed * (design.ratio - 1)))
    rate = baseline * design.ratio**exposed
    if design.spread:
        rate = rate * rng.gamma(1 / design.spread, design.spread, n // size)[groups]
    if design.first_event:
        waiting = rng.exponential(1 / rate)
        y, t = 1 * (waiting < t), np.minimum(waiting, t)
    else:
        y = rng.poisson(rate * t)
    difference = (design.ratio - 1) * (baseline @ t) / t.sum()
    x = np.column_stack([np.ones(n), exposed, z])
    return y, x, t, groups if design.cluster else None, difference


def _accepted(result: Results, ratio: float, difference: float) -> list[bool]:
    """Whether the profile's 5% test accepts each true value, which then lies in the interval.

    That costs a small part of the search for the limits. A failed search counts as not covering.
    """
    estimate = result._estimate
    data = estimate.design.data
    measure = data.family.for_search(data.family.measure("rd"), data)
    populations = Populations([estimate.design], "x1", None, None)
    standard, (everyone,) = Standard(populations, merged=True), populations.subgroups(2)
    sides = [standard.rows(everyone, value)[0] for value in (1.0, 0.0)]
    function = np.array([[standard.function(measure, 0, sides, estimate.mixture.basis)]])
    crude = measure.standardized.shown(np.arcsinh(1.0))
    return [
        _accepts(result, np.eye(len(data.names))[[1]], np.log([ratio])),
        _accepts(result, function, np.arcsinh([difference / crude])),
    ]


def _accepts(result: Results, quantity: np.ndarray, level: np.ndarray) -> bool:
    """Other starts can only raise the constrained maximum, so only a rejection needs them."""
    mixtures = result._profiler.mixtures
    with np.errstate(all="ignore"):
        root = search.Average(mixtures, quantity, 1).move(np.zeros(1, int), level, 1e-6)[0]
    if abs(root.item()) < 1.959964:
        return True
    return bool(search.two_sided(search.tails(mixtures, quantity, level)[0])[0] > 0.05)


def _covered(result: Results, ratio: float, difference: float) -> list[bool]:
    rows = result.effects("x1").iloc[1], result.effects("x1", measure="rd").iloc[1]
    return [bool(r.lower <= v <= r.upper) for r, v in zip(rows, (ratio, difference), strict=True)]


def coverage(count: int, first: int = 0) -> None:
    """Firth's 95% intervals, from the ``first`` design on. Every 100th is also computed in full."""
    for number, (name, design) in list(enumerate(DESIGNS.items()))[first:]:
        rng, found, differ, start = np.random.default_rng(number), [], 0, time.process_time()
        while len(found) < count:
            y, x, t, groups, difference = simulate(design, rng)
            if not y.any():
                continue
            result = ridgesep.FirthPoisson(y, x, exposure=t, groups=groups).fit()
            accepted = _accepted(result, design.ratio, difference)
            if len(found) % 100 == 0:
                differ += accepted != _covered(result, design.ratio, difference)
            empty = np.bincount(x[:, 1].astype(int), y).min() == 0
            found.append([*accepted, empty, not result.converged])
        ratio, difference, empty, failed = 100 * np.mean(found, axis=0)
        print(
            f"{name:16} ratio {ratio:.1f}%, difference {difference:.1f}%, a group without events "
            f"{empty:.0f}%, failed {failed:.1f}%, test and limits differ in {differ} "
            f"({time.process_time() - start:.0f} s)",
            flush=True,
        )


def note(count: int) -> None:
    """How often a fit without ``groups=`` is said to be overdispersed."""
    designs = {name: DESIGNS[name] for name in ("protective", "three adjusters", "overdispersed")}
    designs["12 cells"] = Design(12, 0.5, 2.0, 20)
    designs["60 events"] = Design(200, 0.5, 2.0, 60)
    designs["100 events, overdispersed"] = Design(80, 0.5, 2.0, 100, cluster=1, spread=1.0)
    for number, (name, design) in enumerate(designs.items()):
        rng, said = np.random.default_rng(number), []
        while len(said) < count:
            y, x, t, *_ = simulate(design, rng)
            if y.any():
                notes = ridgesep.FirthPoisson(y, x, exposure=t).fit()._estimate.notes
                said.append(any(each.kind == "overdispersed" for each in notes))
        print(f"{name:26} {100 * np.mean(said):.1f}%", flush=True)


def posterior(count: int) -> None:
    """The largest distance from importance sampling, as a share of the interval's width."""
    rng, columns = np.random.default_rng(0), ["estimate", "lower", "upper"]
    for m in (1, 2):
        errors = []
        for k in range(count):
            y, x, t, *_ = simulate(list(DESIGNS.values())[k % 4], rng)
            model = ridgesep.RidgePoisson(y, x, exposure=t)
            mode = model.fit(log_f=m)
            objective = plain.log_f(x, y, t, m)
            draws, weights = plain.posterior_draws(
                objective, mode.params, mode.cov_params(), 100_000
            )
            exposed, others = (plain.rate(draws, x, t, 1, value) for value in (1, 0))
            values = draws[:, 1], exposed, exposed - others
            truth = np.array([plain.posterior_summary(each, weights) for each in values])
            for place, point in enumerate(["mean", "median"]):
                result = model.fit(log_f=m, estimate=point)
                frames = (
                    result.effects("x1"),
                    result.rates("x1"),
                    result.effects("x1", measure="rd"),
                )
                found = np.array([frame.loc[1, columns] for frame in frames], dtype=float)
                found[0] = np.log(found[0])
                errors.append(np.abs(found - truth[:, [place, 2, 3]]) / np.diff(truth[:, 2:]))
        worst = 100 * np.max(errors, axis=0)
        print(
            f"log-F({m}, {m}), %\n",
            pd.DataFrame(worst, ["log ratio", "rate", "difference"], columns).round(1),
        )


def properties(count: int) -> None:
    import rate_draws

    failed = []
    for seed in range(count):
        try:
            rate_draws.check(seed)
        except AssertionError:
            failed.append(seed)
    print(f"{count} draws; these failed: {failed}")


def _cohort(rows: int, sites: int) -> tuple[str, pd.DataFrame]:
    if sites:
        formula, frame = "y ~ x + age + site", common.sites(rows, sites)
    else:
        y, x = common.gaussian(rows, 5)
        formula, frame = (
            "y ~ z0 + z1 + z2 + z3 + z4",
            pd.DataFrame(x[:, 1:]).add_prefix("z").assign(y=y),
        )
    return formula, frame.assign(t=np.random.default_rng(1).uniform(0.5, 2, rows))


def speed() -> None:
    """From the formula to the printed summary, beside the logistic model of the same data."""
    print(common.machine())
    for rows, sites, repeats in ((200, 0, 15), (20_000, 0, 7), (5_000, 100, 3)):
        formula, frame = _cohort(rows, sites)
        models = (ridgesep.firth_logit, {}), (ridgesep.firth_poisson, {"exposure": "t"})
        times = np.empty((repeats, 2))
        for k, j in np.ndindex(times.shape):
            start = time.perf_counter()
            str(models[j][0](formula, frame, **models[j][1]).fit().summary())
            times[k, j] = time.perf_counter() - start
        logistic, rates = times.min(axis=0)
        print(
            f"{rows} rows, {sites} sites: {rates:.3f} s, logistic {logistic:.3f} s, "
            f"ratio {rates / logistic:.2f}"
        )


def memory() -> None:
    formula, frame = _cohort(1_000_000, 0)
    start = time.perf_counter()
    str(ridgesep.firth_poisson(formula, frame, exposure="t").fit().summary())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    print(f"A million rows: {time.perf_counter() - start:.1f} s, {peak:.0f} MiB at the peak")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ridgesep.RidgesepWarning)
    parts = {f.__name__: f for f in (coverage, note, posterior, properties, speed, memory)}
    parts[sys.argv[1]](*map(int, sys.argv[2:]))
