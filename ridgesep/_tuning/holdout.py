"""Predictions for held-out subjects at each λ of a grid, for rules D, E and C.

Leave-one-out on a grid of 200 points would take 200 fits for each subject. But each held-out linear
predictor is a smooth curve in log λ, so a few exact points place the others within narrow bounds.
The rules use those bounds only to skip the points that cannot be the best. No interpolated value is
reported.

In long data without separation, ``series.py`` replaces the refits of all but the influential
subjects.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._design.problems.shrinkage import Penalty
from .._numerics import progress
from .._numerics.arrays import Array, blocks, dot, interpolation, invert
from .._numerics.logistic import moments
from .._numerics.objectives.objective import Objective
from .._numerics.rows.sample import Counts, Sample
from .._numerics.solver.newton import TIGHT, maximize
from .._numerics.solver.problem import Problem
from .._numerics.solver.separation import Undecided
from . import series

# The exact points are at most this far apart in log λ. The interpolation's estimated error is
# multiplied by the second number.
_SPACING = 1.0
_SAFETY = 4.0
# The full fit only guides the refits, so it may stop at this decrement.
_GUIDE = 1e-6
# Up to so many different subjects, the paper's largest samples, every one is refitted.
MOST_REFITTED = 500


class Subjects(NamedTuple):
    """Groups of ``number`` equal subjects, each of whom is in the sample ``copies`` times.

    Only a bootstrap resample has copies. They leave together, since a subject who is predicted from
    a copy of itself makes too small a penalty look good.
    """

    row: Array
    outcome: Array
    number: Array
    copies: Array

    def counts(self, present: Array, rows: int) -> Counts:
        """The counts of problems that hold the given numbers of subjects from each group."""
        trials = present * self.copies
        pair = trials * self.outcome, trials
        return Counts(*(np.array([np.bincount(self.row, c, rows) for c in part]) for part in pair))


def declare_copies(problem: Problem, subjects: Subjects) -> None:
    """Tell cross-validation which of a bootstrap resample's subjects are copies of one another."""
    problem.memo["subjects"] = subjects


def subjects_of(problem: Problem, cells: Array) -> Subjects:
    """The subjects that ``declare_copies`` gave, or else the sample's own, with no copies."""
    row, outcome, _ = problem.sample.cells
    return problem.memo.get("subjects") or Subjects(row, outcome, cells, np.ones_like(cells))


@dataclass(frozen=True, eq=False)
class Splits:
    """The training sets of a cross-validation, and the subjects that each one predicts.

    There are ``count`` sets, and ``training`` gives the counts of those that are asked for. The
    held-out subjects come in groups of identical ones. Group g has ``weight[g]`` subjects with the
    outcome ``outcome[g]`` in row ``row[g]`` of ``held``, and is predicted by set ``owner[g]``. In
    leave-one-out, ``copies`` says how many copies leave with each subject; otherwise it is None.
    """

    count: int
    training: Callable[[Array], Counts]
    held: Sample
    owner: Array
    row: Array
    outcome: Array
    weight: Array
    copies: Array | None = None


def leave_one_out(sample: Sample, subjects: Subjects) -> Splits:
    row, outcome, number, copies = subjects

    def training(sets: Array) -> Counts:
        events, trials = (
            np.tile(c, (len(sets), 1)) for c in (sample.counts.events, sample.counts.trials)
        )
        events[np.arange(len(sets)), row[sets]] -= (outcome * copies)[sets]
        trials[np.arange(len(sets)), row[sets]] -= copies[sets]
        return Counts(events, trials)

    each = np.arange(len(row))
    return Splits(len(row), training, sample, each, row, outcome, number * copies, copies)


def deal(number: Array, outcome: Array, folds: int, generator: np.random.Generator) -> Array:
    """Deal groups of subjects into folds at random, so that each fold gets an even share of each
    outcome.

    Returns how many subjects of each group are in each fold, with shape (folds, groups).
    """
    held, dealt = np.zeros((folds, len(number)), dtype=np.int64), 0
    for level in (0, 1):
        left = number * (outcome == level)
        total = int(left.sum())
        for fold in range(folds):
            size = total // folds + ((fold - dealt) % folds < total % folds)
            taken = generator.multivariate_hypergeometric(left, size)
            held[fold] += taken
            left -= taken
        dealt = total
    return held


def stratified_folds(sample: Sample, subjects: Subjects, folds: int, seed: int) -> Splits:
    if sample.subjects >= 1e9:
        raise ValueError("folds= can deal out fewer than 1e9 subjects. Use leave-one-out instead.")
    row, outcome, number, copies = subjects
    held = deal(number, outcome, folds, np.random.default_rng(seed))
    owner, cell = np.nonzero(held)

    def training(sets: Array) -> Counts:
        return subjects.counts(number - held[sets], len(sample.x))

    weight = held[owner, cell] * copies[cell]
    return Splits(folds, training, sample, owner, row[cell], outcome[cell], weight)


def validation_set(sample: Sample, held: Sample) -> Splits:
    row, outcome, weight = held.cells
    return Splits(1, lambda _: sample.counts, held, np.zeros_like(row), row, outcome, weight)


def suits_series(problem: Problem, splits: Splits) -> bool:
    """Whether leave-one-out may use the series: there are many subjects, and no separation."""
    if splits.copies is None or splits.count <= MOST_REFITTED:
        return False
    try:
        return problem.cone.kind == "none"
    except Undecided:
        return False


class HeldOut:
    """Computes and keeps the held-out subjects' margins at points of the grid.

    A margin is the linear predictor, with its sign changed for a non-event. So it is positive when
    the prediction is on the right side of ½.
    """

    def __init__(self, penalty: Penalty, splits: Splits, grid: Array) -> None:
        self.penalty, self.splits, self.grid = penalty, splits, grid
        self.by_series = suits_series(penalty.problem, splits)
        self._log = np.log(grid)
        self._x = splits.held.x[splits.row]
        self._margins: dict[int, Array] = {}
        self._full: dict[int, Array] = {}
        self._surprise: dict[int, Array] = {}

    def skeleton(self) -> list[int]:
        """The grid points that are always solved exactly, from the largest λ down.

        There are at least eight, at most ``_SPACING`` apart.
        """
        log, chosen = self._log, [len(self.grid) - 1]
        spacing = min(_SPACING, (log[-1] - log[0]) / 8)
        while last := chosen[-1]:
            chosen.append(min(last - 1, int(np.searchsorted(log, log[last] - spacing))))
        return chosen

    def exact(self, index: int) -> Array:
        """The margins at one grid point; NaN where a refit failed."""
        if index not in self._margins:
            self._margins[index] = self._predict(index) * (2 * self.splits.outcome - 1)
        return self._margins[index]

    def bounds(self, known: list[int], exact: Array, at: Array) -> tuple[Array, Array]:
        """Interpolate values that are ``exact`` at the ``known`` grid points to the points ``at``,
        with a bound on the error.
        """
        best, *rough = (interpolation(self._log[known], self._log[at], n) for n in (6, 5, 4))
        error = np.maximum(*(np.abs((matrix - best) @ exact) for matrix in rough))
        return best @ exact, _SAFETY * error

    def _predict(self, index: int) -> Array:
        """The held-out linear predictors at one grid point.

        Each refit starts one Newton step from the full fit, plus the correction that this guess
        needed at nearby grid points.
        """
        splits, objective = self.splits, self.penalty.objective(self.grid[index])
        start = self._nearby(self._full, index)
        start = self.penalty.problem.start if start is None else start
        found = maximize(objective, start, tol=TIGHT if self.by_series else _GUIDE)
        full = self._full[index] = found.beta
        if self.by_series and splits.copies is not None:
            eta, doubt = series.held_out(objective, full, splits.row, splits.outcome, splits.copies)
            if len(sets := np.flatnonzero(doubt | np.isnan(found.value))):
                beta = full + self._influence(objective, full, sets)
                failed = self._refit(index, sets, beta)
                eta[sets] = np.where(failed, np.nan, self._predictor(beta, sets))
            progress.advance(splits.count - len(sets))
            return eta
        sets = np.arange(splits.count)
        guess = full + self._influence(objective, full, sets)
        surprise = self._nearby(self._surprise, index)
        beta = guess.copy() if surprise is None else guess + surprise
        failed = self._refit(index, sets, beta)
        self._surprise[index] = beta - guess
        eta = self._predictor(beta[splits.owner], slice(None))
        return np.where(failed[splits.owner], np.nan, eta)

    def _predictor(self, beta: Array, groups: Array | slice) -> Array:
        offset = self.splits.held.offset
        return dot(self._x[groups], beta) + (
            0.0 if offset is None else offset[self.splits.row[groups]]
        )

    def _refit(self, index: int, sets: Array, beta: Array) -> Array:
        """Solve the training sets from the starts in ``beta``, in place.

        Returns which of them failed.
        """
        penalty, lam = self.penalty, self.grid[index]
        # Near the lower edge the curvature is as small as λ and the criterion almost flat.
        weakest = lam * penalty.shape[penalty.penalized].min()
        tol = 1e-8 if self.by_series else float(np.clip(1e-5 * weakest**2, 1e-17, 1e-8))
        failed = np.zeros(len(sets), dtype=bool)
        for run in blocks(len(sets), len(penalty.problem.sample.x), 2**19):
            objective = penalty.objective(lam, self.splits.training(sets[run]))
            found = maximize(objective, beta[run], tol=tol)
            beta[run], failed[run] = found.beta, np.isnan(found.value)
            progress.advance(run.stop - run.start)
        return failed

    def _influence(self, objective: Objective, full: Array, sets: Array) -> Array:
        """The first Newton step from the full fit when one subject is left out.

        For folds it is taken as 0.
        """
        splits = self.splits
        if splits.copies is None:
            return np.zeros((len(sets), full.shape[1]))
        x, copies = self._x[sets], splits.copies[sets]
        pull = x @ invert(objective.at(full).curvature)[0]
        rows = moments(splits.held.predictor(full)[0, splits.row[sets]])
        rest = np.maximum(1 - copies * rows.variance * dot(pull, x), 0.2)
        return pull * (copies * (rows.centred + 0.5 - splits.outcome[sets]) / rest)[:, None]

    def _nearby(self, solved: dict[int, Array], index: int) -> Array | None:
        """Interpolate between solved grid points, or continue the trend of the last few."""
        if not solved:
            return None
        known = np.array(list(solved))
        order = 6 if known.min() < index < known.max() else 3
        weights = interpolation(self._log[known], self._log[[index]], order)[0]
        if np.abs(weights).sum() > 50:
            return solved[known[np.argmin(np.abs(known - index))]]
        return np.sum([w * solved[i] for i, w in zip(known, weights, strict=True) if w], axis=0)
