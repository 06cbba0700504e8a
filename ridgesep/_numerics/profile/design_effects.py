"""How much a design of clusters and sampling weights stretches a profile.

The weighted likelihood pretends that subjects are independent and that the weights count them. In
the manner of Rao and Scott (1984), its signed root is divided by the root of a design effect: the
variance of a contrast under the design, over the one that the likelihood implies.

There are two such variances, and the one that gives the larger p-value counts. The jackknife over
clusters is referred to as many degrees of freedom as the contrast has clusters to rest on (Bell and
McCaffrey, 2002). A separated term has tiny residuals, and so a tiny jackknife; the model's own
variance of the weighted score is therefore a floor.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, poch, stdtr

from ..arrays import Array, diagonal, dot, whitening


class DesignEffects:
    """Turns the likelihood's variances and signed roots into those that hold under the design.

    This base class is for independent subjects of equal weight, and changes nothing: it is
    ``plain``. Quantities are given by their ``gradients`` with respect to the coefficients.
    """

    plain = True

    def unidentified(self, gradients: Array) -> Array:
        """Which quantities rest on one cluster alone, so that no other can say how they vary."""
        return np.zeros(gradients.shape[:-1], dtype=bool)

    def stretch(self, gradients: Array) -> Array:
        """For each quantity a 2 × 2 table.

        Its rows are the jackknife and the model's floor, and its columns the design effect and the
        degrees of freedom.
        """
        return np.broadcast_to([[1.0, np.inf]] * 2, (*gradients.shape[:-1], 2, 2))

    def pvalue(self, statistic: Array, contrasts: Array) -> Array:
        """The p-value of a likelihood-ratio statistic for several contrasts."""
        return chdtrc(len(contrasts), statistic)

    def covariance(self, gradients: Array, inverse: Array) -> Array:
        """The covariance of some quantities. ``inverse`` is that of the penalized information."""
        return gradients @ inverse @ gradients.T

    def variance(self, gradients: Array, inverse: Array) -> Array:
        """The variance of each quantity, or NaN if one cluster alone identifies it."""
        variance = np.abs(dot(gradients @ inverse, gradients))
        with np.errstate(invalid="ignore"):
            variance *= np.where(variance > 0, self.stretch(gradients)[..., 0].max(axis=-1), 1.0)
        return np.where(self.unidentified(gradients), np.nan, variance)

    def rescale(self, root: Array, derivative: Array, stretch: Array) -> tuple[Array, Array]:
        """The signed roots as normal deviates, and their derivatives."""
        return root, derivative

    def critical(self, gradients: Array, alpha: float) -> Array:
        """The half-widths of Wald intervals, in units of the root of ``variance``."""
        effect, df = np.moveaxis(self.stretch(gradients), -1, 0)
        return (
            stats.t.isf(alpha / 2, df) * np.sqrt(effect / effect.max(axis=-1, keepdims=True))
        ).max(axis=-1)

    def wald_pvalues(self, gradients: Array, z: Array) -> Array:
        stretch = self.stretch(gradients)
        root = np.abs(z) * np.sqrt(stretch[..., 0].max(axis=-1))
        return 2 * ndtr(-self.rescale(root, root, stretch)[0])


@dataclass(frozen=True, eq=False)
class Sandwich(DesignEffects):
    """The design effects of clusters and sampling weights.

    It holds three covariance matrices of the fit's coefficients: the ``jackknife`` over clusters,
    the model's own ``floor``, and the one ``implied`` by treating the weights as counts.

    The rows of ``lone`` span the directions that a single cluster identifies. They have length 1
    under ``metric``, which is the inverse of X'X. If the rows are clustered, ``freedom`` gives each
    contrast's own degrees of freedom.
    """

    jackknife: Array
    floor: Array
    implied: Array
    clusters: float
    lone: Array
    metric: Array
    freedom: Callable[[Array], Array] | None

    plain = False

    @property
    def df(self) -> float:
        return self.clusters - 1

    def unidentified(self, gradients: Array) -> Array:
        along = gradients @ self.lone.T
        return dot(along, along) > 1e-12 * dot(gradients @ self.metric, gradients)

    def stretch(self, gradients: Array) -> Array:
        jackknife, floor, implied = (
            dot(gradients @ matrix, gradients)
            for matrix in (self.jackknife, self.floor, self.implied)
        )
        found = np.full((*implied.shape, 2, 2), self.df)
        found[..., 0, 0], found[..., 1, 0] = (
            np.maximum(jackknife / implied, 1e-100),
            floor / implied,
        )
        found[..., 0, 1] = self._freedom(gradients.reshape(-1, len(self.floor))).reshape(
            implied.shape
        )
        return found

    def _freedom(self, gradients: Array) -> Array:
        if self.freedom is None:
            return np.full(len(gradients), self.df)
        return np.fmax(self.freedom(gradients), 1.0)

    def _axes(self, gradients: Array) -> tuple[Array, Array]:
        """Combinations of the quantities that are uncorrelated under both the floor and the
        jackknife.

        Their variances are 1 under the floor. Also returns their variances under the jackknife.
        """
        gradients = (
            gradients / np.sqrt(np.maximum(dot(gradients @ self.floor, gradients), 1e-300))[:, None]
        )
        white = whitening(gradients @ self.floor @ gradients.T).T @ gradients
        values, vectors = np.linalg.eigh(white @ self.jackknife @ white.T)
        return vectors.T @ white, values

    def covariance(self, gradients: Array, inverse: Array) -> Array:
        """The variances are those of ``variance``, and the correlations are the design's."""
        axes, jackknife = self._axes(gradients)
        loadings = gradients @ self.floor @ axes.T
        joint = (loadings * np.maximum(jackknife, 1.0)) @ loadings.T
        with np.errstate(invalid="ignore"):
            factor = np.sqrt(self.variance(gradients, inverse) / diagonal(joint))
        factor[~gradients.any(axis=1)] = 0.0
        return joint * np.outer(factor, factor)

    def pvalue(self, statistic: Array, contrasts: Array) -> Array:
        """The statistic is a sum of χ² variables, weighted by the design effects along some axes.

        Satterthwaite's approximation matches two moments of that sum, and an F distribution with
        Hotelling's degrees of freedom allows for their being estimated. The jackknife's are those
        of the Wishart distribution with the same total variance (Pustejovsky and Tipton, 2018).
        """
        axes, jackknife = self._axes(contrasts)
        inverse, q = np.linalg.inv(axes @ self.implied @ axes.T), len(axes)

        def referred(variances: Array, df: float) -> Array:
            effects, left = inverse * np.maximum(variances, 1e-100), max(df - q + 1, 1.0)
            total = np.trace(effects)
            return fdtrc(
                total**2 / np.trace(effects @ effects), left, statistic / total * left / df
            )

        each = 1 / self._freedom(axes)
        wishart = q * (q + 1) / (np.minimum.outer(each, each).sum() + each.sum())
        return np.maximum(
            referred(np.maximum(jackknife, 1.0), self.df), referred(jackknife, wishart)
        )

    def rescale(self, root: Array, derivative: Array, stretch: Array) -> tuple[Array, Array]:
        """Divide each root by the root of its design effect, and convert it from Student's t to a
        normal deviate.

        Of the rows of ``stretch``, the one that gives the smallest deviate counts.
        """
        size, df = np.sqrt(stretch[..., 0]), stretch[..., 1]
        t = np.abs(root)[..., None] / size
        deviate = -ndtri(np.maximum(stdtr(df, -t), 1e-308))
        log_ratio = deviate**2 / 2 - (df + 1) / 2 * np.log1p(t**2 / df)
        slope = np.exp(log_ratio) * poch(df / 2, 0.5) * np.sqrt(2 / df) / size
        # At the estimate all the deviates are 0, and the flattest counts.
        least = np.argmin(np.nan_to_num(deviate + 1e-9 * slope, nan=np.inf), axis=-1)[..., None]
        deviate, slope = (np.take_along_axis(part, least, -1)[..., 0] for part in (deviate, slope))
        return np.copysign(deviate, root), derivative * slope
