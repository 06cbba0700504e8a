"""Rules D, E and C: the λ that predicts held-out subjects best.

They differ only in the loss, which is the deviance, the squared error or the classification error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import expit

from .._common.long_work import warning_if_long
from .._common.messages import check_choice, check_integer
from .._design.frames.needs import Need
from .._design.problems.shrinkage import Penalty
from .._numerics import progress
from .._numerics.arrays import Array, blocks
from .._numerics.rows.sample import Sample
from . import holdout
from .options import (
    boundary,
    edge_tolerance,
    least,
    make_grid,
    make_seed,
    require_penalized,
    require_subjects,
)
from .record import Rule, Tuning

MOST_FOLDS = 1000
_DEFAULT: Any = object()


@dataclass(frozen=True)
class Loss:
    """``each`` gives a subject's loss from its margin, as ``HeldOut`` defines that.

    The criterion is the ``mean`` of the losses, or else their sum.
    """

    letter: str
    name: str
    each: Callable[[Array], Array]
    mean: bool = True
    smooth: bool = True


DEVIANCE = Loss("D", "deviance", lambda margin: 2 * np.logaddexp(0, -margin), mean=False)
SQUARED = Loss("E", "squared error", lambda margin: expit(-margin) ** 2)
# A margin within the refits' accuracy of zero is a prediction of exactly ½.
WRONG = Loss(
    "C",
    "classification error",
    lambda margin: (1 - np.sign(margin) * (np.abs(margin) > 1e-9)) / 2,
    smooth=False,
)


def tune_smooth(
    loss: Loss,
    penalty: Penalty,
    *,
    grid: Any = None,
    validation: Sample | None = None,
    folds: int | None = None,
    rng: Any = _DEFAULT,
) -> Tuning:
    held, record = _prepare(loss, penalty, grid, validation, folds, rng)
    return _choose(record, held.grid, least(_criterion(loss, held)))


def tune_classification(
    penalty: Penalty,
    *,
    grid: Any = None,
    validation: Sample | None = None,
    folds: int | None = None,
    rng: Any = _DEFAULT,
    ties: str = "largest",
) -> Tuning:
    check_choice("ties", ties, ["largest", "smallest"])
    held, record = _prepare(WRONG, penalty, grid, validation, folds, rng)
    values = _criterion(WRONG, held)
    tied = np.flatnonzero(values <= values[least(values)] + 1e-13)
    lam = held.grid[tied]
    if len(tied) > 1:
        note = (
            f"{len(tied)} values of lambda between {lam[0]:.4g} and {lam[-1]:.4g} tie for the "
            f"least classification error; the {ties} is used."
        )
        record = replace(record, notes=(note,))
    record = replace(record, details={**record.details, "ties": lam.tolist()})
    return _choose(record, held.grid, int(tied[-1 if ties == "largest" else 0]))


def _choose(record: Tuning, grid: Array, index: int) -> Tuning:
    return replace(record, lam=float(grid[index]), boundary=boundary(index, grid))


def _prepare(
    loss: Loss, penalty: Penalty, grid: Any, validation: Sample | None, folds: int | None, rng: Any
) -> tuple[holdout.HeldOut, Tuning]:
    """The held-out predictions, and a ``Tuning`` that lacks only its λ."""
    require_penalized(penalty)
    lam, problem = make_grid(grid), penalty.problem
    if validation is not None and folds is not None:
        raise ValueError("validation= and folds= are two ways to hold data out. Give only one.")
    if folds is None and rng is not _DEFAULT:
        raise ValueError("rng= only deals subjects into folds. Remove it, or add folds=.")
    sample, recipe, details = problem.sample, None, {}
    facts: tuple[tuple[str, str], ...] = ()
    if validation is not None:
        how, facts = "validation", (("Validation subjects", f"{validation.subjects:,.12g}"),)
        held = holdout.HeldOut(penalty, holdout.validation_set(sample, validation), lam)
    else:
        subjects = holdout.subjects_of(problem, require_subjects(problem, "Cross-validation"))
        _require_two_of_each(penalty, subjects)
        recipe = {"grid": lam.tolist()}
        if folds is None:
            how, splits = "leave-one-out", holdout.leave_one_out(sample, subjects)
        else:
            folds = check_integer("folds", folds, 2, min(subjects.number.sum(), MOST_FOLDS))
            seed = make_seed(0 if rng is _DEFAULT else rng)
            how, splits = f"{folds}-fold", holdout.stratified_folds(sample, subjects, folds, seed)
            facts, details = (("Seed", str(seed)),), {"seed": seed}
            recipe |= {"folds": folds, "rng": seed}
        # D, E and C differ only in the loss, so fits of one model share the latest refits.
        key = (recipe, penalty.shape.tolist())
        shared, held = problem.memo.get("held out", (None, None))
        if shared != key:
            held = holdout.HeldOut(penalty, splits, lam)
            problem.memo["held out"] = key, held

    @cache
    def path() -> tuple[Array, Array]:
        order = [*held.skeleton(), *range(len(lam))]
        progress.begin("Cross-validation", len(lam) * held.splits.count)
        values = {index: _total(loss, held, held.exact(index)) for index in order}
        return lam, np.array([values[index] for index in range(len(lam))])

    return held, Tuning(
        np.nan,
        penalty,
        f"{loss.letter} ({how} {loss.name})",
        facts=facts,
        criterion=f"{how.capitalize()} {loss.name}",
        path=path,
        recipe=recipe,
        details=details,
        naive=True,
    )


def _total(loss: Loss, held: holdout.HeldOut, margins: Array) -> Array:
    weight = held.splits.weight
    return loss.each(margins) @ weight / (weight.sum() if loss.mean else 1)


def _criterion(loss: Loss, held: holdout.HeldOut) -> Array:
    """As ``_where_it_matters``, with a warning if leaving out single subjects takes long."""
    if held.splits.copies is None:
        return _where_it_matters(loss, held)
    work = f"Leave-one-out must predict each of {held.splits.count:,} different subjects"
    with warning_if_long(work, "folds=10 is much faster."):
        return _where_it_matters(loss, held)


def _where_it_matters(loss: Loss, held: holdout.HeldOut) -> Array:
    """The criterion at every grid point that might be the best, and infinity at the others.

    After a coarse set of exact points, the most promising of the rest is solved, until the bounds
    rule out all that are left.
    """
    values = np.full(len(held.grid), np.inf)
    known: list[int] = []
    todo, doubtful = held.skeleton(), np.arange(len(values))
    progress.begin("Cross-validation", (len(todo) + 6) * held.splits.count)
    while todo:
        known += todo
        values[todo] = [_total(loss, held, held.exact(index)) for index in todo]
        doubtful = np.setdiff1d(doubtful, todo)
        if not len(doubtful) or np.isnan(values).any():
            break
        least_case, guess, worst_case = _cases(loss, held, known, values[known], doubtful)
        if loss.smooth:
            # While the lower edge is as good as the best, a rival must beat it by a clear margin.
            bar = values.min() if least(values) else values[0] - edge_tolerance(values[0])
            settled = least_case > values.min() + edge_tolerance(values[0])
            open_ = ~settled & (least_case <= bar)
        else:
            settled = least_case == worst_case
            values[doubtful[settled]] = guess[settled]
            settled |= least_case > values.min() + 1e-13
            open_ = ~settled
        candidates = doubtful[open_][np.argsort(guess[open_], kind="stable")]
        todo, doubtful = candidates[:1].tolist(), doubtful[~settled]
    return values


def _cases(loss: Loss, held: holdout.HeldOut, known: list[int], values: Array, at: Array) -> Array:
    """For some grid points: a lower bound on the criterion, its interpolated value, and an upper
    bound.
    """
    if held.by_series and loss.smooth:
        # Bounds subject by subject would widen with their number, though the errors cancel.
        guess, error = held.bounds(known, values, at)
        return np.array([guess - error, guess, guess + error])
    cases, exact = np.empty((3, len(at))), np.array([held.exact(index) for index in known])
    for run in blocks(len(at), len(held.splits.row), 2**20):
        margins, error = held.bounds(known, exact, at[run])
        cases[:, run] = [_total(loss, held, margins + side * error) for side in (1, 0, -1)]
    return cases


def _require_two_of_each(penalty: Penalty, subjects: holdout.Subjects) -> None:
    others, events = np.bincount(subjects.outcome, subjects.number, 2)
    if penalty.problem.intercept is not None and min(events, others) < 2:
        raise ValueError(
            f"The data have a single {'event' if events < 2 else 'non-event'}, and without it the "
            'intercept has no estimate, so cross-validation cannot run. Use tuning="B", a prior '
            "(prior_or=) or firth_logit."
        )


_NEEDS: tuple[Need, ...] = ("tuning", "independence", "binary risks")
RULES = (
    Rule("D", partial(tune_smooth, DEVIANCE), needs=_NEEDS),
    Rule("E", partial(tune_smooth, SQUARED), needs=_NEEDS),
    Rule("C", tune_classification, needs=_NEEDS),
)
