"""A model's numbers in the form that the solver and the tuning rules take."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._messages import listing, suggest
from .arrays import Array, diagonal, null_space, solve, triangle
from .firth import Firth
from .likelihood import Ridge, add_precision, loglikelihood
from .mixture import Fits, fit
from .newton import Maximum, maximize
from .restarts import higher_far_out
from .sample import Counts, Sample
from .separation import Cone, find_cone


@dataclass(frozen=True, eq=False)
class Problem:
    """A sample whose columns are centred and of unit size, whatever scale is penalized.

    ``basis`` maps coefficients of these working columns to the data's own scale. ``terms`` gives
    the columns of each formula term, and ``aliases`` those of other names that users may type.
    ``hint`` may say why columns are redundant. ``memo`` lets fits of one model share results.
    """

    sample: Sample
    basis: Array
    intercept: int | None
    names: tuple[str, ...]
    terms: dict[str, list[int]]
    aliases: dict[str, list[int]]
    hint: Callable[[], str] = str
    memo: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def start(self) -> Array:
        """The model with no effects, as a single row."""
        beta = np.zeros((1, len(self.names)))
        if self.intercept is not None:
            sample = self.sample
            events = sample.counts.events.sum()
            beta[0, self.intercept] = np.log((events + 0.5) / (sample.subjects - events + 0.5))
            if sample.offset is not None:
                beta[0, self.intercept] -= sample.counts.trials @ sample.offset / sample.subjects
        return beta

    @cached_property
    def triangle(self) -> Array:
        """R, where R'R is the mean of the distinct rows' outer products."""
        return triangle(self.sample.x) / np.sqrt(len(self.sample.x))

    def dependent(self, columns: Array | None = None) -> list[str]:
        """The names of those among ``columns`` that take part in a linear dependence."""
        index = np.arange(len(self.names)) if columns is None else np.flatnonzero(columns)
        null = null_space(self.triangle[:, index]) if len(index) else np.zeros((0, 0))
        return [self.names[j] for j in index[np.linalg.norm(null, axis=1) > 1e-6]]

    def require_full_rank(self, method: str, columns: Array | None = None) -> None:
        if dependent := self.dependent(columns):
            m, p = self.sample.x.shape
            cause = "is constant" if len(dependent) == 1 else "are constant or collinear"
            few = f" There are {p} columns for {m} different rows." if m < p else ""
            raise ValueError(
                f"{method} needs linearly independent columns, but {listing(dependent, 12)} "
                f"{cause}.{few}{self.hint()} Remove the redundant terms, or penalize them with "
                'lam=, prior_or= or tuning="D".'
            )

    def columns(self, terms: Iterable[object], option: str) -> list[int]:
        """The positions of some coefficients; a formula term stands for all of its own."""
        found: list[int] = []
        for term in terms:
            if term in self.names:
                found.append(self.names.index(str(term)))
            elif isinstance(term, str) and term in self.terms:
                found.extend(self.terms[term])
            elif (plain := re.sub(r"`|Q\(['\"](.*?)['\"]\)", r"\1", str(term))) in self.aliases:
                found.extend(self.aliases[plain])
            else:
                known = dict.fromkeys([*self.terms, *self.names, *self.aliases])
                raise ValueError(
                    f"{option} names {term!r}, which is not in the model. {suggest(term, known)}"
                )
        return list(dict.fromkeys(found))

    @cached_property
    def cone(self) -> Cone:
        return find_cone(self.sample)

    @cached_property
    def whitening(self) -> Array:
        """Maps coefficients of orthonormal columns to working coefficients; needs full rank."""
        return np.linalg.inv(self.triangle)

    @cached_property
    def white(self) -> Sample:
        """The sample in orthonormal columns, where Firth's fit, the same in any basis, is best."""
        return replace(self.sample, x=(self.whitening.T @ self.sample.x.T).T)

    @cached_property
    def outliers(self) -> dict[str, Array]:
        """For each column with influential outlying values, row weights that tame them."""
        x, found = self.sample.x, {}
        some = x[:: 1 + len(x) // 2000]
        centre = np.median(some, axis=0)
        deviation = np.sort(np.abs(some - centre), axis=0)
        # The median of the deviations that are not 0, since many values may be equal.
        middle = (len(some) + np.count_nonzero(deviation < 1e-12, axis=0) - 1) // 2
        typical = np.take_along_axis(deviation, middle[None], axis=0)[0]
        reach = np.maximum(x.max(axis=0) - centre, centre - x.min(axis=0))
        far = (reach > 15 * typical) & (typical > 1e-12) & (reach**2 > 0.02 * self.sample.subjects)
        for j in np.flatnonzero(far):
            distance = np.abs(x[:, j] - centre[j]) / typical[j]
            found[self.names[j]] = np.where(distance > 10, 1e-4 / (1 + distance**2), 1.0)
        return found

    @cached_property
    def firth_objective(self) -> Firth:
        each = list(self.outliers.values())
        tamings = [*each[:4], np.min(each, axis=0)] if len(each) > 1 else each
        return Firth(self.white, self.white.counts, tamings=tuple(tamings))

    @cached_property
    def near_firth(self) -> Maximum:
        """A local maximum of Firth's objective in the orthonormal columns."""
        return maximize(self.firth_objective, self.start @ self.triangle.T)

    @cached_property
    def firth(self) -> Fits:
        """The highest one."""
        fits = fit(self.firth_objective, self.near_firth.beta, exact=self.near_firth.exact)
        start = higher_far_out(self.firth_objective, fits.maximum)
        return fits if start is None else fit(self.firth_objective, start, exact=True)

    def advice(self) -> str:
        """What to try when a search has failed."""
        if self.outliers:
            return f"Check the outlying values of {listing(self.outliers)}, or take logarithms."
        return "Remove columns that nearly repeat others, or use a stronger penalty."

    def to_working(self, params: Array) -> Array:
        """Coefficients on the data's own scale, as working coefficients."""
        beta = params / diagonal(self.basis)
        if self.intercept is not None:
            i = self.intercept
            beta[i] = 0.0
            beta[i] = (params[i] - self.basis[i] @ beta) / self.basis[i, i]
        return beta


@dataclass(frozen=True, eq=False)
class Penalty:
    """Which coefficients a ridge penalty shrinks, and on what scale.

    ``scale`` maps working coefficients to the standardized ones, and ``weight`` multiplies λ.
    """

    problem: Problem
    scale: Array
    weight: Array

    @property
    def penalized(self) -> Array:
        return self.weight > 0

    @cached_property
    def shape(self) -> Array:
        """The diagonal penalty on working coefficients at λ = 1."""
        return self.weight * diagonal(self.scale) ** 2

    def objective(self, lam: Array | float, counts: Counts | None = None) -> Ridge:
        sample = self.problem.sample
        return Ridge(sample, counts or sample.counts, np.atleast_1d(lam), self.shape)

    def fits(self, lam: Array | float, start: Array | None = None) -> Fits:
        objective = self.objective(lam)
        start = self.problem.start if start is None else start
        return fit(objective, np.repeat(start, len(objective.lam), axis=0))

    def degrees(self, fits: Fits, edf: str) -> tuple[Array, Array]:
        """Each fit's unpenalized log-likelihood, and tr(S) or tr(S²) for S = H(H + λP)⁻¹."""
        assert isinstance(fits.objective, Ridge)
        value, _, curvature = loglikelihood(self.problem.sample, fits.maximum.beta)
        precision = fits.objective.lam[:, None] * self.shape
        add_precision(curvature, precision)
        identity = np.eye(len(self.shape))
        smoother = identity - solve(curvature, precision[:, :, None] * identity)
        return value, diagonal(smoother if edf == "trace" else smoother @ smoother).sum(axis=1)
