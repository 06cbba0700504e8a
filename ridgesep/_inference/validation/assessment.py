"""Turns a model's refits, or its predictions for other subjects, into the numbers that a validation
reports.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from ..._common.memory import require_room
from ..._design.inputs.data import Data
from ..._design.problems.design import make_design
from ..._numerics import progress
from ..._numerics.arrays import Array
from ..fit.estimate import Estimate
from .absent_levels import fill_absent_levels
from .performance import Unseen, accuracy, concordant, measures
from .refits import Refit, coefficients
from .resampling import Cells, Plan, Round, make_cells


@dataclass(frozen=True, eq=False)
class Assessment:
    """``data`` and ``cells`` are the subjects judged on, and ``risk`` each cell's held-out risk.

    ``each`` has the validated measures by repeat or resample. Other subjects have no ``plan``, and
    have ``limits``. ``unpaired`` counts the folds that held only one outcome.
    """

    params: Array
    data: Data
    cells: Cells
    apparent: Array
    each: Array
    risk: Array
    plan: Plan | None = None
    refits: list[Refit] = field(default_factory=list)
    limits: Array | None = None
    unpaired: int = 0

    @property
    def validated(self) -> Array:
        """The mean of the finite values; without any, the infinity on which all agree, or NaN."""
        return np.array(
            [
                column[finite].mean()
                if (finite := np.isfinite(column)).any()
                else (column[0] if (column == column[0]).all() else np.nan)
                for column in self.each.T
            ]
        )

    @property
    def mc_error(self) -> Array:
        if self.plan is None or self.plan.seed is None:
            return np.zeros(len(self.apparent))
        finite = (column[np.isfinite(column)] for column in self.each.T)
        return np.array([np.sqrt(v.var(ddof=1) / len(v)) if len(v) > 1 else np.nan for v in finite])


def predictors(params: Array, data: Data, rows: Array) -> Array:
    """The linear predictors of some rows, for each row of ``params``."""
    return params @ data.exog[rows].T + (0.0 if data.offset is None else data.offset[rows])


def _apparent(estimate: Estimate, cells: Cells) -> Array:
    eta = predictors(coefficients(estimate)[None], estimate.design.data, cells.first)
    return measures(eta, cells.outcome, cells.weight[None])[0]


def internal(estimate: Estimate, cells: Cells, plan: Plan, refits: list[Refit]) -> Assessment:
    data, apparent, y = estimate.design.data, _apparent(estimate, cells), cells.outcome
    each, unpaired, (total, seen) = [], 0, np.zeros((2, len(y)))
    refits = fill_absent_levels(estimate, cells, plan, refits)
    remaining = iter(refits)
    for whole in plan.rounds():
        right, pairs, unseen = 0.0, 0.0, []
        for eta, (training, held) in _predicted(data, cells, whole, remaining):
            total += (held * expit(eta)).sum(axis=0)
            seen += held.sum(axis=0)
            if plan.kind == "bootstrap":
                own = measures(eta, y, training * cells.sampling)
                original = measures(eta, y, np.tile(cells.weight, (len(eta), 1)))
                with np.errstate(invalid="ignore"):
                    corrected = apparent - (own - original)
                each.append(np.where(np.isfinite(corrected), corrected, np.nan))
                continue
            weight, (fold, cell) = held * cells.sampling, np.nonzero(held)
            ordered, possible = concordant(eta, y, weight)
            unpaired += int((possible == 0).sum())
            right, pairs = right + ordered.sum(), pairs + possible.sum()
            unseen.append((eta[fold, cell], y[cell], weight[fold, cell]))
        if pairs:
            eta, outcome, weight = map(np.concatenate, zip(*unseen, strict=True))
            each.append(np.append(right / pairs, accuracy(eta[None], outcome, weight[None]))[None])
    if not each:
        reason = next((r.failure for r in refits if r.failure), "No fold had both outcomes.")
        raise ValueError(f"No refit could be fitted and judged. {reason}")
    values = np.concatenate(each)
    # A model that gives everyone one risk has no slope, though the folds' intercepts differ.
    values[:, np.isnan(apparent)] = np.nan
    risk = total / np.where(seen > 0, seen, np.nan)
    params, data = coefficients(estimate), replace(data, coder=None)
    return Assessment(params, data, cells, apparent, values, risk, plan, refits, None, unpaired)


def _predicted(
    data: Data, cells: Cells, whole: Round, remaining: Iterator[Refit]
) -> Iterator[tuple[Array, Round]]:
    """A round's linear predictors and counts, in parts, without the refits that failed."""
    for training, held in whole.parts():
        progress.advance()
        params = np.array([next(remaining).params for _ in held])
        if (sound := ~np.isnan(params[:, 0])).any():
            yield predictors(params[sound], data, cells.first), Round(training[sound], held[sound])


def external(estimate: Estimate, data: Data) -> Assessment:
    require_room(1, data.exog.shape, "validate(data=)", "Give a sample of the subjects.")
    design, cells = estimate.design, make_cells(data, make_design(data).group)
    params = coefficients(estimate)
    eta = predictors(params[None], data, cells.first)
    values = measures(eta, cells.outcome, cells.weight[None])
    limits = Unseen(cells, eta[0], data.family).limits(values[0], not data.study.is_survey)
    apparent = _apparent(estimate, make_cells(design.data, design.group))
    return Assessment(params, data, cells, apparent, values, expit(eta[0]), limits=limits)
