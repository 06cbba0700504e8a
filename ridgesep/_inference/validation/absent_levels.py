"""What a refit predicts for a level of a factor that its training rows lack.

A refit without one site says nothing about that site. If the site's column simply gets 0, the site
is treated as whichever one the coding makes the reference, and the validation depends on an
arbitrary choice. Here it gets the unweighted mean of the other sites' log odds, at the same values
of the other variables.

The coefficients can move in some directions without changing what the refit has learnt. We split
the linear predictor into main effects and interactions that sum to zero over each factor's levels,
as in an analysis of variance. These parts are the same for every coding. We then use the free
directions to make each part as small as possible, the highest interactions first. That gives an
absent level the others' mean. It also settles an empty cell: a site with only one arm in the
training rows keeps its own level of risk, and gets the others' mean effect of treatment.

The result is again a vector of coefficients, so the rest of a validation needs no special case.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg

from ..._numerics import progress
from ..._numerics.arrays import Array, null_space
from ..fit.estimate import Estimate
from .factor_values import FactorValues, read_factors
from .refits import Refit
from .resampling import Cells, Plan

# Directions have length 1 and contrasts are of order 1, so anything less is rounding error.
_TINY = 1e-8

# A main effect or an interaction, named by the positions of its factors in the formula.
Effect = tuple[int, ...]


def fill_absent_levels(
    estimate: Estimate, cells: Cells, plan: Plan, refits: list[Refit]
) -> list[Refit]:
    """The refits, with the others' mean for whatever their rows could not say about a factor."""
    factors = read_factors(estimate.design.data)
    if not factors:
        return refits
    filler = _Filler(estimate, cells, factors)
    training = (counts for whole in plan.rounds() for counts in whole.training)
    return [
        refit if refit.failure else filler.fill(refit, counts > 0)
        for refit, counts in zip(refits, training, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class _Block:
    """Some ``columns`` of the design: all products of the columns of some factors' ``codings``.

    A factor's coding has a row for each level. That of a number is an identity matrix.
    """

    columns: Array
    codings: dict[int, Array]
    categorical: tuple[int, ...]

    @property
    def numeric(self) -> Effect:
        return tuple(sorted(set(self.codings) - set(self.categorical)))

    def sources(self) -> dict[int, Array]:
        """For each factor, the column of its coding that each product uses."""
        widths = [coding.shape[1] for coding in self.codings.values()]
        if not widths:
            return {}
        # In patsy's order the first factor changes fastest.
        used = np.unravel_index(np.arange(np.prod(widths)), widths, order="F")
        return dict(zip(self.codings, used, strict=True))

    def effects(self) -> Iterator[tuple[Effect, Array]]:
        """What each product adds to each effect, with a row for each combination of levels."""
        sources = self.sources()
        for count in range(len(self.categorical) + 1):
            for varying in combinations(self.categorical, count):
                table = np.ones((1, 1))
                for k in sorted(self.codings):
                    coding = self.codings[k][:, sources[k]]
                    if k in varying:
                        coding = coding - coding.mean(axis=0)
                    elif k in self.categorical:
                        coding = coding.mean(axis=0, keepdims=True)
                    table = (table[:, None] * coding).reshape(-1, coding.shape[1])
                yield tuple(sorted(varying + self.numeric)), table


def _blocks(info: Any, factors: Sequence[FactorValues]) -> Iterator[_Block]:
    """From patsy's description of the design."""
    position = {factor.code: k for k, factor in enumerate(factors)}
    start = 0
    for subterms in info.term_codings.values():
        for subterm in subterms:
            codings, categorical = {}, []
            for factor in subterm.factors:
                k = position[factor.code]
                if factor in subterm.contrast_matrices:
                    codings[k] = subterm.contrast_matrices[factor].matrix
                    categorical.append(k)
                else:
                    codings[k] = np.eye(info.factor_infos[factor].num_columns)
            yield _Block(start + np.arange(subterm.num_columns), codings, tuple(categorical))
            start += subterm.num_columns


class _Filler:
    """Fills in the refits of one model. It works on coefficients multiplied by ``unit``."""

    def __init__(self, estimate: Estimate, cells: Cells, factors: Sequence[FactorValues]) -> None:
        self.design, self.cells, self.factors = estimate.design, cells, factors
        data, tuning = self.design.data, estimate.tuning
        assert data.coder is not None
        self.blocks = list(_blocks(data.coder.info, factors))
        self.levels = {
            k: factor.values[cells.first] for k, factor in enumerate(factors) if factor.levels
        }
        self.observed = {k: np.unique(levels) for k, levels in self.levels.items()}
        self.unpenalized = np.ones(len(data.names), dtype=bool)
        if tuning is not None:
            self.unpenalized = tuning.penalty.free(tuning.lam)
        self.of_a_factor = np.zeros(len(data.names), dtype=bool)
        for block in self.blocks:
            self.of_a_factor[block.columns] = bool(block.categorical)

    @cached_property
    def unit(self) -> Array:
        """One size for all the columns that hold the same numbers, so that units do not matter."""
        exog = self.design.data.exog
        sizes = np.maximum(exog.max(axis=0), -exog.min(axis=0))
        unit = np.ones(len(sizes))
        for numeric in {block.numeric for block in self.blocks}:
            own = np.concatenate([b.columns for b in self.blocks if b.numeric == numeric])
            unit[own] = sizes[own].max() or 1.0
        return unit

    @cached_property
    def effects(self) -> dict[Effect, Array]:
        """The matrix that takes the coefficients to each effect, in the order of settling them.

        Among effects of one degree, numbers and later factors come first. So of two collinear
        terms the later one is given up, as it is in a refit.
        """
        found: dict[Effect, Array] = {}
        for block in self.blocks:
            for effect, table in block.effects():
                if effect not in found:
                    found[effect] = np.zeros((len(table), len(self.unit)))
                found[effect][:, block.columns] = table
        order = sorted(found, key=lambda effect: (len(effect), effect[::-1]), reverse=True)
        return {effect: found[effect] for effect in order}

    @cached_property
    def level_directions(self) -> dict[tuple[int, int], list[Array]]:
        """By factor and level, the moves of the coefficients that change that level alone."""
        whole = np.vstack(list(self.effects.values()))
        owners, targets = [], []
        for block in self.blocks:
            for k in block.categorical:
                codings = block.codings | {k: np.eye(len(self.factors[k].levels))}
                indicators = _Block(block.columns, codings, block.categorical)
                tables, levels = dict(indicators.effects()), indicators.sources()[k]
                parts = [
                    tables.get(effect, np.zeros((len(matrix), len(levels))))
                    for effect, matrix in self.effects.items()
                ]
                targets.append(np.vstack(parts))
                owners += [(k, int(level)) for level in levels]
        target = np.hstack(targets)
        moves = linalg.lstsq(whole, target, cond=1e-12, lapack_driver="gelsy")[0]
        # A contrast with few columns, such as a linear trend, cannot move one level alone.
        possible = np.abs(whole @ moves - target).max(axis=0) < _TINY
        found: dict[tuple[int, int], list[Array]] = {}
        for j in np.flatnonzero(possible):
            found.setdefault(owners[j], []).append(moves[:, j].copy())
        return found

    def fill(self, refit: Refit, present: Array) -> Refit:
        """``present`` marks the cells that the refit was trained on."""
        moves, lacking = [], []
        for k, levels in self.levels.items():
            counts = np.bincount(levels[present], minlength=len(self.factors[k].levels))
            if counts[self.observed[k]].all():
                continue
            absent = np.flatnonzero(counts == 0).tolist()
            own = [move for level in absent for move in self.level_directions.get((k, level), [])]
            if own:
                moves += own
                lacking.append(self.factors[k].name)
        lost_unpenalized = self.unpenalized[list(refit.lost)].any()
        if not moves and not lost_unpenalized:
            return refit

        progress.advance()
        directions = self._basis(moves)
        by_level = directions.shape[1]
        explained = self.unpenalized.all() and by_level == len(refit.lost)
        if lost_unpenalized and not explained:
            directions = self._basis([*moves, *self._inestimable(present)])
        scaled, settled = self._smallest_effects(refit.params * self.unit, directions)
        if not settled:
            return refit
        filled = self.of_a_factor & (np.abs(directions) > _TINY).any(axis=1)
        lost = tuple(j for j in refit.lost if not filled[j] and abs(scaled[j]) < _TINY)
        return refit._replace(
            params=scaled / self.unit,
            lost=lost,
            lacking=tuple(dict.fromkeys(lacking)),
            incomplete=settled > by_level,
        )

    def _basis(self, moves: Sequence[Array]) -> Array:
        """Orthonormal columns that span the moves."""
        if not moves:
            return np.zeros((len(self.unit), 0))
        matrix = np.column_stack(moves)
        return linalg.orth(matrix / np.linalg.norm(matrix, axis=0), _TINY)

    def _inestimable(self, present: Array) -> Array:
        """As rows, the moves that change neither the training rows' risks nor the penalty."""
        problem = self.design.problem
        rows = problem.sample.x[np.unique(self.cells.pattern[present])][:, self.unpenalized]
        null = null_space(rows)
        return (problem.basis[:, self.unpenalized] @ null).T * self.unit

    def _smallest_effects(self, scaled: Array, directions: Array) -> tuple[Array, int]:
        """Move along the directions to make each effect in turn as small as it can be.

        Returns the coefficients, and how many of the directions were settled by a factor.
        """
        settled = 0
        for effect, matrix in self.effects.items():
            has_factor = any(k in self.levels for k in effect)
            # The columns of a spline are given up one at a time, from the last.
            for part in [matrix] if has_factor else matrix[::-1, None]:
                if not directions.size:
                    return scaled, settled
                change = part @ directions
                if np.abs(change).max() < _TINY:
                    continue
                wide = change.shape[0] < change.shape[1]
                left, sizes, right = np.linalg.svd(change, full_matrices=wide)
                rank = int((sizes > _TINY).sum())
                step = right[:rank].T @ (left[:, :rank].T @ (part @ scaled) / sizes[:rank])
                scaled = scaled - directions @ step
                directions = directions @ right[rank:].T
                if has_factor:
                    settled += rank
        return scaled, settled
