"""What a tuning rule is, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .._design.frames.needs import Need
from .._design.problems.shrinkage import Penalty
from .._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Tuning:
    """A chosen penalty, with all that the summary must say about the choice.

    ``facts`` are labelled entries for the summary's head, and ``notes`` are sentences for its foot.
    ``draws`` are B's values of λ, and ``boundary`` is the edge of its range at which λ lies, if
    any. ``naive`` marks a λ that was chosen from the outcomes and is then treated as known.

    ``path`` gives the grid and the criterion on it. If that is costly, ``recipe`` holds the options
    that repeat the tuning, so that a saved result can compute it later.
    """

    lam: float
    penalty: Penalty
    title: str
    facts: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()
    draws: Array | None = None
    boundary: str | None = None
    criterion: str = ""
    path: Callable[[], tuple[Array, Array]] | None = None
    recipe: dict[str, Any] | None = None
    details: dict[str, Any] = field(default_factory=dict)
    naive: bool = False
    edf: str = "sandwich"
    estimate: str = "mean"


@dataclass(frozen=True)
class Rule:
    """A way to set λ. ``tune`` takes a ``Penalty`` and the rule's options.

    A rule with a ``keyword`` is chosen by giving that option, and any other by ``tuning=name``.
    ``needs`` are what it requires of the model. They are empty exactly if the penalty is fixed
    before the data are seen.
    """

    name: str
    tune: Callable[..., Tuning]
    standardize: str = "unit"
    keyword: str | None = None
    needs: tuple[Need, ...] = ("tuning", "independence")

    @property
    def call(self) -> str:
        return f"{self.keyword}=" if self.keyword else f'tuning="{self.name}"'
