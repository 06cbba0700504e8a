"""Predictions for held-out subjects along a grid of λ, by exact refits.

Leave-one-out on a 200-point grid is 200 fits per subject. But each held-out linear predictor is a
smooth curve in log λ, so a few exact points place the others within narrow bounds. The rules use
those bounds only to decide where exact refits cannot matter; no interpolated value is reported.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._design.problems.shrinkage import Penalty
from .._numerics import progress
from .._numerics.arrays import Array, blocks, dot, interpolation, invert
from .._numerics.objectives.binomial import moments
from .._numerics.objectives.objective import Objective
from .._numerics.rows.sample import Counts, Sample
from .._numerics.solver.newton import maximize

# The widest gap in log λ between exact points, and the margin on the interpolation's error.
_SPACING = 1.0
_SAFETY = 4.0
# The full fit only guides the refits, so it may stop at this decrement.
_GUIDE = 1e-6


@dataclass(frozen=True, eq=False)
class Splits:
    """Training sets, and the groups of identical subjects that each one predicts.

    ``training`` gives the counts of a run of sets. Group g is predicted by set ``owner[g]``, and
    is ``weight[g]`` subjects with row ``row[g]`` of ``held`` and outcome ``outcome[g]``.
    """

    count: int
    training: Callable[[slice], Counts]
    held: Sample
    owner: Array
    row: Array
    outcome: Array
    weight: Array
    singly: bool = False


def leave_one_out(sample: Sample) -> Splits:
    row, outcome, weight = sample.cells

    def training(run: slice) -> Counts:
        size = run.stop - run.start
        events, trials = (
            np.tile(c, (size, 1)) for c in (sample.counts.events, sample.counts.trials)
        )
        events[np.arange(size), row[run]] -= outcome[run]
        trials[np.arange(size), row[run]] -= 1
        return Counts(events, trials)

    return Splits(len(row), training, sample, np.arange(len(row)), row, outcome, weight, True)


def stratified_folds(sample: Sample, cells: Array, folds: int, seed: int) -> Splits:
    """Deal out the non-events and then the events at random, as evenly as they go."""
    if sample.subjects >= 1e9:
        raise ValueError("folds= can deal out fewer than 1e9 subjects. Use leave-one-out instead.")
    row, outcome, _ = sample.cells
    generator = np.random.default_rng(seed)
    held, dealt = np.zeros((folds, len(row)), dtype=np.int64), 0
    for level in (0, 1):
        left = cells * (outcome == level)
        total = int(left.sum())
        for fold in range(folds):
            size = total // folds + ((fold - dealt) % folds < total % folds)
            taken = generator.multivariate_hypergeometric(left, size)
            held[fold] += taken
            left -= taken
        dealt = total
    owner, cell = np.nonzero(held)

    def training(run: slice) -> Counts:
        return sample.recount(cells - held[run])

    return Splits(folds, training, sample, owner, row[cell], outcome[cell], held[owner, cell])


def validation_set(sample: Sample, held: Sample) -> Splits:
    row, outcome, weight = held.cells
    return Splits(1, lambda _: sample.counts, held, np.zeros_like(row), row, outcome, weight)


class HeldOut:
    """Solves and keeps margins: held-out linear predictors, signed so that positive is right."""

    def __init__(self, penalty: Penalty, splits: Splits, grid: Array) -> None:
        self.penalty, self.splits, self.grid = penalty, splits, grid
        self._log = np.log(grid)
        self._x = splits.held.x[splits.row]
        self._margins: dict[int, Array] = {}
        self._full: dict[int, Array] = {}
        self._surprise: dict[int, Array] = {}

    def skeleton(self) -> list[int]:
        """Grid points at most ``_SPACING`` apart, and at least eight, from the largest λ down."""
        log, chosen = self._log, [len(self.grid) - 1]
        spacing = min(_SPACING, (log[-1] - log[0]) / 8)
        while last := chosen[-1]:
            chosen.append(min(last - 1, int(np.searchsorted(log, log[last] - spacing))))
        return chosen

    def exact(self, index: int) -> Array:
        """The margins at one grid point; NaN where a refit failed."""
        if index not in self._margins:
            splits, beta = self.splits, self._refit(index)
            eta = dot(self._x, beta[splits.owner])
            if splits.held.offset is not None:
                eta += splits.held.offset[splits.row]
            self._margins[index] = eta * (2 * splits.outcome - 1)
        return self._margins[index]

    def bounds(self, known: list[int], at: Array) -> tuple[Array, Array]:
        """Interpolated margins at grid points ``at``, and how far off they may be."""
        margins = np.array([self.exact(index) for index in known])
        best, *rough = (interpolation(self._log[known], self._log[at], n) for n in (6, 5, 4))
        error = np.maximum(*(np.abs((matrix - best) @ margins) for matrix in rough))
        return best @ margins, _SAFETY * error

    def _refit(self, index: int) -> Array:
        """Every training set's coefficients: a guess from the full fit, corrected as nearby."""
        penalty, lam = self.penalty, self.grid[index]
        objective, start = penalty.objective(lam), self._nearby(self._full, index)
        start = penalty.problem.start if start is None else start
        full = maximize(objective, start, tol=_GUIDE).beta
        guess = full + self._influence(objective, full)
        surprise = self._nearby(self._surprise, index)
        beta = guess.copy() if surprise is None else guess + surprise
        # Near the lower edge the curvature is as small as λ and the criterion almost flat.
        weakest = lam * penalty.shape[penalty.penalized].min()
        tol = float(np.clip(1e-5 * weakest**2, 1e-17, 1e-8))
        failed = np.zeros((len(beta), 1), dtype=bool)
        for run in blocks(len(beta), len(penalty.problem.sample.x), 2**19):
            found = maximize(penalty.objective(lam, self.splits.training(run)), beta[run], tol=tol)
            beta[run], failed[run, 0] = found.beta, np.isnan(found.value)
            progress.advance(run.stop - run.start)
        self._full[index], self._surprise[index] = full, beta - guess
        return np.where(failed, np.nan, beta)

    def _influence(self, objective: Objective, full: Array) -> Array:
        """One Newton step away from the full fit, for sets that leave out a single subject."""
        splits = self.splits
        if not splits.singly:
            return np.zeros((splits.count, full.shape[1]))
        pull = self._x @ invert(objective.at(full).curvature)[0]
        rows = moments(splits.held.predictor(full)[0, splits.row])
        rest = np.maximum(1 - rows.variance * dot(pull, self._x), 0.2)
        return pull * ((rows.centred + 0.5 - splits.outcome) / rest)[:, None]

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
