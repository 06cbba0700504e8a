"""The manuscript table: each result's findings, laid out and annotated."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from ..._common.long_work import warning_if_long
from ..._common.messages import check_alpha, counted, listing
from ..._design.frames.measures import Measure
from ..._design.variables.description import Variable
from ..._inference.intervals.profiler import Profiler
from ..._inference.manuscript import crude as repeating
from ..._inference.manuscript.findings import find_counts, find_effects, with_open_ends
from ..._inference.manuscript.tabulation import Effect, Findings, Request, Row
from ..._report.formats.characters import printable
from ..._report.formats.sheet import Sheet
from ..._report.tables import footnotes
from ..._report.tables.cells import Style, check_flag
from ..._report.tables.manuscript import Captions, ManuscriptTable
from ..._report.tables.outline import Layout, Model
from ..._report.tables.subgroup_lines import FoldingLayout, mere_subgroups, without
from ..._report.words.naming import Names
from ..keywords import Labels, MeasureName, keywords, plain_signature
from .lr_tests import Hypotheses

Per = Mapping[str, float | tuple[float, str]] | None
At = Mapping[str, Iterable[object] | object] | None
Notes = bool | str | Sequence[str] | None


class Tables(Hypotheses):
    @plain_signature
    def table(
        self,
        *,
        crude: bool = False,
        measure: MeasureName | None = None,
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
        per_time: float | None = None,
    ) -> ManuscriptTable:
        """The table for a manuscript: counts, effects and one p-value for each variable.

        Parameters
        ----------
        crude : bool
            Add each variable's effect when it is fitted alone, by the same method and on the same
            subjects. A tuned λ is tuned again.
        measure : {"or", "rr", "rd", "hr"}, optional
            As in ``effects``.
        variables : str or list of str, optional
            Those to show, in this order. By default all, except a factor of more than six levels
            whose levels are the subgroups of a two-level variable.
        labels : dict, optional
            Your own names for the variables and the outcome. A key such as ``("sex", 1)`` names a
            level, and so does ``{"sex": {1: "male"}}``.
        per : dict, optional
            The unit of a number's effect: ``{"age": 10}``, or ``{"age": (10, "years")}``.
        at : dict, optional
            The values or levels at which to show a variable, with the reference first:
            ``{"age": [50, 30, 70]}``. By default a curve is shown at round values near its 10th,
            25th, 75th and 90th percentiles, against its median.
        ref : dict, optional
            The level or value with which to compare: ``{"race": "white"}``. A penalty stays on the
            model's own reference level, so with ridge or a prior set that in the formula.
        digits : int, optional
            Decimals: 2, or 1 for percentage points. More are printed where these would mislead,
            and fewer for ratios above 10.
        alpha : float
            One minus the confidence level.
        title : str, optional
            Stands above the table, and above its plot.
        percent : bool
            Show counts as ``52/307 (16.9%)``, and differences in percentage points. ``frame`` keeps
            its units.
        notes : bool or list of str
            ``False`` leaves the footnotes out, and a list is added to them.
        per_time : float, optional
            In a model of rates, show rates and their differences per this many units of
            person-time, such as 1000. ``frame`` has the differences in that unit too.

        Returns
        -------
        ManuscriptTable
            It prints, and has ``frame``, ``tests``, ``notes``, ``as_text``, ``as_html``,
            ``as_latex``, ``as_csv``, ``to_docx``, ``to_excel`` and ``plot``.
        """
        with self._profiler.watch():
            return tabulate({"": self}, **keywords(locals()))

    def _further_sentences(self, alpha: float) -> list[str]:
        """What a table says of the family's further parameters, if it has any."""
        return []

    def _further_cautions(self) -> list[str]:
        """What a summary says of them, beside their numbers."""
        return []


def tabulate(
    results: Mapping[str, Tables],
    crude: bool,
    measure: str | None,
    variables: object,
    labels: Labels,
    per: Per,
    at: At,
    ref: object,
    digits: int | None,
    alpha: float,
    title: str | None,
    percent: bool,
    notes: Notes,
    per_time: float | None,
) -> ManuscriptTable:
    shown = _common_measure(results, measure, per_time)
    family = next(iter(results.values()))._profiler.estimates[0].design.data.family
    if percent is True and not family.counts_subjects:
        raise ValueError(
            "percent=True shows shares of subjects, and this model has rates. Choose their unit "
            "with per_time=, such as 1000."
        )
    check_alpha(alpha)
    check_flag("crude", crude)
    style = Style.of(shown, alpha, digits, percent, family.per_time(per_time))
    captions = Captions.of(title, notes)
    fits = [result._profiler.estimates for result in results.values()]
    designs = [[fit.design for fit in own] for own in fits]
    request = Request(designs, shown, variables, per, at, ref)
    names = Names([own[0] for own in designs], labels, request.units)
    for own in fits if crude else ():
        repeating.require_repeatable(own[0].method)

    models = []
    for name, result in results.items():
        count = sum(max(len(request.view(v).levels) - 1, 1) for v in _shown(result, request))
        with warning_if_long(
            f"The table needs a search for at least {counted(count, 'interval')}",
            "Name the variables to show with variables=.",
        ):
            adjusted = _adjusted(result, name or "Adjusted", request, alpha)
            heading = f"{name}, crude" if name else "Crude"
            models.append(
                Model(name, adjusted, _crude(result, heading, request, alpha) if crude else None)
            )
    alerts = footnotes.alerts(models)
    if crude and not alerts and len(models) > 1:
        models = _sharing_crude(models)
    complete = Layout(models, request.names, names, style)
    # A variable that only defines subgroups is printed if it is asked for. The frames keep it.
    hidden = mere_subgroups(models, request.names) if variables is None else []
    models = without(models, hidden)
    printed = [name for name in request.names if name not in hidden]
    sheet = Sheet(
        *FoldingLayout(models, printed, names, style).draw(not alerts),
        alerts=tuple(map(printable, alerts)),
        notes=tuple(footnotes.notes(models, names, style)),
        stub="Variable",
        outline=True,
    )
    return ManuscriptTable(captions.on(sheet), style, complete.frame(), complete.tests())


def _common_measure(results: Mapping[str, Tables], key: str | None, per_time: object) -> Measure:
    families = [result._profiler.estimates[0].design.data.family for result in results.values()]
    measures = {(own := family.measure(key, per_time=per_time)).name: own for family in families}
    if len(measures) > 1:
        raise ValueError(
            f"These models report different measures: {listing(measures)}. Give each kind of "
            "model a table of its own."
        )
    return own


def _shown(result: Tables, request: Request) -> list[Variable]:
    own = {variable.name: variable for variable in result._variables}
    return [own[name] for name in request.names if name in own]


def _adjusted(result: Tables, title: str, request: Request, alpha: float) -> Findings:
    profiler = result._profiler
    found = Findings(title, list(profiler.estimates))
    for variable in _shown(result, request):
        found.add(*find_effects(profiler, request, variable, request.view(variable), alpha))
        tests = _tests(result, variable)
        found.tests |= {(variable.name, part): test for part, test in tests.items()}
    found.counts = find_counts([fit.design for fit in found.fits], found.effects)
    found.further = result._further_sentences(alpha)
    return found


def _tests(result: Tables, variable: Variable) -> dict[str, tuple[float, int, float]]:
    """The tests to print beside a variable's rows.

    If the variable is also in the offset, its rows include that part of its effect, and a test of
    its coefficients would not agree with them. Only the test of interaction is then given, and only
    if no modifier is in the offset too.
    """
    tests = result._variable_tests(variable.name)
    if not variable.in_offset:
        return tests
    shared = any(result._variables.require(name, "by=").in_offset for name in variable.modifiers)
    return {part: test for part, test in tests.items() if part == "interaction" and not shared}


def _crude(result: Tables, title: str, request: Request, alpha: float) -> Findings:
    found = Findings(title)
    for variable in _shown(result, request):
        try:
            fits = [repeating.refit(fit, variable.name) for fit in result._profiler.estimates]
        except ValueError as error:
            raise ValueError(f"The crude model of {variable.name!r} failed: {error}") from None
        found.fits += fits
        view = request.view(variable)
        if len(fits) > 1 and any(fit.cone is not None for fit in fits):
            # As in pool(), data sets without an estimate have no pooled one.
            rows = {}
            for level in view.levels:
                same = level == view.reference
                estimate = request.measure.null if same else math.nan
                rows[Row(variable.name, (), level)] = Effect(
                    estimate, math.nan, math.nan, math.nan, same
                )
            found.effects |= with_open_ends([fit.design for fit in fits], rows, view)
            continue
        own = fits[0].design.variables.require(variable.name, "variables=")
        found.add(*find_effects(Profiler(fits), request, own, view, alpha))
    found.counts = find_counts([fit.design for fit in result._profiler.estimates], found.effects)
    return found


def _sharing_crude(models: list[Model]) -> list[Model]:
    """Give the models one common crude column, if they have the same method and the same crude
    numbers.
    """
    shared, methods = Findings("Crude"), set()
    for model in models:
        assert model.crude is not None
        first = model.adjusted.fits[0]
        methods.add((*first.method.traits, first.design.data.outcome))
        for row, effect in model.crude.effects.items():
            if not _agree(shared.effects.setdefault(row, effect), effect):
                return models
        shared.counts |= model.crude.counts
        shared.fits += model.crude.fits
        shared.pulls += model.crude.pulls
    return [replace(model, crude=shared) for model in models] if len(methods) == 1 else models


def _agree(one: Effect, other: Effect) -> bool:
    return all(
        math.isclose(a, b, rel_tol=1e-7) or (math.isnan(a) and math.isnan(b))
        for a, b in zip(one, other, strict=True)
    )
