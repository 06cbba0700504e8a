"""Quantities that are not linear in the coefficients, such as a standardized risk.

The solver, the profile search, the posterior and the design effects know such a quantity only
through the class ``Curved``. To add one, subclass it and write ``unsigned``. Choose a scale with
no bounds that does not flatten, as the logit is for a risk, since the search takes Newton's steps
on that scale.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

from ..arrays import Array, dot
from ..rows.arrow import Levels


@dataclass(frozen=True, eq=False)
class Curved(ABC):
    """``sign`` times a smooth function of some rows' linear predictors.

    The predictors are ``x @ into @ beta + offset``, for the coefficients ``beta`` of the fit. Where
    a variable is set for everyone its columns are constant, and ``x`` need not hold them. Two
    functions of one class with the very same ``into`` object must differ in sign only, because
    they are evaluated together.

    ``null`` is an optional function that has the same sign everywhere, and so the same zeros, but
    is better behaved near them. The fit in which the quantity is 0 is then found by that one.

    ``flattens`` says that the gradient's length varies by orders of magnitude along a level set,
    as that of a difference does. Laplace's density of such a quantity is poor, so its posterior is
    never found by summing that density.

    ``partner`` is another quantity with the same test. Under clusters or sampling weights both take
    the more cautious of their two design effects, so that one p-value agrees with both intervals.
    """

    x: Array | Levels
    into: Array
    offset: Array
    sign: float = field(default=1.0, kw_only=True)
    null: "Curved | None" = field(default=None, kw_only=True)
    flattens: bool = field(default=False, kw_only=True)
    partner: "Curved | None" = field(default=None, kw_only=True)

    @abstractmethod
    def unsigned(self, beta: Array, curvature: bool) -> tuple[Array, Array, Array | None]:
        """The values (k), gradients (k, p) and Hessians (k, p, p) at the k rows of ``beta``.

        They are without ``sign``. The Hessians are None unless ``curvature`` is set.
        """

    def excess(self, beta: Array, level: Array) -> tuple[Array, Array]:
        """How far ``unsigned`` is above each row's ``level``, and the gradients of that.

        The solver follows this to reach a level set. A subclass may give any function with the same
        zeros that is nearer to a straight line.
        """
        value, gradient, _ = self.unsigned(beta, False)
        return value - level, gradient

    def __neg__(self) -> Self:
        return replace(self, sign=-self.sign, null=None if self.null is None else -self.null)

    def numbers(self, curvature: bool) -> int:
        """About how many numbers ``unsigned`` needs at one point. This bounds the memory."""
        return self.size if curvature else len(self.offset)

    @property
    def size(self) -> int:
        """About the numbers that it holds, and that its Hessian needs at one point."""
        x = self.x
        return len(x.z) * (x.z.shape[1] + 3) ** 2 // 2 if isinstance(x, Levels) else x.size

    def widest(self, covariance: Array) -> float:
        """The greatest variance of a row's predictor. If small, the function is nearly linear."""
        return float(self._variances(covariance).max())

    def uncertain_share(self, covariance: Array, variance: float) -> float:
        """At most this share of the subjects have a predictor whose variance exceeds this one."""
        return 1.0

    def _variances(self, covariance: Array) -> Array:
        x, own = self.x, self.into @ covariance @ self.into.T
        if isinstance(x, Levels):
            return x.quadratic(own[None]).ravel()
        return dot(x @ own, x)

    def forks(self) -> Array:
        """Contrasts (rows, p) that lead to the branches of a level set, each by rising alone."""
        return self.into[:0]

    def predictors(self, beta: Array) -> Array:
        """The rows' linear predictors (k, rows) at the k rows of ``beta``."""
        x, inner = self.x, beta @ self.into.T
        return (x.predictor(inner) if isinstance(x, Levels) else inner @ x.T) + self.offset
