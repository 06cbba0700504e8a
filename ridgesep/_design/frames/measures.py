"""The measures in which an effect can be reported. Each family lists those that it has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from ..._numerics.arrays import Array
from ..._numerics.rows.arrow import Levels
from ..._numerics.solver.curved import Curved


@dataclass(frozen=True)
class Averaging:
    """How a measure is made from the mean outcome of one population, or from those of two.

    The search for limits works on a scale of its own, such as the logit of a risk.

    Attributes
    ----------
    signs
        What the rows of each population are multiplied by, before they are stacked.
    function
        Makes the function from the stacked rows' ``x``, ``into``, ``offset`` and ``weight``, and
        the number of rows in the first population. That of a comparison carries its ``null``.
        ``into`` has a column for every parameter of the fit, and further ones come last.
    mean
        The mean outcome at a linear predictor. Any further parameters of the family follow that,
        each as an argument of its own.
    combine
        Gives the measure from each population's mean outcome.
    shown
        Maps the search's scale to the measure's own.
    logarithmic
        Whether a posterior mean is taken on the search's scale, which is then the logarithm.
    parts
        For a difference, the measure of each population alone. The posterior mean of a difference
        is the difference of theirs.
    """

    signs: tuple[float, ...]
    function: Callable[[Array | Levels, Array, Array, Array, int], Curved]
    mean: Callable[..., Array]
    combine: Callable[[Sequence[float]], float]
    shown: Callable[[Array], Array]
    logarithmic: bool = False
    parts: "Measure | None" = None


@dataclass(frozen=True)
class Measure:
    """``key`` is what the user types as ``measure=``.

    A ``conditional`` measure is the model's own ratio, the exponential of a contrast of the
    coefficients. One with an ``averaging`` is standardized: it compares means that are averaged
    over a population. If it is both, it is conditional wherever that ratio is the same for all
    subjects. ``compares`` is the word for what is higher in one group than in the other.

    A measure with time in its unit, such as a rate, is reported ``per_time`` units of person-time.
    """

    key: str
    name: str
    kind: Literal["ratio", "difference", "mean"]
    conditional: bool = False
    averaging: Averaging | None = None
    compares: str = "risk"
    per_time: float | None = None

    @property
    def is_ratio(self) -> bool:
        return self.kind == "ratio"

    @property
    def standardized(self) -> Averaging:
        """Its ``averaging``, for code that has made sure that there is one."""
        assert self.averaging is not None
        return self.averaging

    @property
    def null(self) -> float:
        """The value of no effect."""
        return 1.0 if self.is_ratio else 0.0

    @property
    def unit(self) -> str:
        """What follows the name of a measure that has time in its unit; else nothing."""
        if self.per_time is None:
            return ""
        if self.per_time == 1:
            return " per unit of person-time"
        return f" per {self.per_time:,.12g} units of person-time"

    @property
    def abbreviation(self) -> str:
        return self.key.upper()

    @property
    def with_article(self) -> str:
        """Such as 'a rate ratio'."""
        return f"an {self.name}" if self.name[0] in "aeiou" else f"a {self.name}"

    @property
    def columns(self) -> list[str]:
        """The names of the estimate and its limits in a frame of coefficients."""
        return [self.name.replace(" ", "_"), f"{self.key}_lower", f"{self.key}_upper"]

    @property
    def prior_option(self) -> str:
        """The option of ``fit`` that gives a prior interval for this ratio."""
        return f"prior_{self.key}"
