"""Run a study: decide what is left to do, have it done, and keep the rows."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from operator import itemgetter
from typing import Any

import pandas as pd
from tqdm import tqdm

from ridgesep import RidgesepWarning

from .._common.parallel import check_jobs, in_order
from .._common.quiet import filters_kept
from ._cell import AnyScenario, Cell, make_cells
from ._checks import whole_number
from ._methods import Method, describe, label_methods
from ._replicate import simulate
from ._store import FilePath, open_store
from ._table import COLUMNS, from_rows


@filters_kept()
def run(
    scenarios: AnyScenario | Iterable[AnyScenario],
    methods: Method | Iterable[Method] | Mapping[str, Method] = ("FC", "B"),
    n_rep: int = 1000,
    rng: int = 0,
    n_jobs: int = 1,
    out: FilePath | None = None,
    *,
    terms: Iterable[str] | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Simulate data sets, fit every method to each, and record estimates and 95% limits.

    Parameters
    ----------
    scenarios : Scenario, CustomScenario or a list of them
        See also `paper_scenarios`.
    methods : list or dict, default ("FC", "B")
        Each is a label that `ridgesep.compare` takes: ``"FC"``, ``"FLIC"``, ``"FLAC"``, ``"B"``,
        ``"T"``, ``"D"``, ``"A"``, ``"E"``, ``"C"``, ``"ML"``, ``"prior16"``, ``"prior50"``,
        ``"logF1"``, ``"logF2"``, ``"logF2-mean"`` or ``"logF2-median"``; or a function
        ``f(formula, data)``. Its result needs ``params`` by term and, for intervals,
        ``conf_int(alpha=0.05)`` as in statsmodels. A dict gives the methods labels.
    n_rep : int, default 1000
        The number of replicates of each scenario.
    rng : int, default 0
        The seed. A replicate's data depend only on this, its number and its data-generating
        mechanism, so separate runs fit the same data.
    n_jobs : int, default 1
        The number of joblib workers, or -1 for all. It does not change the results.
    out : str or path, optional
        A CSV file that is written as the run goes. Replicates that it holds are not computed
        again, so the same call resumes a stopped run and a larger `n_rep` extends it.
    terms : list of str, optional
        The coefficients to record. By default ``x1`` and ``x2`` of a `Scenario`, and every
        covariate of a `CustomScenario`.
    progress : bool, default True
        Show a progress bar, if standard error is a terminal or a notebook.

    Returns
    -------
    DataFrame
        One row for each replicate, scenario, method and term, to be passed to `summarize`. A fit
        that raised an exception has its message in the column ``error``.

    Raises
    ------
    ValueError
        If `out` comes from other scenarios, methods or terms, or from another seed.

    Warns
    -----
    RidgesepWarning
        Once, if any fit failed. The warnings of the fits themselves are not shown.

    Examples
    --------
    >>> from ridgesep.simulation import Scenario
    >>> run(Scenario(7, 80, 1.39, False), ["FC", "logF2-mean"], n_rep=5).shape
    (20, 18)
    """
    cells = make_cells(scenarios, terms)
    labelled = label_methods(methods)
    n_rep = whole_number("n_rep", n_rep, 1)
    rng = whole_number("rng", rng, 0, 2**63 - 1)
    check_jobs(n_jobs)

    with ExitStack() as stack:
        store = None
        if out is not None:
            store = stack.enter_context(open_store(out, _settings(cells, labelled, rng)))
        earlier = from_rows([]) if store is None else store.table
        earlier = earlier[earlier["replicate"] < n_rep]
        done = set(zip(earlier["scenario"], earlier["replicate"], strict=True))

        bar = tqdm(
            total=n_rep * len(cells),
            initial=len(done),
            unit="replicate",
            smoothing=0,
            disable=not (progress and _watched()),
        )
        stack.enter_context(bar)
        tasks = ((group, labelled, rng, i) for group, i in _remaining(cells, n_rep, done))
        as_tuple = itemgetter(*COLUMNS)
        rows = []
        for units in stack.enter_context(closing(in_order(simulate, tasks, n_jobs))):
            for records in units:
                unit = [as_tuple(record) for record in records]
                if store is not None:
                    store.append(unit)
                rows += unit
                bar.update()

    parts = [part for part in (earlier, from_rows(rows)) if len(part)]
    table = pd.concat(parts, ignore_index=True)
    _warn_of_failures(table)
    return table


def _settings(cells: list[Cell], methods: dict[str, Method], rng: int) -> dict[str, Any]:
    return {
        "rng": rng,
        "methods": {label: describe(method) for label, method in methods.items()},
        "scenarios": {cell.label: {"terms": sorted(cell.terms), **cell.settings} for cell in cells},
    }


def _remaining(
    cells: list[Cell], n_rep: int, done: set[tuple[str, int]]
) -> Iterator[tuple[list[Cell], int]]:
    """Go through all scenarios at each replicate, so that a stopped run is balanced."""
    mechanisms: dict[str, list[Cell]] = {}
    for cell in cells:
        mechanisms.setdefault(cell.mechanism, []).append(cell)
    for replicate in range(n_rep):
        for group in mechanisms.values():
            if left := [cell for cell in group if (cell.label, replicate) not in done]:
                yield left, replicate


def _watched() -> bool:
    stream = sys.stderr
    return stream is not None and (
        type(stream).__module__.startswith("ipykernel") or stream.isatty()
    )


def _warn_of_failures(table: pd.DataFrame) -> None:
    fit = ["scenario", "replicate", "method"]
    failed = table.dropna(subset="error").drop_duplicates(fit)
    if len(failed):
        method, message = failed[["method", "error"]].value_counts().index[0]
        warnings.warn(
            f"{len(failed)} of {len(table.drop_duplicates(fit))} fits failed; the column 'error' "
            f"has the reasons. The most common, from {method!r}: {message}",
            RidgesepWarning,
            stacklevel=4,
        )
