"""Estimates, limits and p-values of linear combinations, for one fit or for pooled ones.

This is the only caller of the profile search. It remembers what was computed, sets the limits that
separation makes infinite, and warns by name of any search that failed.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from scipy.special import chdtri, fdtrc

from .._messages import check_alpha, listing
from .._numerics import profile
from .._numerics.arrays import Array, dot
from .._numerics.mode import modes
from .._warnings import ConvergenceWarning, RidgesepWarning, warn
from .estimate import Estimate

_REMEMBERED = 20_000
# A risk within exp(-25) of 0 or 1 is on that bound.
_AT_THE_BOUND = 25.0
_SMALLEST_P = 1e-300


class Profiler:
    """Contrasts are rows on the data's own scale; a middle axis may run over the data sets.

    A "spread" is as in ``_numerics.profile``. Every search runs inside ``watch()``, which may show
    its progress.
    """

    def __init__(
        self,
        estimates: Sequence[Estimate],
        watch: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        self.estimates, self.watch = estimates, watch
        self.mixtures = [estimate.mixture for estimate in estimates]
        self.failed = not all(estimate.converged for estimate in estimates)
        # Pooling refuses fits with missing estimates, so the first fit speaks for all in that.
        self._first = estimates[0]
        self._known: dict[tuple[Any, ...], tuple[float, float]] = {}

    @property
    def by_mode(self) -> bool:
        return self._first.tuning is not None and self._first.tuning.estimate == "mode"

    def absent(self, contrasts: Array) -> Array:
        return self._first.open(contrasts)

    def fitted(self, contrasts: Array) -> Array:
        """The values at the fit: ±inf or NaN where an unpenalized contrast has no estimate."""
        params = np.array([estimate.params for estimate in self.estimates])
        values = (
            dot(contrasts, params).mean(axis=1)
            if contrasts.ndim == 3
            else contrasts @ params.mean(axis=0)
        )
        rows = np.flatnonzero(self.absent(contrasts) & (not self._first.vanished))
        if len(rows):
            distinct, back = np.unique(contrasts[rows], axis=0, return_inverse=True)
            up, down = self._first.unbounded(distinct), self._first.unbounded(-distinct)
            values[rows] = np.where(up == down, np.nan, np.where(up, np.inf, -np.inf))[back.ravel()]
        return values

    def points(self, contrasts: Array, labels: Sequence[Any]) -> Array:
        """The point estimates that were asked for."""
        values = self.fitted(contrasts)
        if self.by_mode:
            rows = np.flatnonzero(~self.absent(contrasts))
            values[rows] = self.modes(contrasts[rows], [labels[k] for k in rows.tolist()])[0]
        return values

    def modes(self, contrasts: Array, labels: Sequence[Any]) -> tuple[Array, Array]:
        keys = [("mode", 0.0, row.tobytes()) for row in contrasts]
        return self._recall("mode", keys, labels, lambda k: modes(self.mixtures, contrasts[k]))

    def limits(self, contrasts: Array, labels: Sequence[Any], alpha: float) -> tuple[Array, Array]:
        """The limits and their spreads, each with columns lower and upper."""
        _check_level(alpha)
        both = np.vstack([-contrasts, contrasts]) + 0.0

        def compute(rows: Array) -> tuple[Array, Array]:
            infinite = self._first.unbounded(both[rows])
            value, spread = np.where(infinite, np.inf, 0.0), np.zeros(len(rows))
            todo = ~infinite & both[rows].reshape(len(rows), -1).any(axis=1)
            value[todo], spread[todo] = profile.limits(self.mixtures, both[rows[todo]], alpha)
            return value, spread

        keys = [("limit", alpha, row.tobytes()) for row in both]
        value, spread = self._recall("confidence limit", keys, [*labels, *labels], compute)
        return value.reshape(2, -1).T * [-1, 1], spread.reshape(2, -1).T

    def tails(self, contrasts: Array, labels: Sequence[Any], level: Array) -> tuple[Array, Array]:
        """As ``_numerics.profile.tails``."""

        def compute(rows: Array) -> tuple[Array, Array]:
            return profile.tails(self.mixtures, contrasts[rows], level[rows])

        keys = [("tail", z, row.tobytes()) for z, row in zip(level, contrasts, strict=True)]
        return self._recall("profile (p-value)", keys, labels, compute)

    def pvalues(self, contrasts: Array, labels: Sequence[Any], level: Array) -> Array:
        return np.minimum(2 * np.abs(self.tails(contrasts, labels, level)[0]), 1.0)

    def table(self, contrasts: Array, labels: Sequence[Any], alpha: float, level: Array) -> Array:
        """Estimate, lower limit, upper limit and p-value of each contrast less its ``level``."""
        check_alpha(alpha)
        with self.watch():
            coef = np.where(self.absent(contrasts), np.nan, self.points(contrasts, labels))
            limits = self.limits(contrasts, labels, alpha)[0] - level[:, None]
            return np.column_stack([coef - level, limits, self.pvalues(contrasts, labels, level)])

    def curved_limits(
        self, functions: Array, names: list[str], labels: list[str], alpha: float, opened: Array
    ) -> Array:
        """The limits of ``LogRatio`` functions, known by ``names``. ``opened`` have no estimate."""
        _check_level(alpha)
        both, doubtful = np.vstack([-functions, functions]), np.tile(opened, 2)

        def compute(rows: Array) -> tuple[Array, Array]:
            value, spread = np.full(len(rows), np.inf), np.zeros(len(rows))
            todo = ~doubtful[rows]
            if not todo.all():
                level = np.full((~todo).sum(), _AT_THE_BOUND)
                tail = profile.tails([self._first.limiting], both[rows[~todo]], level)[0]
                todo[~todo] = ~((tail < -alpha / 2) | ~np.signbit(tail) & np.isfinite(tail))
            value[todo], spread[todo] = profile.limits(self.mixtures, both[rows[todo]], alpha)
            return value, spread

        keys = [("curved limit", alpha, side + name) for side in "-+" for name in names]
        return self._recall("confidence limit", keys, labels * 2, compute)[0].reshape(2, -1).T * [
            -1,
            1,
        ]

    def curved_pvalues(self, functions: Array, names: list[str], labels: list[str]) -> Array:
        def compute(rows: Array) -> tuple[Array, Array]:
            return profile.tails(self.mixtures, functions[rows], np.zeros(len(rows)))

        keys = [("curved tail", 0.0, name) for name in names]
        return np.minimum(
            2 * np.abs(self._recall("profile (p-value)", keys, labels, compute)[0]), 1.0
        )

    def joint_test(self, contrasts: Array, label: str) -> tuple[float, float]:
        """The statistic and the p-value for all of the contrasts, given by data set, being zero."""
        df, single = len(contrasts), len(self.mixtures) == 1

        def compute(_: Array) -> tuple[Any, Any]:
            each = list(map(profile.joint_test, self.mixtures, contrasts.swapaxes(0, 1)))
            if single and self.mixtures[0].draws is None:
                return each[0]
            statistics = [_chi_squared(df, p, statistic) for statistic, p in each]
            p = each[0][1] if single else _combine(np.array(statistics), df)
            return _chi_squared(df, p, float(np.mean(statistics))), p

        if df == 1:
            rows = contrasts[:, 0] if (contrasts == contrasts[:, :1]).all() else contrasts
            if (p := float(self.pvalues(rows, [label], np.zeros(1))[0])) > _SMALLEST_P or np.isnan(
                p
            ):
                return float(chdtri(1, p)), p
        statistic, ps = self._recall("test", [("test", 0.0, contrasts.tobytes())], [label], compute)
        return float(statistic[0]), float(ps[0])

    def _recall(
        self,
        what: str,
        keys: list[tuple[Any, ...]],
        labels: Sequence[Any],
        compute: Callable[[Array], tuple[Array, Array]],
    ) -> tuple[Array, Array]:
        """Look up the pairs by key, and compute each distinct unknown one once."""
        new = {key: k for k, key in enumerate(keys) if key not in self._known}
        found: dict[tuple[Any, ...], tuple[float, float]] = dict.fromkeys(new, (np.nan, np.nan))
        if new and all(estimate.converged for estimate in self.estimates):
            with self.watch():
                pairs = np.column_stack(compute(np.array(list(new.values()))))
            found = dict(zip(new, map(tuple, pairs), strict=True))
        table = np.array([found.get(key) or self._known[key] for key in keys]).reshape(-1, 2)
        if len(self._known) + len(found) <= _REMEMBERED:
            self._known |= found
        if len(failed := np.flatnonzero(np.isnan(table[:, 0]))):
            self.failed = True
            names = listing(dict.fromkeys(labels[k] for k in failed.tolist()))
            warn(
                f"The search for a {what} of {names} did not converge, so that value is NaN. "
                + self._first.design.problem.advice(),
                ConvergenceWarning,
            )
        return table[:, 0], table[:, 1]


def _check_level(alpha: float) -> None:
    check_alpha(alpha)
    if alpha > 0.9 - 1e-9:
        warn(
            f"alpha={alpha:g} asks for a {100 * (1 - alpha):.3g}% interval. For a "
            f"{100 * alpha:.3g}% interval use alpha={1 - alpha:.3g}.",
            RidgesepWarning,
        )


def _chi_squared(df: int, pvalue: float, otherwise: float) -> float:
    """The statistic that has this p-value, unless the p-value is too small to tell."""
    return float(chdtri(df, min(pvalue, 1.0))) if pvalue > _SMALLEST_P else otherwise


def _combine(statistics: Array, df: int) -> float:
    """The p-value of χ² statistics from imputed data sets, by the D2 rule of Li et al. (1991)."""
    m = len(statistics)
    increase = max((1 + 1 / m) * np.var(np.sqrt(statistics), ddof=1), 1e-6)
    f = (statistics.mean() / df - (m + 1) / (m - 1) * increase) / (1 + increase)
    return float(fdtrc(df, df ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2, np.maximum(f, 0.0)))
