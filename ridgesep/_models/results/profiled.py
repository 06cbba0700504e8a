"""What single and pooled results have in common: everything that comes from the profiles."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ..._common.long_work import warning_if_long
from ..._common.memory import require_room
from ..._common.messages import listing
from ..._design.frames.measures import Measure
from ..._design.problems.named_problem import NamedProblem
from ..._inference.effects.older_files import warn_of_older_comparisons
from ..._inference.fit.estimate import Estimate
from ..._inference.intervals import profile_curves
from ..._inference.intervals.combinations import read_combinations
from ..._inference.intervals.profiler import Profiler
from ..._inference.manuscript.prior_figures import prior_figures
from ..._numerics.arrays import Array
from ..._report.bar import watching
from ..._report.formats.sheet import Sheet
from ..._report.plots import figures
from ..._report.tables import coefficients
from ..keywords import Combinations, Labels, plain_signature
from .by_variable import Effects
from .credible import Posterior
from .interacting import Interactions
from .lr_tests import LONG_TESTS, Terms
from .sensitivity import Sensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Inference(Effects, Posterior, Sensitivity, Interactions):
    def _follow(self, estimates: Sequence[Estimate], progress: bool) -> None:
        self._progress = progress
        self._profiler = Profiler(estimates, partial(watching, progress))

    def _resumed(self, state: dict[str, Any]) -> Self:
        """With the numbers that were saved in ``state``."""
        self._profiler.memory.restore(state["numbers"])
        self._profiler.confirm_saved()
        if state.get("older_search"):
            warn_of_older_comparisons(self._profiler)
        return self

    @property
    def _problem(self) -> NamedProblem:
        return self._profiler.estimates[0].design.problem

    @property
    def _ratio(self) -> Measure:
        return self._problem.family.ratio

    @property
    def _names(self) -> list[str]:
        return list(self._problem.names)

    @property
    def _identity(self) -> Array:
        return np.eye(len(self._names))

    @property
    def params(self) -> pd.Series:
        """The coefficients, per unit of each column. Slopes are logarithms of ratios."""
        return pd.Series(self._profiler.points(self._identity, self._names), self._names)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values that agree with the intervals of ``conf_int``."""
        zero = np.zeros(len(self._names))
        with self._profiler.watch(), warning_if_long(*LONG_TESTS):
            return pd.Series(self._profiler.pvalues(self._identity, self._names, zero), self._names)

    @property
    def converged(self) -> bool:
        """Whether the fit, and every search made on it so far, converged."""
        return not self._profiler.failed

    def conf_int(
        self,
        alpha: float = 0.05,
        cols: Terms | None = None,
        method: Literal["profile", "default"] = "profile",
    ) -> pd.DataFrame:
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
        if method not in ("profile", "default"):
            raise ValueError(
                f"conf_int has no method={method!r}: Wald intervals mislead in sparse data, so the "
                "limits are always from the profile. If you need them, use params ± 1.96 * bse."
            )
        rows = self._variables.positions(cols, "cols=")
        names = [self._names[j] for j in rows]
        return pd.DataFrame(self._profiler.limits(self._identity[rows], names, alpha)[0], names)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Estimates, limits and p-values, as coefficients and as the model's ratios.

        Returns
        -------
        DataFrame
            Columns ``coef, lower, upper, pvalue, odds_ratio, or_lower, or_upper``. The last three
            are named after the model's ratio. ``coef`` is NaN for a term that has no estimate.
        """
        return estimates_frame(
            self._names, self._numbers(self._identity, self._names, alpha), self._ratio
        )

    @plain_signature
    def contrast(self, combinations: Combinations, alpha: float = 0.05) -> pd.DataFrame:
        """Estimates, profile or CLIP intervals and p-values for linear combinations.

        Parameters
        ----------
        combinations : str, dict, array or a list of these
            Such as ``"g[T.c] - g[T.b]"``, ``"x + x:z"`` or ``"10 * age"``; a dict of multipliers by
            coefficient; or multipliers in the order of ``params``. ``"x = 1"`` estimates x − 1,
            and so tests x = 1. A factor's name gives a row for each of its coefficients.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            One row per combination, with the columns of ``summary_frame``.
        """
        labels, contrasts, level = read_combinations(self._variables, combinations)
        return estimates_frame(labels, self._numbers(contrasts, labels, alpha, level), self._ratio)

    def profile(
        self, term: str, values: ArrayLike | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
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
        j = self._variables.position(term)
        with self._profiler.watch():
            values = profile_curves.grid(*self._marks(j, alpha)) if values is None else values
            z = np.ravel(values).astype(float)
            if len(bad := z[~np.isfinite(z)]):
                raise ValueError(f"values= holds {listing(bad)}. Give finite numbers.")
            require_room(2, (len(z), len(self._names)), "The profile", "Give fewer values=.")
            tail = self._profiler.tails(self._identity[[j] * len(z)], [term] * len(z), z)[0]
        root = _signed_root(tail)
        return pd.DataFrame(
            {"coef": z, "cdf": ndtr(root), "signed_root": root, "statistic": root**2}
        )

    def plot_profile(self, term: str, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Figure":
        """Plot a term's profile, with any that it pools behind it. Returns the figure."""
        j = self._variables.position(term)
        with self._profiler.watch():
            curve = self.profile(term, alpha=alpha).set_index("coef")["statistic"].rename(term)
            others, label = profile_curves.components(
                self._profiler, self._identity[j], curve.index
            )
        critical = float(ndtri(alpha / 2)) ** 2
        return figures.profile(
            curve, others, label, self._marks(j, alpha), critical, self._ratio, alpha, ax
        )

    def plot_forest(
        self,
        terms: Terms | None = None,
        *,
        alpha: float = 0.05,
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the ratios with their intervals; an infinite limit is an arrow. Returns the figure.

        ``terms`` defaults to all but the intercept and the basis of a spline. ``labels`` maps
        variables or coefficients to your own names.
        """
        variables = self._variables
        with self._profiler.watch():
            frame, names = self._intervals(terms, alpha), variables.labels(labels)
            basis = [name for name in frame.index if variables.is_basis(self._names.index(name))]
            note = f"Not shown: {variables.splines()}; see plot_effects()." if basis else ""
            return figures.forest({"": frame.drop(basis)}, names, self._ratio, alpha, ax, note)

    def _shown(self, labels: Labels) -> list[str]:
        """The names of ``params``, or once the user gives labels, those meant for readers."""
        return list(self._variables.labels(labels).values()) if labels else self._names

    def _intervals(self, terms: Any, alpha: float) -> pd.DataFrame:
        rows = self._variables.positions(terms, "terms=")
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
        level = np.zeros(len(labels)) if level is None else level
        return self._profiler.table(contrasts, labels, alpha, level)

    def _tables(self, alpha: float, labels: Labels) -> list[Sheet]:
        """A summary's table of the estimates, and that of any priors."""
        rows = self._numbers(self._identity, self._names, alpha).tolist()
        absent = self._profiler.absent(self._identity).tolist()
        basis = list(map(self._variables.is_basis, range(len(rows))))
        shown, fits = self._shown(labels), self._profiler.estimates
        sheets = [coefficients.estimates(shown, rows, absent, basis, self._ratio, alpha)]
        if (figures := prior_figures(fits)) and (tuning := fits[0].tuning):
            sheets.append(coefficients.priors(shown, figures, tuning.penalty.family, self._ratio))
        return sheets


def _signed_root(tail: Array) -> Array:
    return np.where(np.signbit(tail), -1.0, 1.0) * ndtri(np.abs(tail))


def estimates_frame(labels: Sequence[str], numbers: Array, ratio: Measure) -> pd.DataFrame:
    with np.errstate(over="ignore", under="ignore"):
        table = np.hstack([numbers, np.exp(numbers[:, :3])])
    columns = ["coef", "lower", "upper", "pvalue", *ratio.columns]
    return pd.DataFrame(table, list(labels), columns)
