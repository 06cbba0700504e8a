"""The manuscript table of several results or validations side by side, or of a screen."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeVar, overload

import pandas as pd

from ..._families.binomial.binomial_family import BinomialFamily
from ..._report.formats.characters import printable
from ..._report.tables.cells import Style
from ..._report.tables.manuscript import Captions, ManuscriptTable
from ..._report.tables.screen_record import recall
from ..._report.tables.screened import ScreenTable
from ..._report.tables.validation_table import ValidationTable
from ..keywords import Labels, MeasureName, keywords, plain_signature
from ..results.tabulated import At, Notes, Per, Tables, tabulate
from ..results.validating import Validation

_Item = TypeVar("_Item")

_NOT_FOR_A_SCREEN = {
    "per_time": "A screen has no rates, so leave it out",
    "crude": "Run screen() again with no adjusters",
    "variables": "Select the rows of the frame",
    "per": "Divide the column by the unit, and run screen() again",
    "at": "Cut the column into classes, and run screen() again",
    "ref": "Give ref= to screen()",
}


@overload
def table(
    results: Mapping[Any, Tables] | Sequence[Tables] | Tables | pd.DataFrame,
    *,
    crude: bool = False,
    measure: MeasureName | None = None,
    variables: str | Sequence[str] | None = None,
    labels: Labels = None,
    per: Per = None,
    at: At = None,
    ref: Mapping[str, object] | None = None,
    digits: int | None = None,
    alpha: float | None = None,
    title: str | None = None,
    percent: bool = False,
    notes: Notes = True,
    per_time: float | None = None,
) -> ManuscriptTable: ...


@overload
def table(
    results: Mapping[Any, Validation] | Sequence[Validation] | Validation,
    *,
    title: str | None = None,
    notes: Notes = True,
) -> ValidationTable: ...


@plain_signature
def table(
    results: Mapping[Any, Tables | Validation]
    | Sequence[Tables | Validation]
    | Tables
    | Validation
    | pd.DataFrame,
    *,
    crude: bool = False,
    measure: MeasureName | None = None,
    variables: str | Sequence[str] | None = None,
    labels: Labels = None,
    per: Per = None,
    at: At = None,
    ref: Mapping[str, object] | None = None,
    digits: int | None = None,
    alpha: float | None = None,
    title: str | None = None,
    percent: bool = False,
    notes: Notes = True,
    per_time: float | None = None,
) -> ManuscriptTable | ValidationTable:
    """The table for a manuscript, of several results or validations side by side, or of a screen.

    Parameters
    ----------
    results : dict from a heading to results, a list of results, or the frame of ``screen``
        They may differ in method, variables and rows. If the rows differ, the table says so. A
        screen's frame may be sorted and filtered. Its ``measure`` and ``alpha`` are the screen's,
        and it takes ``labels``, ``digits``, ``title``, ``percent`` and ``notes``.
        Validations, as in ``{"Internal": a, "External": b}``, take ``title`` and ``notes``.
    crude, measure, variables, labels, per, at, ref, digits, alpha, title, percent, notes, per_time
        As for the ``table`` method of results. Models share their crude column if it is the same.

    Returns
    -------
    ManuscriptTable, or ValidationTable for validations
    """
    options = keywords(locals(), "results")
    if isinstance(results, pd.DataFrame):
        return _of_a_screen(results, options)
    if _holds_a_validation(results):
        return _of_validations(results, options)
    if alpha is None:
        options["alpha"] = 0.05
    named = _named(results, Tables, "Model")
    with next(iter(named.values()))._profiler.watch():
        return tabulate(named, **options)


def _of_a_screen(frame: pd.DataFrame, options: Mapping[str, Any]) -> ManuscriptTable:
    record, entries = recall(frame, BinomialFamily())
    for option, used in (("measure", record.measure), ("alpha", record.alpha)):
        if options[option] not in (None, used):
            raise ValueError(
                f"This screen has {option}={used!r}. For {option}={options[option]!r}, give that "
                "to screen()."
            )
    for option, remedy in _NOT_FOR_A_SCREEN.items():
        if options[option] is not None and options[option] is not False:
            raise ValueError(f"{option}= cannot serve a screen, whose fits are done. {remedy}.")
    style = Style.of(
        BinomialFamily().measure(record.measure),
        record.alpha,
        options["digits"],
        options["percent"],
    )
    captions = Captions.of(options["title"], options["notes"])
    return ScreenTable(frame, record, entries, options["labels"], style).table(captions)


def _holds_a_validation(results: object) -> bool:
    if isinstance(results, Mapping):
        results = list(results.values())
    items = results if isinstance(results, list | tuple) else [results]
    return any(isinstance(item, Validation) for item in items)


def _of_validations(results: object, options: Mapping[str, Any]) -> ValidationTable:
    for option, value in options.items():
        if option not in ("title", "notes") and value is not None and value is not False:
            raise ValueError(
                f"{option}= has no use in a table of validations, which takes only title= and "
                "notes=. Leave it out."
            )
    named = _named(results, Validation, "Validation")
    records = {name: validation._record for name, validation in named.items()}
    return ValidationTable(records, Captions.of(options["title"], options["notes"]))


def _named(results: object, kind: type[_Item], noun: str) -> dict[str, _Item]:
    if isinstance(results, kind):
        return {"": results}
    if isinstance(results, list | tuple):
        results = {f"{noun} {k}": result for k, result in enumerate(results, 1)}
    if not isinstance(results, Mapping) or not results:
        raise ValueError(
            "table needs fitted results by name, such as {'Firth': a, 'B': b}. For a comparison, "
            "give its .results."
        )
    named = {}
    for key, result in results.items():
        name = printable(_heading(key))
        if kind is Validation and not isinstance(result, kind):
            raise ValueError(
                f"table was given validations, and a {type(result).__name__} for {key!r}. Give "
                "only what validate() returns; fitted results get a table of their own."
            )
        if not isinstance(result, kind):
            raise ValueError(
                f"table was given a {type(result).__name__} for {key!r}. Give results from "
                "ridgesep's fit(), pool() or load(). A screen's frame gets a table of its own."
            )
        if name in named or not name.strip():
            raise ValueError(f"The heading {name!r} is blank or used twice. Give each its own.")
        named[name] = result
    return named


def _heading(key: Hashable) -> str:
    return ": ".join(map(str, key)) if isinstance(key, tuple) else str(key)
