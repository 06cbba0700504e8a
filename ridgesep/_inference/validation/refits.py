"""Repeats a fit's whole method, scaling and tuning included, on the training rows of a validation.

Under a fixed penalty, all the refits are problems of one objective and are solved at once. Any
other method is repeated by a ``Refitter``, one training set at a time.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._design.inputs.data import Data
from ..._design.problems.design import Design, make_design
from ..._numerics.arrays import Array, nan_unless_finite
from ..._numerics.objectives.penalties import Ridge
from ..._numerics.rows.inestimable import estimable_columns, order_of_dropping
from ..._numerics.solver.newton import maximize
from ..._tuning import holdout
from ..fit.estimate import Estimate
from ..fit.fitting import fitted
from ..fit.method import Method
from ..fit.narrowing import by_column, narrowed
from ..intervals.profiler import Profiler
from .resampling import Cells

_MOST_TRACED = 10**7


def coefficients(estimate: Estimate) -> Array:
    """The coefficients that a validation predicts with: the mode, or the posterior estimate that
    was asked for.
    """
    if not estimate.method.is_credible or not estimate.converged:
        return estimate.params
    return Profiler([estimate]).points(np.eye(len(estimate.params)), estimate.design.data.names)


class Refit(NamedTuple):
    """``params`` are NaN after a ``failure``. ``lost`` are columns that were given 0.

    ``separated``: an unpenalized term has no finite estimate. ``edge``: that of λ's range, if any.
    ``lacking`` names the factors of which the training rows lacked a level, and ``incomplete`` says
    that they left some other effect of a factor open, as an empty cell does.
    """

    params: Array
    lost: tuple[int, ...] = ()
    failure: str = ""
    separated: bool = False
    edge: str | None = None
    lacking: tuple[str, ...] = ()
    incomplete: bool = False


@dataclass(frozen=True, eq=False)
class Refitter:
    """Refits the method on any counts of the validation's cells.

    ``data`` has one row for each cell, with ``number`` subjects in the full data. Nothing here
    needs the formula, so it can be sent to another process. The columns marked ``free`` have no
    penalty to tell them apart, and must be linearly independent.
    """

    data: Data
    number: Array
    method: Method
    intercept: int | None
    varying: Array
    penalized: Array
    free: Array

    @classmethod
    def of(cls, estimate: Estimate, cells: Cells) -> "Refitter":
        design, tuning, method = estimate.design, estimate.tuning, estimate.method
        ones, p = np.ones(len(cells.first)), len(design.data.names)
        data = replace(design.data.take(cells.first), events=cells.outcome * ones, trials=ones)
        penalized = np.zeros(p, dtype=bool) if tuning is None else tuning.penalty.penalized
        # B and T start from an unpenalized information.
        whole = tuning is None or not tuning.lam or method.name in ("B", "T")
        method = by_column(estimate)
        intercept, varying = design.problem.intercept, design.deviation > 0
        return cls(data, cells.number, method, intercept, varying, penalized, ~penalized | whole)

    def __call__(self, counts: Array, seed: tuple[int, int] | None = None) -> Refit:
        """Refit on these counts of the cells.

        A ``seed`` says that they were drawn with replacement.
        """
        params = np.zeros(len(self.data.names))
        try:
            design, kept = self._design(counts)
            if seed and _holds_out(self.method):
                self._declare_copies(design, counts, seed)
            estimate = fitted(narrowed(self.method, self.penalized, self._columns(kept)), design)
            params[kept] = coefficients(estimate)
        except ValueError as error:
            return Refit(params * np.nan, failure=str(error))
        if not np.isfinite(params).all():
            return Refit(params * np.nan, failure="The search for the coefficients failed.")
        lost = tuple(np.flatnonzero(~kept & self.varying).tolist())
        separated = estimate.cone is not None and not estimate.vanished
        edge = estimate.tuning.boundary if estimate.tuning else None
        return Refit(params, lost, "", separated, edge)

    def _design(self, counts: Array) -> tuple[Design, Array]:
        """The training rows, in those columns that they can estimate."""
        present = counts > 0
        data = replace(self.data.take(present), weights=counts[present].astype(float))
        if not np.ptp(data.events):
            raise ValueError("The training rows had only one of the two outcomes.")
        if not self.data.study.survives(present):
            data = replace(data, study=replace(data.study, groups=None))
        design = make_design(data)
        if self.intercept is None:
            kept = np.asarray(data.exog.any(axis=0))
        else:
            kept = (design.deviation > 0) | (np.arange(len(data.names)) == self.intercept)
        order = order_of_dropping(self.intercept, self.penalized)
        kept = kept & estimable_columns(design.problem.triangle, kept & self.free, order)
        if kept.all():
            return design, kept
        if not kept.any():
            raise ValueError("Every column was 0 in the training rows.")
        return make_design(data.with_columns(kept)), kept

    def _columns(self, kept: Array) -> dict[str, int]:
        return {self.data.names[j]: j for j in np.flatnonzero(kept).tolist()}

    def _declare_copies(self, design: Design, counts: Array, seed: tuple[int, int]) -> None:
        """Tell a cross-validation within a resample which subjects are copies of one another.

        The resample has only counts of cells. So each cell's draws are shared out at random among
        its subjects.
        """
        if counts.sum() > _MOST_TRACED:
            raise ValueError('There are too many subjects to trace their copies. Use method="cv".')
        present = counts > 0
        number = self.number[present].round().astype(np.int64)
        cell, ends = np.repeat(np.arange(len(number)), counts[present]), np.cumsum(number)
        drawn = ends[cell] - 1 - np.random.default_rng(seed).integers(number[cell])
        _, first, copies = np.unique(drawn, return_index=True, return_counts=True)
        (cell, copies), alike = np.unique([cell[first], copies], axis=1, return_counts=True)
        outcome = design.data.events[cell].astype(int)
        subjects = holdout.Subjects(design.group[cell], outcome, alike, copies)
        holdout.declare_copies(design.problem, subjects)


def _holds_out(method: Method) -> bool:
    """Whether the method's rule holds some of its own subjects out."""
    return method.name in ("D", "E", "C") and "validation" not in method.options


@dataclass(frozen=True, eq=False)
class _Rescaled(Ridge):
    """A ``prior`` on standardized coefficients, for refits that each have their own standard
    deviations.

    ``ratio`` has each refit's standard deviations over those of the full data.
    """

    prior: Ridge
    ratio: Array

    def log_prior(self, beta: Array, which: Array) -> tuple[Array, Array, Array]:
        ratio = self.ratio[which]
        value, slope, precision = self.prior.log_prior(beta * ratio, which)
        return value, slope * ratio, precision * ratio**2


def _is_simple(estimate: Estimate) -> bool:
    """Whether the method is the mode under a fixed penalty on every slope."""
    design, method, tuning = estimate.design, estimate.method, estimate.tuning
    if not (tuning and tuning.lam and method.is_fixed and not method.is_credible):
        return False
    slopes = np.arange(len(design.problem.names)) != design.problem.intercept
    return design.data.study.weights is None and bool(tuning.penalty.penalized[slopes].all())


def all_at_once(estimate: Estimate, cells: Cells, training: Array) -> list[Refit]:
    """The refit for each row of ``training``, where a fixed penalty makes that simple.

    The others are NaN, and are for a ``Refitter``: all of them unless every slope is penalized, and
    those in which a number may have become constant or two-valued.
    """
    design, method, tuning = estimate.design, estimate.method, estimate.tuning
    problem = design.problem
    params = np.full((len(training), len(problem.names)), np.nan)
    if tuning is None or not _is_simple(estimate):
        return list(map(Refit, params))

    slopes = np.arange(len(problem.names)) != problem.intercept
    x, n = problem.sample.x[cells.pattern], training.sum(axis=1)[:, None]
    share, squares = training / n, x * x
    mean, square = share @ x, share @ squares
    variance, varying = square - mean**2, design.deviation > 0
    events = training @ cells.outcome
    lost = np.zeros(params.shape, dtype=bool)
    if problem.intercept is not None and tuning.penalty.centre is None:
        # The penalty itself gives 0 to an indicator that is constant in the training rows.
        high = (present := 1.0 * (training > 0)) @ (x > 0)
        lost = (design.gap > 0) & ((high == 0) | (high == present.sum(axis=1)[:, None]))
        variance[lost] = 1.0
    simple = (variance[:, varying] > 1e-6).all(axis=1) & (events > 0) & (n[:, 0] > events + 0.5)
    simple &= (n[:, 0] > 1.5) & varying[slopes].all()
    scaled = varying & (method.standardize != "none")
    if method.standardize == "gelman":
        scaled &= design.gap == 0
        x, squares = x[:, scaled], squares[:, scaled]
        mean, square = mean[:, scaled], square[:, scaled]
        cube, fourth = share @ (squares * x), share @ squares**2
        # The determinant of the moments vanishes if, and only if, there are just two values.
        spread = variance[:, scaled] * (fourth - square**2) - (cube - mean * square) ** 2
        simple &= (spread > 1e-9 * square * fourth).all(axis=1)
    if not simple.any():
        return list(map(Refit, params))

    total, n = problem.sample.subjects, n[simple]
    ratio = np.ones((len(n), len(slopes)))
    if scaled.any():
        whole = (design.deviation / design.size)[scaled] ** 2 * total / (total - 1)
        ratio[:, scaled] = np.sqrt(variance[simple][:, scaled] * n / (n - 1) / whole)
    groups = holdout.Subjects(cells.pattern, cells.outcome, cells.number, np.ones(len(x)))
    counts = groups.counts(training[simple], len(problem.sample.x))
    prior = tuning.penalty.objective(tuning.lam, counts)
    objective = _Rescaled(prior.likelihood, prior.lam, prior.shape, prior, ratio)
    found = maximize(objective, np.tile(estimate.working, (len(n), 1)))
    beta = np.where(lost[simple], 0.0, found.beta)
    params[simple] = nan_unless_finite(beta @ problem.basis.T, found.value[:, None])
    return [Refit(b, tuple(np.flatnonzero(k).tolist())) for b, k in zip(params, lost, strict=True)]
