"""What single and pooled results have in common: everything that comes from the profiles."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy.special import ndtr, ndtri

from .._design.names import readable
from .._messages import check_alpha, listing
from .._numerics.arrays import Array
from .._numerics.problem import Problem
from .._report import plots, tables
from .._report.formats import Table
from . import curves
from .profiler import Profiler
from .watching import watching

Labels = Mapping[str, str] | None


class Inference:
    _profiler: Profiler

    @property
    def _problem(self) -> Problem:
        return self._profiler.estimates[0].design.problem

    @property
    def _names(self) -> list[str]:
        return list(self._problem.names)

    @property
    def _identity(self) -> Array:
        return np.eye(len(self._names))

    @property
    def params(self) -> pd.Series:
        """The coefficients: log odds ratios on the data's own scale."""
        return pd.Series(self._profiler.points(self._identity, self._names), self._names)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values that agree with the intervals of ``conf_int``."""
        zero = np.zeros(len(self._names))
        return pd.Series(self._profiler.pvalues(self._identity, self._names, zero), self._names)

    @property
    def converged(self) -> bool:
        """Whether the fit, and every search made on it so far, converged."""
        return not self._profiler.failed

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Profile-likelihood intervals; CLIP intervals for B-tuning and pooled results.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        cols : name, position or a list of them, optional
            The terms wanted. Only their limits are computed.

        Returns
        -------
        DataFrame
            Lower limits in column 0 and upper limits in column 1.
        """
        rows = self._positions(cols, "cols=")
        names = [self._names[j] for j in rows]
        return pd.DataFrame(self._profiler.limits(self._identity[rows], names, alpha)[0], names)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Estimates, limits and p-values, as log odds ratios and as odds ratios.

        Returns
        -------
        DataFrame
            Columns ``coef, lower, upper, pvalue, odds_ratio, or_lower, or_upper``. ``coef`` is NaN
            for a term that has no estimate.
        """
        return _frame(self._names, self._numbers(self._identity, self._names, alpha))

    def contrast(self, combinations: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Estimates, profile or CLIP intervals and p-values for linear combinations.

        Parameters
        ----------
        combinations : str, dict, array or a list of these
            Such as ``"g[T.c] - g[T.b]"``, ``"x + x:z"`` or ``"10 * age"``; a dict of multipliers by
            coefficient; or multipliers in the order of ``params``. ``"x = 1"`` stands for x − 1.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            One row per combination, with the columns of ``summary_frame``.
        """
        labels, contrasts, level = self._combinations(combinations)
        return _frame(labels, self._numbers(contrasts, labels, alpha, level))

    def profile(self, term: str, values: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """A coefficient's profile penalized likelihood, pooled if the results are.

        Parameters
        ----------
        term : str
        values : array_like, optional
            Where to evaluate it. By default 101 points that reach beyond the limits at ``alpha``.

        Returns
        -------
        DataFrame
            ``coef``; ``cdf``, the distribution function F; ``signed_root``, Φ⁻¹(F); and its
            square ``statistic``, which for a single fit is the likelihood-ratio statistic.
        """
        j = self._position(term)
        z = (
            curves.span(*self._marks(j, alpha))
            if values is None
            else np.ravel(values).astype(float)
        )
        if not np.isfinite(z).all():
            raise ValueError(f"values= holds {listing(z[~np.isfinite(z)])}. Give finite numbers.")
        tail = self._profiler.tails(self._identity[[j] * len(z)], [term] * len(z), z)[0]
        root = _signed_root(tail)
        return pd.DataFrame(
            {"coef": z, "cdf": ndtr(root), "signed_root": root, "statistic": root**2}
        )

    def plot_profile(self, term: str, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot a term's profile, over the profiles that it pools. Returns the figure."""
        j = self._position(term)
        with watching(self._profiler.progress):
            curve = self.profile(term, alpha=alpha).set_index("coef")["statistic"].rename(term)
            others, label = curves.components(self._profiler, self._identity[j], curve.index)
        critical = float(ndtri(alpha / 2)) ** 2
        return plots.profile(curve, others, label, self._marks(j, alpha), critical, alpha, ax)

    def plot_forest(
        self, terms: Any = None, *, alpha: float = 0.05, labels: Labels = None, ax: Any = None
    ) -> Any:
        """Plot odds ratios with their intervals; an infinite limit is an arrow. Returns the figure.

        ``terms`` defaults to all but the intercept. ``labels`` maps coefficients to your own names.
        """
        names = readable(self._profiler.estimates[0].design.data) | self._renamed(labels)
        return plots.forest({"": self._intervals(terms, alpha)}, names, alpha, ax)

    def _renamed(self, labels: Labels) -> dict[str, str]:
        return {self._names[self._position(term)]: str(new) for term, new in (labels or {}).items()}

    def _shown(self, labels: Labels) -> list[str]:
        renamed = self._renamed(labels)
        return [renamed.get(name, name) for name in self._names]

    def _intervals(self, terms: Any, alpha: float) -> pd.DataFrame:
        rows = self._positions(terms, "terms=")
        rows = [j for j in rows if terms is not None or j != self._problem.intercept]
        frame = self.conf_int(alpha, rows).set_axis(["lower", "upper"], axis=1)
        coef = self.params.where(~self._profiler.absent(self._identity)).iloc[rows]
        return frame.assign(coef=coef)

    def _marks(self, j: int, alpha: float) -> list[float]:
        return list(self._intervals([j], alpha)[["coef", "lower", "upper"]].iloc[0])

    def _numbers(
        self, contrasts: Array, labels: Sequence[str], alpha: float, level: Array | None = None
    ) -> Array:
        """Columns of estimate, lower limit, upper limit and p-value."""
        check_alpha(alpha)
        profiler = self._profiler
        level = np.zeros(len(labels)) if level is None else level
        with watching(profiler.progress):
            coef = np.where(profiler.absent(contrasts), np.nan, profiler.points(contrasts, labels))
            limits = profiler.limits(contrasts, labels, alpha)[0] - level[:, None]
            return np.column_stack(
                [coef - level, limits, profiler.pvalues(contrasts, labels, level)]
            )

    def _table(self, alpha: float, labels: Labels) -> Table:
        rows = self._numbers(self._identity, self._names, alpha).tolist()
        absent = self._profiler.absent(self._identity).tolist()
        return tables.estimates(self._shown(labels), rows, absent, alpha)

    def _positions(self, terms: Any, option: str) -> list[int]:
        p = len(self._names)
        if terms is None:
            return list(range(p))
        found: list[int] = []
        for term in [terms] if isinstance(terms, str) or not np.iterable(terms) else terms:
            if isinstance(term, int | np.integer) and -p <= term < p:
                found.append(int(term) % p)
            else:
                found += self._problem.columns([term], option)
        return list(dict.fromkeys(found))

    def _position(self, term: Any) -> int:
        rows = self._positions([term], "term")
        if len(rows) != 1:
            names = listing(self._names[j] for j in rows)
            raise ValueError(f"{term!r} has several coefficients. Choose one of {names}.")
        return rows[0]

    def _combinations(self, given: Any) -> tuple[list[str], Array, Array]:
        """The label, the multipliers and the null value of each combination."""
        if isinstance(given, pd.DataFrame):
            return list(map(str, given.index)), *self._combinations(given.to_dict("records"))[1:]
        several = isinstance(given, list | tuple | np.ndarray) and not all(
            isinstance(item, int | float | np.number) for item in given
        )
        labels, contrasts, levels = [], [], []
        for item in given if several else [given]:
            rows, level = self._read_combination(item)
            if rows.shape[1:] != (len(self._names),) or not np.isfinite(rows).all():
                raise ValueError(
                    f"The combination {item!r} must have one finite multiplier for each of "
                    f"{listing(self._names)}."
                )
            if not rows.any(axis=1).all():
                raise ValueError(f"The combination {item!r} is 0. Give a coefficient a multiplier.")
            for row, z in zip(rows, level, strict=True):
                as_typed = isinstance(item, str) and len(rows) == 1 and "=" not in item
                labels.append(item if as_typed else _spell(row, z, self._names))
            contrasts.append(rows)
            levels.append(level)
        return labels, np.vstack(contrasts), np.concatenate(levels)

    def _read_combination(self, item: Any) -> tuple[Array, Array]:
        if isinstance(item, str):
            single = {
                name: rows[0] for name, rows in self._problem.aliases.items() if len(rows) == 1
            }
            names = {**single, **{name: j for j, name in enumerate(self._names)}}
            try:
                read = patsy.DesignInfo(list(names)).linear_constraint(item.replace("`", ""))
            except patsy.PatsyError as error:
                raise ValueError(
                    f"The combination {item!r} cannot be read ({error.message}). Write it with the "
                    f"names in params: {listing(self._names, 20)}. A reference level's coefficient "
                    "is 0, so leave it out."
                ) from None
            return read.coefs @ self._identity[list(names.values())], read.constants[:, 0]
        if hasattr(item, "items"):
            row = np.zeros(len(self._names))
            for name, multiplier in item.items():
                row[self._position(name)] += multiplier
            return row[None], np.zeros(1)
        return np.asarray(item, dtype=float)[None], np.zeros(1)


def _signed_root(tail: Array) -> Array:
    return np.where(np.signbit(tail), -1.0, 1.0) * ndtri(np.abs(tail))


def _spell(row: Array, level: float, names: Sequence[str]) -> str:
    parts = [
        f"{'-' if c < 0 else '+'} {'' if abs(c) == 1 else f'{abs(c):g} * '}{name}"
        for c, name in zip(row, names, strict=True)
        if c
    ]
    parts += [f"{'-' if level > 0 else '+'} {abs(level):g}"] if level else []
    return " ".join(parts).removeprefix("+ ")


def _frame(labels: Sequence[str], numbers: Array) -> pd.DataFrame:
    with np.errstate(over="ignore", under="ignore"):
        table = np.hstack([numbers, np.exp(numbers[:, :3])])
    columns = ["coef", "lower", "upper", "pvalue", "odds_ratio", "or_lower", "or_upper"]
    return pd.DataFrame(table, list(labels), columns)
