"""From checked rows to a problem: equal rows merged, columns centred and scaled.

The merged rows are sorted, so the order and the grouping of the input leave no trace, not even in
the bootstrap's draws.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._common.messages import check_choice, listing
from ..._numerics.arrays import Array
from ..._numerics.rows.sample import Counts, Sample
from ..._numerics.rows.sets import make_sets
from ..inputs.data import Data
from ..variables.catalog import Variables
from .named_problem import NamedProblem
from .shrinkage import Penalty

STANDARDIZATIONS = {
    "unit": "unit (SD 1)",
    "gelman": "gelman (2 SD; binary: range)",
    "none": "none",
}


@dataclass(frozen=True, eq=False)
class Design:
    """``group`` gives the merged row of each row of the data.

    A working column is (x − ``centre``) / ``size``. ``deviation`` is a column's standard deviation
    with n in the variance, and ``gap`` the distance between its values if it has just two.
    ``sampling`` and ``tilt`` are those of ``Study.fitting_weights``.
    """

    data: Data
    problem: NamedProblem
    group: Array
    centre: Array
    size: Array
    deviation: Array
    gap: Array
    sampling: Array
    tilt: float

    @property
    def variables(self) -> Variables:
        return self.problem.variables

    def without_tilt(self) -> "Design":
        """With the sampling weights as they were given, for a fit that has no penalty."""
        if not self.tilt:
            return self
        plain = make_design(self.data, tilted=False)
        return replace(plain, problem=replace(plain.problem, variables=self.variables))

    def sample(self, exog: Array, events: Array, trials: Array, offset: Array | None) -> Sample:
        """Other rows, in the same working columns."""
        return Sample((exog - self.centre) / self.size, Counts(events, trials), offset)

    def penalty(self, standardize: str | None, unpenalized: Iterable[str] | None = None) -> Penalty:
        check_choice("standardize", standardize, list(STANDARDIZATIONS))
        problem = self.problem
        weight = np.ones(len(problem.names))
        if problem.intercept is not None:
            weight[problem.intercept] = 0.0
        if unpenalized is not None:
            weight[problem.columns(unpenalized, "unpenalized=")] = 0.0
        if standardize == "none":
            return Penalty(problem, problem.basis, weight)
        n = problem.sample.subjects
        if n <= 1 + 1e-9:
            raise ValueError(
                f"The weights add up to {n:g}, too little for a standard deviation. freq_weights "
                "count subjects: scale them to add up to the sample size."
            )
        unit = self.deviation * np.sqrt(n / (n - 1))
        if standardize == "gelman":
            unit = np.where(self.gap > 0, self.gap, 2 * unit)
        return Penalty(problem, np.diag(np.where(unit > 0, unit / self.size, 1.0)), weight)


def make_design(data: Data, tilted: bool = True) -> Design:
    if data.study.sets is not None:
        _require_discordance(data)
    exog = data.exog
    p = exog.shape[1]
    low, high, distinct = np.empty((3, p))
    for j in range(p):
        ranked = np.sort(exog[:, j])
        low[j], high[j] = ranked[0], ranked[-1]
        distinct[j] = 1 + np.count_nonzero(ranked[1:] != ranked[:-1])
    first, group = _merge(data, distinct)
    counts = data.by_outcome
    sampling, tilt = data.study.fitting_weights(exog, counts, tilted)
    others, events = (np.bincount(group, side) for side in counts * sampling)
    trials = events + others

    # Values that differ only by rounding error are one value.
    extent = np.maximum(np.abs(low), np.abs(high))
    constant = high - low <= 1e-15 * extent
    candidates = np.flatnonzero(constant & (extent > 0))
    named = [j for j in candidates if data.names[j] in ("Intercept", "const")]
    intercept = int([*named, *candidates][0]) if len(candidates) else None

    xt = np.empty((p, len(first)))
    for j in range(p):
        xt[j] = exog[:, j].take(first)
    share = trials / trials.sum()
    mean = np.where(constant, low, xt @ share)
    width = np.where(constant, np.inf, high - low)
    xt -= mean[:, None]
    xt /= width[:, None]
    relative = np.sqrt([(row * row) @ share for row in xt])
    deviation = relative * np.where(constant, 0.0, width)
    if data.study.sets is not None:
        centre, size = mean.copy(), deviation.copy()
    elif intercept is None:
        centre, size = np.zeros(p), np.hypot(mean, deviation)
    else:
        centre, size = mean.copy(), deviation.copy()
        centre[intercept], size[intercept] = 0.0, mean[intercept]
    size[size == 0] = 1.0
    xt *= (np.where(constant, 0.0, width) / size)[:, None]
    xt += ((mean - centre) / size)[:, None]
    basis = np.diag(1 / size)
    if intercept is not None:
        basis[intercept] -= centre / size / size[intercept]

    offset = None if data.offset is None else data.offset[first]
    if tilt:
        offset = (np.zeros(len(first)) if offset is None else offset) - tilt
    sample = Sample(xt.T, Counts(events, trials), offset)
    if data.study.sets is not None:
        sample, group = make_sets(xt.T, offset, group, data.study.sets, data.events)
    problem = NamedProblem(sample, basis, intercept, Variables(data))
    gap = np.where((distinct == 2) & ~constant, high - low, 0.0)
    return Design(data, problem, group, centre, size, deviation, gap, sampling, tilt)


def _merge(data: Data, distinct: Array) -> tuple[Array, Array]:
    """One representative of each set of equal rows, in sorted order, and each row's set."""
    # The most varied column sorts first: often it alone decides, whatever the terms' order.
    keys = [data.exog[:, j] for j in np.argsort(-distinct, kind="stable")]
    if data.offset is not None:
        keys.append(data.offset)
    n = len(keys[0])
    new = np.ones(n, dtype=bool)
    if distinct.max() == n:
        order = np.argsort(keys[0])
    else:
        order = np.lexsort(keys[::-1])
        new[1:] = False
        for key in keys:
            ranked = key[order]
            new[1:] |= ranked[1:] != ranked[:-1]
    group = np.empty(n, dtype=np.intp)
    group[order] = np.cumsum(new) - 1
    return order[new], group


def _require_discordance(data: Data) -> None:
    if not data.names:
        raise ValueError(
            "A model of matched sets has no intercept, so this one is empty. Add a term."
        )
    if len(constant := np.flatnonzero(~data.study.discordant(data.exog).any(axis=0))):
        terms = [term for term, own in data.terms.items() if own and set(own) <= set(constant)]
        named = terms or [data.names[constant[0]]]
        verb, it = ("is", "it") if len(named) == 1 else ("are", "them")
        remedy = f"Remove {it}, or merge that level with another. The model needs no intercept."
        if terms and data.coder:
            pairs = [codes for codes in data.coder.formula.terms if len(codes) == 2]
            met = [
                (a, b)
                for pair in pairs
                for a, b in (pair, pair[::-1])
                if b in terms and a not in terms
            ]
            other, own = met[0] if met else ("exposure", terms[0])
            remedy = (
                f"Remove {it}. To keep an interaction write '{other} + {other}:{own}', and not "
                f"'{other} * {own}'."
            )
        raise ValueError(
            f"{listing(named)} {verb} constant within every matched set, so the data can estimate "
            f"no effect of {it}. {remedy}"
        )
