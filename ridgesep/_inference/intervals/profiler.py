"""Estimates, limits and p-values, for one fit or for pooled ones.

The search itself is in ``_numerics/profile/search.py``. The profiler adds what a result needs: it
remembers what was computed, sets the limits that separation makes infinite, and warns by name of
any search that failed.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import repeat
from typing import Any

import numpy as np
from scipy.special import chdtri, fdtrc

from ..._common.long_work import warning_if_long
from ..._common.messages import check_alpha, counted, listing
from ..._common.warning_classes import ConvergenceWarning, DataWarning, RidgesepWarning, warn
from ..._numerics.arrays import Array, dot
from ..._numerics.profile import search
from ..._numerics.profile.mode import modes
from ..fit import posterior
from ..fit.estimate import Estimate
from ..fit.number_cache import Key, Memory, digest, keys

# A risk within exp(-25) of 0 or 1 is on that bound.
_AT_THE_BOUND = 25.0
_SMALLEST_P = 1e-300

ONE_CLUSTER = (
    "There is no interval or p-value for {terms}: one cluster alone identifies it, so the others "
    "cannot say how it varies. That happens when the clusters are also a factor of the model, or a "
    "level occurs in one cluster only. Merge such levels, or take the factor out."
)

NO_DESIGN_EFFECT = (
    "There is no interval or p-value for {terms}: what has no estimate has no design effect. Use "
    "Firth's penalty, or a prior such as log_f=1."
)


class Profiler:
    """Gives the numbers of one fit, or of the fits to several imputed data sets.

    ``contrasts`` are rows of multipliers of the coefficients on the data's own scale. If they
    differ between the data sets, a middle axis runs over those. ``limits`` and ``tails`` also take
    curved quantities, as an array with a ``Curved`` function for each data set.

    A "spread" is how much one of B's draws of λ makes a number vary. Every search runs inside
    ``watch()``, which may show its progress.
    """

    def __init__(
        self,
        estimates: Sequence[Estimate],
        watch: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        self.estimates, self.watch, self.memory = estimates, watch, Memory()
        self.mixtures = [estimate.mixture for estimate in estimates]
        self.failed = not all(estimate.converged for estimate in estimates)
        # Pooling refuses fits with missing estimates, so the first fit speaks for all in that.
        self._first, self.point = estimates[0], estimates[0].method.point

    @property
    def by_mode(self) -> bool:
        """Whether B-tuning was asked for the modes of its combined profiles."""
        return self._first.tuning is not None and self._first.tuning.estimate == "mode"

    def absent(self, contrasts: Array) -> Array:
        """Which contrasts have no finite estimate."""
        return self._first.open(contrasts)

    def lone(self, contrasts: Array) -> Array:
        """Which quantities one cluster alone identifies."""
        found = np.zeros(len(contrasts), dtype=bool)
        for k, mixture in enumerate(self.mixtures):
            if not mixture.effects.plain and len(contrasts):
                if contrasts.dtype == object:
                    beta = mixture.central.maximum.beta
                    gradients = np.vstack([f.unsigned(beta, False)[1] for f in contrasts[:, k]])
                else:
                    gradients = (
                        contrasts[:, k] if contrasts.ndim == 3 else contrasts
                    ) @ mixture.basis
                found |= mixture.effects.unidentified(gradients)
        return found

    def _withheld(
        self, contrasts: Array, opened: Array | None = None, names: Sequence[str] = ()
    ) -> Array:
        """For each quantity, the reason why it gets no interval, or else an empty text."""
        reasons = np.full(len(contrasts), "", dtype=object)
        if self.point != "mode":
            with self.watch():
                table = posterior.quantile_table(self.estimates, contrasts, names)
            reasons[np.isnan(table).any(axis=(0, 2))] = posterior.UNTRUSTED
        elif not self.mixtures[0].effects.plain:
            if opened is None:
                opened = self.absent(contrasts[:, 0] if contrasts.ndim == 3 else contrasts)
            reasons[opened] = NO_DESIGN_EFFECT
            reasons[self.lone(contrasts)] = ONE_CLUSTER
        return reasons

    def fitted(self, contrasts: Array) -> Array:
        """The values at the fit: ±inf or NaN where an unpenalized contrast has no estimate."""
        params = np.array([estimate.params for estimate in self.estimates])
        if contrasts.ndim == 3:
            return dot(contrasts, params).mean(axis=1)
        values = contrasts @ params.mean(axis=0)
        rows = np.flatnonzero(self.absent(contrasts) & (not self._first.vanished))
        if len(rows):
            distinct, back = np.unique(contrasts[rows], axis=0, return_inverse=True)
            up, down = self._first.unbounded(distinct), self._first.unbounded(-distinct)
            values[rows] = np.where(up == down, np.nan, np.where(up, np.inf, -np.inf))[back.ravel()]
        return values

    def points(self, contrasts: Array, labels: Sequence[Any]) -> Array:
        """The point estimates that were asked for."""
        if self.point != "mode":
            return self.centres(contrasts, labels)
        values = self.fitted(contrasts)
        if self.by_mode:
            rows = np.flatnonzero(~self.absent(contrasts))
            values[rows] = self.modes(contrasts[rows], [labels[k] for k in rows.tolist()])[0]
        return values

    def centres(
        self,
        contrasts: Array,
        labels: Sequence[Any],
        names: Sequence[str] = (),
        scale: Callable[[Array], Array] = np.asarray,
        shifts: Array | None = None,
        means: Array | None = None,
        shown: Callable[[Array], Array] = np.asarray,
    ) -> Array:
        """The posterior's medians or means, on a ``scale`` that maps one row for each.

        Each name must have one scale, or else one for each of ``shifts``. Any ``means`` are known
        from elsewhere, and are checked and remembered here. ``shown`` is as in ``limits``.
        """
        names = names or list(map(digest, contrasts))
        withheld = self._withheld(contrasts, names=names)
        table = posterior.quantile_table(self.estimates, contrasts, names)
        if means is not None:
            found = means
        elif self.point == "mean":
            found = posterior.means(table, scale)
        else:
            found = scale(posterior.medians(self.estimates, contrasts, table)[:, None])[:, 0]
        kind, marks = (
            (self.point, repeat(0.0)) if shifts is None else ("mean risk", shifts.tolist())
        )
        wanted = [(kind, mark, name) for mark, name in zip(marks, names, strict=False)]
        return self._recall(
            f"posterior {self.point}",
            wanted,
            labels,
            lambda k: (found[k], np.zeros(len(k))),
            withheld,
            shown,
        )[0]

    def means(
        self, contrasts: Array, names: Sequence[str], scale: Callable[[Array], Array]
    ) -> Array:
        """Posterior means that are only a step to another quantity's, and so get no warning."""
        return posterior.means(posterior.quantile_table(self.estimates, contrasts, names), scale)

    def predictors(
        self, exog: Array, offset: Array, labels: Sequence[Any], of_means: bool
    ) -> Array:
        """Each row's posterior linear predictor, less the offset.

        With ``of_means`` it is instead the predictor that gives the posterior mean of the row's
        risk or rate. For a median the two are the same.
        """
        if not of_means or self.point == "median":
            return self.centres(exog, labels)
        family = self._first.design.data.family
        means = self.centres(
            exog, labels, (), lambda eta: family.inverse_link(eta + offset[:, None]), offset
        )
        return family.link(means) - offset

    def modes(self, contrasts: Array, labels: Sequence[Any]) -> tuple[Array, Array]:
        wanted = keys("mode", repeat(0), contrasts)
        return self._recall("mode", wanted, labels, lambda k: modes(self.mixtures, contrasts[k]))

    def limits(
        self,
        contrasts: Array,
        labels: Sequence[Any],
        alpha: float,
        names: Sequence[str] = (),
        opened: Array | None = None,
        shown: Callable[[Array], Array] = np.asarray,
    ) -> tuple[Array, Array]:
        """The limits and their spreads, each with columns lower and upper.

        Curved quantities come with the ``names`` to remember them by, and with those marked as
        ``opened`` that have no estimate. ``shown`` maps a limit to the number that the user sees,
        for the warning that a saved one has changed.
        """
        _check_level(alpha)
        both = np.vstack([-contrasts, contrasts])
        names = names or list(map(digest, contrasts))
        wanted = [(side, float(alpha), name) for side in ("lower", "upper") for name in names]

        def compute(rows: Array) -> tuple[Array, Array]:
            if opened is None:
                infinite = self._first.unbounded(both[rows])
                todo = ~infinite & both[rows].reshape(len(rows), -1).any(axis=1)
            else:
                infinite = self._reach_the_bound(both[rows], np.tile(opened, 2)[rows], alpha)
                todo = ~infinite
            found = np.column_stack([np.where(infinite, np.inf, 0.0), np.zeros(len(rows))])
            saved = self.memory.saved_pairs([wanted[k] for k in rows])
            saved[:, 0] *= sign[rows]
            # A saved limit is the search's first guess, and one fit there may confirm it.
            if (confirmed := todo & np.isfinite(saved[:, 0])).any():
                tail = search.tails(self.mixtures, both[rows[confirmed]], saved[confirmed, 0])[0]
                confirmed[confirmed] = np.abs(tail + alpha / 2) < 1e-5 * alpha
            found[confirmed], todo = saved[confirmed], todo & ~confirmed
            if self.point != "mode" and len(self.mixtures) == 1 and alpha == 0.05:
                known = posterior.quantile_table(self.estimates, contrasts, names)[
                    0, :, posterior.LIMITS
                ]
                found[todo, 0], todo = (sign * known.ravel())[rows[todo]], todo & False
            with warning_if_long(
                f"This needs a search for each of {counted(int(todo.sum()), 'confidence limit')}",
                "contrast('x') and conf_int(cols=...) search only for the terms that you name, "
                'and get_prediction(method="wald") needs no search.',
            ):
                found[todo] = np.column_stack(search.limits(self.mixtures, both[rows[todo]], alpha))
            if opened is not None and not self.mixtures[0].effects.plain:
                # A design effect can put a risk's limit on its bound, where the search gets lost.
                found[self._reach_the_bound(both[rows], np.isnan(found[:, 0]), alpha)] = np.inf, 0.0
            return sign[rows] * found[:, 0], found[:, 1]

        sign, withheld = (
            np.repeat([-1.0, 1.0], len(contrasts)),
            np.tile(self._withheld(contrasts, opened, names), 2),
        )
        value, spread = self._recall(
            "confidence limit", wanted, [*labels, *labels], compute, withheld, shown
        )
        return value.reshape(2, -1).T, spread.reshape(2, -1).T

    def _reach_the_bound(self, functions: Array, opened: Array, alpha: float) -> Array:
        """Which of the ``opened`` curved quantities have an interval that reaches the end of their
        range.
        """
        found = opened.copy()
        if opened.any():
            level = np.full(opened.sum(), _AT_THE_BOUND)
            tail = search.tails([e.limiting for e in self.estimates], functions[opened], level)[0]
            found[opened] = search.above(tail) > alpha / 2
        return found

    def tails(
        self,
        contrasts: Array,
        labels: Sequence[Any],
        level: Array,
        names: Sequence[str] = (),
        opened: Array | None = None,
    ) -> tuple[Array, Array]:
        """The smaller tail of each profile distribution at its ``level``, and its spread; see
        ``search.tails``.
        """

        def compute(rows: Array) -> tuple[Array, Array]:
            return search.tails(self.mixtures, contrasts[rows], level[rows])

        names = names or list(map(digest, contrasts))
        wanted = [("tail", float(z), name) for z, name in zip(level, names, strict=True)]
        return self._recall(
            "profile (p-value)", wanted, labels, compute, self._withheld(contrasts, opened, names)
        )

    def pvalues(
        self,
        contrasts: Array,
        labels: Sequence[Any],
        level: Array,
        names: Sequence[str] = (),
        opened: Array | None = None,
    ) -> Array:
        return search.two_sided(self.tails(contrasts, labels, level, names, opened)[0])

    def table(self, contrasts: Array, labels: Sequence[Any], alpha: float, level: Array) -> Array:
        """Estimate, lower limit, upper limit and p-value of each contrast less its ``level``."""
        check_alpha(alpha)
        with self.watch():
            coef = np.where(self.absent(contrasts), np.nan, self.points(contrasts, labels))
            limits = self.limits(contrasts, labels, alpha)[0] - level[:, None]
            return np.column_stack([coef - level, limits, self.pvalues(contrasts, labels, level)])

    def joint_test(self, contrasts: Array, label: str) -> tuple[float, float]:
        """The statistic and the p-value for all of the contrasts, given by data set, being zero."""
        df, first = len(contrasts), self.mixtures[0]
        single = len(self.mixtures) == 1

        def compute(_: Array) -> tuple[Any, Any]:
            each = list(map(search.joint_test, self.mixtures, contrasts.swapaxes(0, 1)))
            if single and first.draws is None and first.effects.plain:
                return each[0]
            statistics = [_chi_squared(df, p, statistic) for statistic, p in each]
            p = each[0][1] if single else _combine(np.array(statistics), df)
            return _chi_squared(df, p, float(np.mean(statistics))), p

        if df == 1:
            rows = contrasts[:, 0] if (contrasts == contrasts[:, :1]).all() else contrasts
            if not (p := float(self.pvalues(rows, [label], np.zeros(1))[0])) <= _SMALLEST_P:
                return float(chdtri(1, p)), p
        withheld = np.sort(self._withheld(contrasts))[-1:] if self.point == "mode" else None
        found = self._recall("test", [("test", 0.0, digest(contrasts))], [label], compute, withheld)
        return float(found[0][0]), float(found[1][0])

    def confirm_saved(self) -> None:
        """Check the coefficients' saved numbers at once; others are checked when asked for."""
        names, saved = self._first.design.variables.names, self.memory.saved
        identity = np.eye(len(names))
        own = {digest(row): j for j, row in enumerate(identity)} if saved else {}
        for kind, level in dict.fromkeys(key[:2] for key in saved if key[2] in own):
            rows = [j for name, j in own.items() if (kind, level, name) in saved]
            labels = [names[j] for j in rows]
            if kind == "upper":
                self.limits(identity[rows], labels, level)
            elif kind == "tail" and level == 0:
                self.tails(identity[rows], labels, np.zeros(len(rows)))

    def _recall(
        self,
        what: str,
        wanted: list[Key],
        labels: Sequence[Any],
        compute: Callable[[Array], tuple[Array, Array]],
        withheld: Array | None = None,
        shown: Callable[[Array], Array] = np.asarray,
    ) -> tuple[Array, Array]:
        """Look up the numbers that are ``wanted``, and compute those that are not known, each once.

        ``compute`` gets their positions. A number that is withheld or that failed is NaN, with a
        warning that names its label.
        """
        withheld = np.full(len(wanted), "", dtype=object) if withheld is None else withheld
        known, blank = self.memory.known, (np.nan, np.nan)
        new = {key: k for k, key in enumerate(wanted) if key not in known and not withheld[k]}
        found = dict.fromkeys(new, blank)
        if new and all(estimate.converged for estimate in self.estimates):
            with self.watch():
                pairs = np.column_stack(compute(np.array(list(new.values()))))
            found = dict(zip(new, map(tuple, pairs), strict=True))
        self.memory.learn(what, found, [labels[k] for k in new.values()], shown)
        table = np.array([found.get(key) or known.get(key, blank) for key in wanted]).reshape(-1, 2)

        def named(marked: Array) -> str:
            return listing(dict.fromkeys(labels[k] for k in np.flatnonzero(marked).tolist()))

        for reason in filter(None, dict.fromkeys(withheld)):
            self.failed |= (failure := reason == posterior.UNTRUSTED)
            warn(
                reason.format(terms=named(withheld == reason)),
                ConvergenceWarning if failure else DataWarning,
            )
        if (failed := np.isnan(table[:, 0]) & (withheld == "")).any():
            self.failed, advice = True, self._first.design.problem.advice()
            if not self._first.mixture.effects.plain and self._first.tuning is None:
                advice = "A few clusters or weights may put it too far out: use a prior, log_f=1."
            elif self._first.cone is not None:
                firth = self._first.design.data.family.firth_model
                advice = f"The data are separated: use {firth}, or a prior such as log_f=1."
            warn(
                f"The search for a {what} of {named(failed)} did not converge, so that value is "
                f"NaN. {advice}",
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
