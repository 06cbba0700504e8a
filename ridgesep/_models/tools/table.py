"""The manuscript table of several results side by side."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from ..._report.formats.characters import printable
from ..._report.tables.manuscript import ManuscriptTable
from ..keywords import Labels, keywords
from ..results.by_variable import Measure
from ..results.tabulated import At, Notes, Per, Tables, tabulate


def table(
    results: Mapping[Any, Tables] | Sequence[Tables] | Tables,
    *,
    crude: bool = False,
    measure: Measure = "or",
    variables: str | Sequence[str] | None = None,
    labels: Labels = None,
    per: Per = None,
    at: At = None,
    ref: Mapping[str, object] | None = None,
    digits: int | None = None,
    alpha: float = 0.05,
    title: str | None = None,
    percent: bool = False,
    notes: Notes = True,
) -> ManuscriptTable:
    """The table for a manuscript, of several results side by side.

    Parameters
    ----------
    results : dict from a heading to results, or a list of results
        They may differ in method, variables and rows. If the rows differ, the table says so.
    crude, measure, variables, labels, per, at, ref, digits, alpha, title, percent, notes
        As for the ``table`` method of results. Models share their crude column if it is the same.

    Returns
    -------
    ManuscriptTable
    """
    return tabulate(_named(results), **keywords(locals(), "results"))


def _named(results: object) -> dict[str, Tables]:
    if isinstance(results, Tables):
        return {"": results}
    if isinstance(results, list | tuple):
        results = {f"Model {k}": result for k, result in enumerate(results, 1)}
    if not isinstance(results, Mapping) or not results:
        raise ValueError(
            "table needs fitted results by name, such as {'Firth': a, 'B': b}. For a comparison, "
            "give its .results."
        )
    named = {}
    for key, result in results.items():
        name = printable(_heading(key))
        if not isinstance(result, Tables):
            raise ValueError(
                f"table was given a {type(result).__name__} for {key!r}. Give results from "
                "ridgesep's fit(), pool() or load()."
            )
        if name in named or not name.strip():
            raise ValueError(f"The heading {name!r} is blank or used twice. Give each its own.")
        named[name] = result
    return named


def _heading(key: Hashable) -> str:
    return ": ".join(map(str, key)) if isinstance(key, tuple) else str(key)
