"""``Data``: the checked rows of a model."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._numerics.arrays import Array
from ..formulas.coder import Coder
from ..frames import selection
from ..frames.needs import Need
from ..frames.outcome import Outcome
from ..frames.study import Study
from .family import Family

WEIGHTS, OFFSET = "freq_weights=", "offset="


@dataclass(frozen=True, eq=False)
class Data:
    """The rows that a model uses. Each array has one value, or one row, for each of them.

    A row stands for ``trials`` subjects with ``events`` events, ``weights`` times over. Whatever
    else the ``family`` knows of a row, such as its follow-up time, is in ``extra``. Clusters and
    sampling weights are in ``study``.

    ``sources`` has the options that were given, each with its column's name, or with ``None`` if
    it was given as values. ``labelled`` is false if the names of the columns were made up.
    """

    family: Family
    exog: Array
    events: Array
    trials: Array
    weights: Array
    offset: Array | None
    index: pd.Index
    names: tuple[str, ...]
    terms: dict[str, list[int]]
    outcome: Outcome
    dropped: selection.Dropped
    sources: dict[str, str | None]
    coder: Coder | None = None
    labelled: bool = True
    references: dict[str, str] = field(default_factory=dict)
    study: Study = field(default_factory=Study)
    extra: dict[str, Array] = field(default_factory=dict)

    def permits(self, need: Need) -> bool:
        return need not in self.family.lacks and need not in self.study.lacks

    def require(self, what: str, *needs: Need) -> None:
        """Refuse the feature ``what``, with the reason, unless this model serves all its needs."""
        for lacks in (self.family.lacks, self.study.lacks):
            for need in needs:
                if need in lacks:
                    raise ValueError(f"{what} {lacks[need]}")

    @property
    def noun(self) -> str:
        """What ``subjects`` counts."""
        return "subject" if self.family.counts_subjects else "row"

    def units(self) -> tuple[Array | None, pd.Index, str]:
        """Each row's block or cluster, if it has one; the labels of these units; and their noun."""
        study = self.study
        codes, noun = study.groups, "cluster"
        if study.blocks is not None:
            codes, noun = study.blocks, self.family.block
        if codes is None:
            return None, self.index, self.noun
        used, codes = np.unique(codes, return_inverse=True)
        labels = pd.Index(used) if study.labels is None else study.labels[used]
        return codes, labels.rename(noun), noun

    @cached_property
    def sampling(self) -> Array:
        """Each row's sampling weight, scaled to a mean of 1 over the subjects."""
        return self.study.sampling(self.trials * self.weights)

    def take(self, rows: Array) -> "Data":
        """Some of the rows. The formula is left behind, since it might code them differently."""
        parts = {
            n: getattr(self, n)[rows] for n in ("exog", "events", "trials", "weights", "index")
        }
        offset = None if self.offset is None else self.offset[rows]
        extra = {name: values[rows] for name, values in self.extra.items()}
        study = self.study.take(rows)
        return replace(self, **parts, offset=offset, study=study, extra=extra, coder=None)

    def with_columns(self, kept: Array) -> "Data":
        """Only the columns marked, each as a term of its own."""
        names = tuple(self.names[j] for j in np.flatnonzero(kept))
        terms = {name: [j] for j, name in enumerate(names)}
        exog = self.exog if kept.all() else self.exog[:, kept]
        return replace(self, exog=exog, names=names, terms=terms)

    @property
    def by_outcome(self) -> Array:
        """For a yes-or-no outcome: the rows' non-events and their events, with shape (2, rows)."""
        return np.array([self.trials - self.events, self.events]) * self.weights

    @property
    def subjects(self) -> float:
        return self.family.subjects_in(self, slice(None))

    @property
    def total_events(self) -> float:
        return float(self.events @ self.weights)
