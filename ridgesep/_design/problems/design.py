"""From checked rows to a problem: equal rows merged, columns centred and scaled.

The merged rows are sorted, so the order and the grouping of the input leave no trace, not even in
the bootstrap's draws.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._common.messages import check_choice
from ..._numerics.arrays import Array
from ..._numerics.rows.sample import Counts, Sample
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
    """A model's ``data``, the ``problem`` that is made of them, and the link between the two.

    ``group`` gives, for each row of the data, its row in the problem's sample. A working column is
    (x − ``centre``) / ``size``. ``deviation`` is a column's standard deviation, with n in the
    denominator. ``gap`` is the distance between its values if it has just two, and otherwise 0.
    ``sampling`` and ``tilt`` are explained in ``Study.fitting_weights``. ``shift`` is a
    constant that the family has moved from the sample's trials into its offset.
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
    shift: float

    @property
    def variables(self) -> Variables:
        return self.problem.variables

    def without_tilt(self) -> "Design":
        """With the sampling weights as they were given, for a fit that has no penalty."""
        if not self.tilt:
            return self
        plain = make_design(self.data, tilted=False)
        return replace(plain, problem=replace(plain.problem, variables=self.variables))

    def predictor(self, working: Array) -> Array:
        """The linear predictor of each row of the data, at some working coefficients."""
        return self.problem.sample.predictor(working[None])[0, self.group] + self.tilt - self.shift

    def sample(self, exog: Array, events: Array, trials: Array, offset: Array | None) -> Sample:
        """Other rows, in the same working columns."""
        return Sample((exog - self.centre) / self.size, Counts(events, trials), offset)

    def penalty(self, standardize: str | None, unpenalized: Iterable[str] | None = None) -> Penalty:
        """The ridge penalty at λ = 1, on the chosen scale. The intercept is never penalized."""
        check_choice("standardize", standardize, list(STANDARDIZATIONS))
        problem = self.problem
        weight = np.ones(len(problem.names))
        if problem.intercept is not None:
            weight[problem.intercept] = 0.0
        if unpenalized is not None:
            weight[problem.columns(unpenalized, "unpenalized=")] = 0.0
        if standardize == "none":
            return Penalty(problem, problem.basis, weight)
        unit = self.deviation
        # A standard deviation over person-time has no sample size to correct for.
        if self.data.family.counts_subjects:
            n = problem.sample.subjects
            if n <= 1 + 1e-9:
                raise ValueError(
                    f"The weights add up to {n:g}, too little for a standard deviation. "
                    "freq_weights count subjects: scale them to add up to the sample size."
                )
            unit = unit * np.sqrt(n / (n - 1))
        if standardize == "gelman":
            unit = np.where(self.gap > 0, self.gap, 2 * unit)
        return Penalty(problem, np.diag(np.where(unit > 0, unit / self.size, 1.0)), weight)


def make_design(data: Data, tilted: bool = True) -> Design:
    family, exog = data.family, data.exog
    family.check_columns(data)
    p = exog.shape[1]
    low, high, distinct = np.empty((3, p))
    for j in range(p):
        ranked = np.sort(exog[:, j])
        low[j], high[j] = ranked[0], ranked[-1]
        distinct[j] = 1 + np.count_nonzero(ranked[1:] != ranked[:-1])
    first, group = _merge(data, distinct)
    counts, sampling, tilt, shift = family.merge(data, group, tilted)

    # Values that differ only by rounding error are one value.
    extent = np.maximum(np.abs(low), np.abs(high))
    constant = high - low <= 1e-15 * extent
    candidates = np.flatnonzero(constant & (extent > 0))
    named = [j for j in candidates if data.names[j] in ("Intercept", "const")]
    intercept = int([*named, *candidates][0]) if len(candidates) else None

    xt = np.empty((p, len(first)))
    for j in range(p):
        xt[j] = exog[:, j].take(first)
    share = counts.trials / counts.trials.sum()
    mean = np.where(constant, low, xt @ share)
    width = np.where(constant, np.inf, high - low)
    xt -= mean[:, None]
    xt /= width[:, None]
    relative = np.sqrt([(row * row) @ share for row in xt])
    deviation = relative * np.where(constant, 0.0, width)
    if not family.has_intercept:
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
    if tilt or shift:
        offset = (np.zeros(len(first)) if offset is None else offset) + shift - tilt
    sample, group = family.sample(data, Sample(xt.T, counts, offset), group)
    problem = NamedProblem(sample, basis, intercept, family, Variables(data))
    gap = np.where((distinct == 2) & ~constant, high - low, 0.0)
    return Design(data, problem, group, centre, size, deviation, gap, sampling, tilt, shift)


def _merge(data: Data, distinct: Array) -> tuple[Array, Array]:
    """Number the distinct rows of the design and the offset, in sorted order.

    Returns the position of one example of each, and each row's number. ``distinct`` counts each
    column's different values.
    """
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
