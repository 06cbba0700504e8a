"""Rule B: the λ with the least mean squared error, estimated anew in each bootstrap resample.

The error depends on the true coefficients, for which each resample's Firth estimate stands in. The
model is fitted at the mean of the resamples' λ, and its intervals average the profiles over all of
them.
"""

from typing import Any

import numpy as np

from .._common.long_work import warning_if_long
from .._common.messages import check_choice, check_integer, counted
from .._design.problems.shrinkage import Penalty
from .._numerics import progress
from .._numerics.arrays import Array, blocks
from .._numerics.rows.inestimable import drop_redundant, find_lost, order_of_dropping
from .._numerics.rows.sample import Counts
from .._numerics.solver.newton import maximize
from .._numerics.solver.restarts import tamed
from .mse import Target, bound_reached, make_target
from .options import HIGHEST, LOWEST, make_grid, make_seed, require_subjects
from .record import Rule, Tuning

MOST_RESAMPLES = 100_000


def tune(
    penalty: Penalty,
    *,
    n_boot: int = 250,
    rng: Any = 0,
    focus: Any = None,
    bias: str = "published",
    estimate: str = "mean",
) -> Tuning:
    n_boot = check_integer("n_boot", n_boot, 2, MOST_RESAMPLES)
    check_choice("estimate", estimate, ["mean", "mode"])
    seed = make_seed(rng)
    problem = penalty.problem
    cells = require_subjects(problem, "B-tuning")
    target = make_target(penalty, focus, bias, "B")

    generator, subjects = np.random.default_rng(seed), int(cells.sum())
    draws, lost, events = np.empty((3, n_boot))
    m, p = problem.sample.x.shape
    with warning_if_long(
        f"B-tuning must fit {counted(p, 'coefficient')} in each of {n_boot:,} resamples",
        "fit(log_f=1) and firth_logit need no resamples; a smaller n_boot= is also faster.",
    ):
        progress.begin("Bootstrap", n_boot)
        for run in blocks(n_boot, m + p * p, 2**22):
            size = run.stop - run.start
            counts = problem.sample.recount(generator.multinomial(subjects, cells / subjects, size))
            draws[run], lost[run] = resample_penalties(target, counts)
            events[run] = counts.events.sum(axis=1) / counts.trials.sum(axis=1)
            progress.advance(size)

    details = {
        "n_boot": n_boot,
        "seed": seed,
        "n_lost_column": int(lost.sum()),
        "n_one_outcome": int(((events == 0) | (events == 1)).sum()),
        "n_at_bound": int(np.isin(draws, (LOWEST, HIGHEST)).sum()),
    }
    oddities = {
        "n_lost_column": "lost a column (such as a rare exposure)",
        "n_one_outcome": "had only one outcome",
        "n_at_bound": "put lambda at a bound (1e-06 or 20)",
    }
    odd = ", ".join(f"{details[key]:,} {text}" for key, text in oddities.items() if details[key])
    if np.isnan(draws).all():
        raise ValueError(f"Firth's fit failed in every resample. {problem.advice()}")

    def path() -> tuple[Array, Array]:
        beta = problem.firth.maximum.beta @ problem.whitening.T
        information = problem.likelihood().at(beta).curvature
        return make_grid(), target.criterion(information, beta)(make_grid())[0]

    return Tuning(
        float(np.nanmean(draws)),
        penalty,
        "B (bootstrap MSE)",
        facts=(("Resamples", f"{n_boot:,}"), ("Seed", str(seed))),
        notes=(
            *target.notes,
            *([f"Of the {n_boot:,} resamples, {odd}; all are kept."] if odd else []),
        ),
        draws=draws,
        boundary=bound_reached(draws),
        criterion="Mean squared error at Firth's estimate",
        path=path,
        details=details,
        estimate=estimate,
    )


def resample_penalties(target: Target, counts: Counts) -> tuple[Array, Array]:
    """Each resample's λ, NaN if its fit failed, and whether it lost a column."""
    problem = target.penalty.problem
    white, full = problem.white, problem.near_firth
    k, p = len(counts.trials), len(problem.names)

    missing = find_lost(white, counts.trials)
    objective = problem.family.firth(white, counts, missing.padding if missing else None)
    found = maximize(objective, full.beta.repeat(k, axis=0), tol=1e-8, exact=full.exact)
    # An outlier makes two maxima, one that fits it and one that ignores it; either may be higher.
    null_model = problem.start @ problem.triangle.T
    for start in (
        [null_model, *tamed(problem.firth_objective, null_model)] if problem.outliers else ()
    ):
        other = maximize(objective, start.repeat(k, axis=0), tol=1e-8, exact=full.exact)
        higher = (other.value > found.value + 1e-6) | np.isnan(found.value)
        found.put(higher, other, higher)
    beta = found.beta @ problem.whitening.T
    lost = np.zeros((k, p), dtype=bool)
    if missing:
        order = order_of_dropping(problem.intercept, target.penalty.penalized)
        rows, null, _ = missing
        beta[rows], lost[rows] = drop_redundant(beta[rows], problem.whitening @ null, order)
    failed = np.isnan(found.value)
    beta[failed] = 0.0
    information = problem.likelihood(counts).at(beta).curvature
    lam = target.criterion(information, beta, lost).minimize()
    return np.where(failed, np.nan, lam), np.asarray(lost.any(axis=1))


RULES = (Rule("B", tune, "gelman"),)
