"""Decides who trains each refit of a validation, and who is held out.

Subjects who agree in everything form a cell, and a draw is a count for each cell. The cells are
sorted by their content. So a draw depends neither on the order of the rows, nor on whether subjects
come singly or as counts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._common.messages import check_integer, counted, listing
from ..._design.inputs.data import Data
from ..._numerics.arrays import Array, blocks
from ..._tuning.holdout import deal
from ..._tuning.prediction import MOST_FOLDS

_MOST_REFITS = 100_000
# The counts of a round's refits, which are held together, and of those that are worked on at once.
_MOST_COUNTS, _AT_ONCE = 80_000_000, 2**19


@dataclass(frozen=True, eq=False)
class Cells:
    """Groups of ``number`` subjects who agree in everything that a validation can see.

    ``first`` is a row of the data that has some of them, and ``pattern`` numbers the covariates.
    Row ``member[0]`` has ``share`` subjects in cell ``member[1]``.
    """

    first: Array
    pattern: Array
    outcome: Array
    number: Array
    sampling: Array
    cluster: Array | None
    label: Array
    member: tuple[Array, Array]
    share: Array

    @cached_property
    def weight(self) -> Array:
        return self.number * self.sampling

    @property
    def rarer(self) -> tuple[float, str]:
        """How many subjects have the rarer outcome, and its name."""
        others, events = np.bincount(self.outcome, self.number, 2)
        return (events, "event") if events <= others else (others, "non-event")

    def by_row(self, values: Array, rows: int) -> Array:
        """The mean of the cells' values over each row's subjects."""
        row, cell = self.member
        return np.bincount(row, self.share * values[cell], rows) / np.bincount(
            row, self.share, rows
        )


def make_cells(
    data: Data, pattern: Array, labels: Array | None = None, rank: Array | None = None
) -> Cells:
    """The cells are sorted by the rows' ``rank`` if that is given, and then by ``pattern``."""
    table = data.by_outcome.T
    row, outcome = np.nonzero(table > 0)
    share, groups = table[row, outcome], data.study.groups
    labels = np.zeros(len(table), dtype=int) if labels is None else labels
    keys = [pattern[row], outcome, data.sampling[row], labels[row]]
    if rank is not None:
        keys.insert(0, rank[row])
    first, cell = _distinct(keys)
    cluster = None
    if groups is not None:
        # Clusters are numbered by a fingerprint of their members, and not as they came.
        own = np.unique(groups, return_inverse=True)[1][row]
        mark = np.bincount(own, share * np.sin(1.0 + cell)).round(9)
        own = np.argsort(np.argsort(mark, kind="stable"))[own]
        first, cell = _distinct([*keys, own])
        cluster = own[first]
    at = row[first]
    return Cells(
        *(at, pattern[at], outcome[first], np.bincount(cell, share), data.sampling[at]),
        *(cluster, labels[at], (row, cell), share),
    )


def _distinct(keys: list[Array]) -> tuple[Array, Array]:
    _, first, back = np.unique(
        np.column_stack(keys), axis=0, return_index=True, return_inverse=True
    )
    return first, back.ravel()


class Round(NamedTuple):
    """For some refits, how many subjects of each cell are in the ``training`` set, and how many are
    ``held`` out.
    """

    training: Array
    held: Array

    def parts(self) -> Iterator["Round"]:
        for run in blocks(len(self.held), self.held.shape[1], _AT_ONCE):
            yield Round(self.training[run], self.held[run])


@dataclass(frozen=True, eq=False)
class Plan:
    """``rounds`` gives the same draws at each call: a repeat's folds, or a block of resamples.

    ``kind`` is "cv", "labels" or "bootstrap". ``folds`` is 0 for the last.
    """

    kind: str
    refits: int
    rounds: Callable[[], Iterator[Round]]
    folds: int = 0
    seed: int | None = None


def random_folds(cells: Cells, folds: int, repeats: int, seed: int) -> Plan:
    folds = check_integer("folds", folds, 2, MOST_FOLDS)
    repeats = check_integer("repeats", repeats, 1, _MOST_REFITS // folds)
    _check_size(cells, folds)
    cluster, (count, noun) = cells.cluster, cells.rarer
    if cluster is None:
        number = _whole(cells)
        _require_enough(count, counted(count, noun), folds)
    else:
        each = [np.bincount(cluster, cells.number * (cells.outcome == y)) for y in (1, 0)]
        for counts, name in zip(each, ("an event", "a non-event"), strict=True):
            found = int(np.count_nonzero(counts))
            _require_enough(found, f"{counted(found, 'cluster')} with {name}", folds)
        rarer = min(each, key=np.count_nonzero)

    def rounds() -> Iterator[Round]:
        generator = np.random.default_rng(seed)
        for _ in range(repeats):
            if cluster is None:
                held = deal(number, cells.outcome, folds, generator)
            else:
                fold = _deal_clusters(rarer, folds, generator)[cluster]
                held = cells.number * (fold == np.arange(folds)[:, None])
            yield Round(cells.number - held, held)

    return Plan("cv", folds * repeats, rounds, folds, seed)


def _deal_clusters(events: Array, folds: int, generator: np.random.Generator) -> Array:
    """Deal clusters into folds like cards, from those with the most events down, so that the folds
    are alike.
    """
    order = np.lexsort([generator.random(len(events)), -events])
    hands = np.tile(np.arange(folds), (-(-len(events) // folds), 1))
    fold = np.empty(len(events), dtype=int)
    fold[order] = generator.permuted(hands, axis=1).ravel()[: len(events)]
    return fold


def _check_size(cells: Cells, folds: int) -> None:
    if folds > (most := max(_MOST_COUNTS // len(cells.number), 10)):
        raise ValueError(
            f"{folds:,} folds of {len(cells.number):,} different subjects would take "
            f"{16 * folds * len(cells.number) / 2**30:.1f} GiB. Give folds= at most {most:,} folds "
            "or labels."
        )


def _require_enough(count: float, what: str, folds: int) -> None:
    if count < folds:
        remedy = f"Use folds={count:.0f}." if count >= 2 else "Nothing can be validated on that."
        raise ValueError(f"The data have {what}, and each of {folds} folds needs one. {remedy}")


def _whole(cells: Cells) -> Array:
    number = cells.number.round()
    if len(fractions := cells.number[np.abs(cells.number - number) > 1e-9]):
        raise ValueError(
            "validate() draws whole subjects, but the weights or counts add up to fractions such "
            f"as {listing(fractions[:3].round(6))}. Fit with sample_weights= if they are sampling "
            "weights, or give folds= a column of labels."
        )
    if number.sum() >= 1e9:
        raise ValueError("validate() draws from fewer than 1e9 subjects. Give folds= as labels.")
    return number.astype(np.int64)


def given_folds(cells: Cells, names: pd.Index) -> Plan:
    """Each of the cells' labels is held out in turn."""
    if not 2 <= len(names) <= MOST_FOLDS:
        raise ValueError(
            f"folds= has {counted(len(names), 'label')} in the rows used. Give from 2 to "
            f"{MOST_FOLDS:,}, or a number of folds."
        )
    _check_size(cells, len(names))
    if cells.cluster is not None:
        pairs = len(_distinct([cells.cluster, cells.label])[0])
        if pairs > cells.cluster.max() + 1:
            raise ValueError(
                "folds= puts rows of one cluster into different folds, so they would help to "
                "predict each other. Give each cluster of groups= one label, or a number of folds."
            )
    held = cells.number * (cells.label == np.arange(len(names))[:, None])
    has = [held @ (cells.outcome == y) > 0 for y in (1, 0)]
    for found, noun in zip(has, ("events", "non-events"), strict=True):
        if found.sum() == 1:
            raise ValueError(
                f"All the {noun} are in the fold {listing(names[found])}, so no model can be "
                "fitted without it. Give folds= other labels, or a number of folds."
            )
    if not (has[0] & has[1]).any():
        raise ValueError(
            "No fold has both an event and a non-event, and c compares them within a fold. Give "
            "folds= fewer labels, or a number of folds."
        )
    return Plan("labels", len(names), lambda: iter([Round(cells.number - held, held)]), len(names))


def resamples(cells: Cells, n_boot: int, seed: int) -> Plan:
    """Subjects, or whole clusters, drawn with replacement."""
    n_boot = check_integer("n_boot", n_boot, 2, _MOST_REFITS)
    cluster = cells.cluster
    units = _whole(cells) if cluster is None else np.ones(cluster.max() + 1, dtype=int)

    def rounds() -> Iterator[Round]:
        generator = np.random.default_rng(seed)
        for run in blocks(n_boot, len(cells.number), 2**16):
            drawn = generator.multinomial(units.sum(), units / units.sum(), run.stop - run.start)
            # Of several equal subjects, so many are missed on average.
            missed = units * (1 - 1 / units) ** drawn
            if cluster is None:
                yield Round(drawn, missed)
            else:
                yield Round(drawn[:, cluster] * cells.number, missed[:, cluster] * cells.number)

    return Plan("bootstrap", n_boot, rounds, seed=seed)
