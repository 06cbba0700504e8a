"""Several methods side by side, as in the paper's table."""

import copy
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from .._caller import user_names
from .._design.data import from_formula
from .._inference.estimate import Estimate, firth_estimate
from .._messages import check_alpha, suggest
from .._report import numbers, plots, tables, wording
from .._report.formats import csv_text
from .._report.naming import check_labels, labels_for
from .._report.progress import watching
from .._report.report import Report
from .._tuning import prior
from .._warnings import RidgesepWarning, warn
from .hypotheses import Terms
from .inference import Labels
from .methods import plan_with_posterior
from .models import FirthLogit, RidgeLogit
from .options import Frame, ModelOptions
from .results import LogitResults
from .saving import Storable, restore

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EDGES = {
    "lower": "* The lower edge of lambda's range. If the penalty has vanished there, a separated "
    "term has no estimate (none).",
    "upper": "** The upper edge of lambda's range: the edge, not the data, sets the shrinkage.",
}

# By model and then by method, the results or the reason why there are none.
Outcomes = dict[str, dict[str, LogitResults | str]]


class Comparison(Storable, kind="comparison"):
    """Prints as a table with one row per method, or one per term if there are many terms.

    Attributes
    ----------
    frame : DataFrame
        One row per model, method and term: ``model, method, lam, term``, the columns of
        ``summary_frame``, and ``error``, which is empty unless the method failed.
    results, errors : dict
        Each method's results, or why it failed. Keys are labels; with several formulas, pairs
        ``(model, label)``.
    """

    def __init__(
        self,
        outcomes: Outcomes,
        alpha: float,
        odds_ratios: bool,
        points: dict[str, str],
        labels: dict[str, str],
    ) -> None:
        # The methods that are reported by their posterior's "mean" or "median".
        self._points = points
        self._labels = labels
        self._outcomes, self._alpha, self._odds_ratios = outcomes, alpha, odds_ratios
        self._several = len(outcomes) > 1
        flat: dict[Any, LogitResults | str] = {
            (model, label) if self._several else label: outcome
            for model, methods in outcomes.items()
            for label, outcome in methods.items()
        }
        self.results = {key: fit for key, fit in flat.items() if not isinstance(fit, str)}
        self.errors = {key: error for key, error in flat.items() if isinstance(error, str)}

    @property
    def frame(self) -> pd.DataFrame:
        rows = []
        for model, methods in self._outcomes.items():
            for label, fit in methods.items():
                key = {"model": model, "method": label}
                if isinstance(fit, str):
                    rows.append({**key, "error": fit})
                    continue
                lam = pd.Series(fit.lam, fit.params.index, dtype=float)
                if point := self._points.get(label):
                    frame = fit._posterior_frame(point, self._alpha)
                else:
                    frame = fit.summary_frame(self._alpha)
                for term, row in frame.iterrows():
                    rows.append({**key, "lam": lam[term], "term": term, **row, "error": ""})
        values = ["coef", "lower", "upper", "pvalue", "odds_ratio", "or_lower", "or_upper"]
        return pd.DataFrame(rows, columns=["model", "method", "lam", "term", *values, "error"])

    def as_text(self, *, odds_ratios: bool | None = None) -> str:
        """The table as text; ``odds_ratios`` overrides what ``compare`` was told."""
        return self._report(odds_ratios).as_text()

    def as_html(self, *, odds_ratios: bool | None = None) -> str:
        """The table as HTML."""
        return self._report(odds_ratios).as_html()

    def as_latex(self, *, odds_ratios: bool | None = None) -> str:
        """The table as a LaTeX fragment."""
        return self._report(odds_ratios).as_latex()

    def as_csv(self) -> str:
        """``frame`` as CSV in which labels stay text."""
        frame = self.frame
        cells = [["" if pd.isna(v) else str(v) for v in row] for row in frame.to_numpy()]
        return csv_text([list(frame.columns), *cells])

    def plot(
        self, terms: Terms | None = None, *, labels: Labels = None, ax: "Axes | None" = None
    ) -> "Figure":
        """A forest plot of every method's odds ratios, as ``plot_forest``. Returns the figure.

        What would not fit a page in one plot gets a narrow panel for each method, unless ``ax`` is
        given. ``labels`` are added to those that ``compare`` was given.
        """
        check_labels(labels, [fit._estimate.design for fit in self.results.values()])
        given = self._labels | {str(key): str(label) for key, label in (labels or {}).items()}
        frames: dict[tuple[str, str], pd.DataFrame] = {}
        names: dict[str, dict[str, str]] = {}
        for model, own in self._asked(terms).items():
            for method, fit in self._fits(model).items():
                frame = _shown(fit, self._points.get(method), own, self._alpha)
                frames[model, method] = _without_basis(fit, frame)
                labelled = labels_for(fit._variables, given)
                names[model] = {term: labelled[term] for term in frames[model, method].index}
        note = self._spline_note()
        figure: Figure
        if ax is not None or plots.fits_one_forest(frames.values()):
            series = {": ".join(k) if self._several else k[1]: f for k, f in frames.items()}
            every = {term: name for own in names.values() for term, name in own.items()}
            figure = plots.forest(series, every, self._alpha, ax, note)
        else:
            figure = plots.forest_panels(*self._panels(frames, names), self._alpha, note)
        return figure

    def _fits(self, model: str) -> dict[str, LogitResults]:
        return {k: fit for k, fit in self._outcomes[model].items() if not isinstance(fit, str)}

    def _asked(self, terms: Terms | None) -> dict[str, Terms | None]:
        """For each model, those of the terms that it has. Each must be in some model."""
        if not self.results:
            raise ValueError("Every method failed, so there is nothing to plot. See .errors.")
        if terms is None or not self._several:
            return dict.fromkeys(self._outcomes, terms)
        wanted = [terms] if isinstance(terms, str | int) else list(terms)
        found: dict[str, list[Any]] = {}
        for model in self._outcomes:
            for fit in self._fits(model).values():
                found[model] = [term for term in wanted if fit._variables.lookup(term) is not None]
        for term in wanted:
            if not any(term in own for own in found.values()):
                known = [name for fit in self.results.values() for name in fit._variables.terms]
                raise ValueError(
                    f"terms= names {term!r}, which is in no model. {suggest(term, known)}"
                )
        return {model: own for model, own in found.items() if own}

    def _panels(
        self, frames: dict[tuple[str, str], pd.DataFrame], names: dict[str, dict[str, str]]
    ) -> tuple[dict[str, pd.DataFrame], dict[Hashable, str]]:
        """Each method's rows in all the models, and the labels of these rows."""
        parts: dict[str, dict[str, pd.DataFrame]] = {}
        for (model, method), frame in frames.items():
            parts.setdefault(method, {})[model] = frame
        every = [name for own in names.values() for name in own.values()]
        rows: dict[Hashable, str] = {}
        for model, own in names.items():
            # Models that share no term, such as a series of crude ones, need no headings.
            if own and self._several and (len(set(every)) < len(every) or "~" not in model):
                rows[model] = model
            rows |= {(model, term): name for term, name in own.items()}
        return {method: pd.concat(own) for method, own in parts.items()}, rows

    def _spline_note(self) -> str:
        splines = dict.fromkeys(wording.spline_names(f._variables) for f in self.results.values())
        names = ", ".join(filter(None, splines))
        return f"Not shown: {names}; see plot_effects()." if names else ""

    def _report(self, odds_ratios: bool | None) -> Report:
        odds_ratios = self._odds_ratios if odds_ratios is None else odds_ratios
        blocks, formulas = [], [model for model in self._outcomes if "~" in model]
        numbered = self._several and any(len(formula) > 18 for formula in formulas)
        for number, (model, methods) in enumerate(self._outcomes.items(), 1):
            terms, cells = [], {}
            for label, fit in self._fits(model).items():
                frame = _shown(fit, self._points.get(label), None, self._alpha)
                frame = _without_basis(fit, frame) if odds_ratios else frame
                terms = list(map(labels_for(fit._variables, self._labels).__getitem__, frame.index))
                values = frame[["coef", "lower", "upper"]].to_numpy().tolist()
                cells[label] = [
                    _lam(fit),
                    *(tables.interval(c, lo, up, odds_ratios) for c, lo, up in values),
                ]
            if numbered and model in formulas:
                model = f"Model {number}"
            failed = ["failed", *["-"] * len(terms)]
            blocks.append(tables.Block(model, terms, [cells.get(k, failed) for k in methods]))
        notes = _model_notes(self._outcomes, [block.model for block in blocks], self._labels)
        if odds_ratios and (note := self._spline_note()):
            notes.append(note)
        scale = "Odds ratios" if odds_ratios else "Log odds ratios"
        table = tables.comparison(list(next(iter(self._outcomes.values()))), blocks)
        title = f"{scale} with {numbers.percent(self._alpha)} intervals"
        return Report(title, (), [table], notes + _method_notes(self._outcomes, self._points))

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> "Comparison":
        outcomes = {
            model: {k: fit if isinstance(fit, str) else restore(fit) for k, fit in methods.items()}
            for model, methods in state["outcomes"].items()
        }
        later = state.get("points", {}), state.get("labels", {})
        return cls(outcomes, state["alpha"], state["odds_ratios"], *later)

    def _state(self) -> dict[str, Any]:
        outcomes = {
            model: {k: fit if isinstance(fit, str) else fit._state() for k, fit in methods.items()}
            for model, methods in self._outcomes.items()
        }
        options = {"alpha": self._alpha, "odds_ratios": self._odds_ratios, "points": self._points}
        return {"kind": "comparison", "outcomes": outcomes, "labels": self._labels, **options}

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def compare(
    formula: str | Sequence[str] | Mapping[str, str],
    data: Frame,
    methods: Sequence[str] | Mapping[str, Any] = ("FC", "B", "D", "E", "C", "A"),
    *,
    alpha: float = 0.05,
    odds_ratios: bool = False,
    labels: Labels = None,
    progress: bool = True,
    **model_options: Unpack[ModelOptions],
) -> Comparison:
    """Fit one or several models by several methods, and set the estimates side by side.

    A penalty at the edge of its range is reported in the table, not by a warning. A method that
    fails warns, and keeps its row.

    Parameters
    ----------
    formula : str, list of str, or dict from a heading to a formula
    data : DataFrame
    methods : list of str, or dict
        From ``"FC"``, ``"FLIC"``, ``"FLAC"``, ``"B"``, ``"D"``, ``"E"``, ``"C"``, ``"A"``,
        ``"T"``, ``"ML"``, ``"prior16"``, ``"prior50"``, ``"logF1"``, ``"logF2"``, ``"logF2-mean"``
        and ``"logF2-median"``, as in the simulation. A dict maps your labels to one of these, or to
        options of ``fit``: ``{"Firth": "FC", "prior": {"log_f": 1}, "B": {"n_boot": 1000}}``.
        Options with ``correction`` mean Firth; a label from the list above supplies the rule if
        they name none. ``"posterior": "mean"`` or ``"median"`` among them reports that summary of
        the posterior, with its credible interval and no p-value.
    alpha : float
        One minus the confidence level.
    odds_ratios : bool
        Print odds ratios rather than their logarithms.
    labels : dict, optional
        Your own names for variables or coefficients, in the table and the plot.
    progress : bool
        Whether slow work shows a progress bar.
    **model_options
        As for ``ridge_logit``.

    Returns
    -------
    Comparison
        With ``frame``, ``results``, ``errors``, ``plot``, ``save``, ``as_text``, ``as_html``,
        ``as_latex`` and ``as_csv``.
    """
    check_alpha(alpha)
    if not isinstance(formula, Mapping):
        texts: Any = formula if isinstance(formula, list | tuple) else [formula]
        formula = dict(zip(map(str, texts), texts, strict=True))
    if not isinstance(methods, Mapping):
        methods = {label: label for label in ([methods] if isinstance(methods, str) else methods)}
    if not formula or not methods:
        raise ValueError("compare needs at least one formula and one method.")
    plans = {str(label): plan_with_posterior(label, given) for label, given in methods.items()}
    outcomes: Outcomes = {}
    ridges = [
        RidgeLogit._from_data(from_formula(text, data, user_names(), **model_options))
        for text in formula.values()
    ]
    check_labels(labels, [ridge._design for ridge in ridges])
    with watching(progress):
        for (heading, text), ridge in zip(formula.items(), ridges, strict=True):
            firth = FirthLogit._from_data(ridge._design.data)
            fits = outcomes[str(heading)] = {}
            for label, (options, point) in plans.items():
                try:
                    if "correction" in options:
                        fit = firth._with(firth_estimate(firth._design, **options), progress)
                    else:
                        fit = ridge._with(ridge._tune(**options), progress)
                    _shown(fit, point, None, alpha)
                    fits[label] = fit
                except ValueError as error:
                    fits[label] = str(error)
                    warn(f"Method {label!r} failed for {text!r}: {error}", RidgesepWarning)
    points = {label: point for label, (_, point) in plans.items() if point}
    given = {str(key): str(label) for key, label in (labels or {}).items()}
    return Comparison(outcomes, alpha, odds_ratios, points, given)


def _shown(fit: LogitResults, point: str | None, terms: Any, alpha: float) -> pd.DataFrame:
    """A row's estimates and limits: the profile's, or the posterior's if ``point`` is given."""
    frame = fit._intervals(terms, alpha)
    return fit._posterior_frame(point, alpha).loc[frame.index, frame.columns] if point else frame


def _without_basis(fit: LogitResults, frame: pd.DataFrame) -> pd.DataFrame:
    """A spline's basis columns have no odds ratios."""
    return frame.loc[[not fit._variables.is_basis(fit._names.index(term)) for term in frame.index]]


def _method_name(estimate: Estimate) -> str:
    if estimate.tuning is None:
        correction = f" with {estimate.correction.upper()}" if estimate.correction else ""
        return f"Firth's correction{correction}"
    return re.sub(r"^\w+ \((.*)\)$", r"\1", estimate.tuning.title)


def _lam(fit: LogitResults) -> str:
    if fit.tuning is None:
        return "-"
    text = "by term" if isinstance(fit.lam, pd.Series) else f"{fit.lam:.3g}"
    return text + {"lower": "*", "upper": "**"}.get(str(fit.tuning.boundary), "")


def _model_notes(outcomes: Outcomes, headings: Sequence[str], labels: Labels) -> list[str]:
    notes, failures, described = [], [], []
    for model, methods in zip(headings, outcomes.values(), strict=True):
        for label, fit in methods.items():
            if isinstance(fit, str):
                failures.append(f"{label} failed for {model}: {fit}")
            elif not fit.converged:
                failures.append(
                    f"{label} did not converge everywhere for {model}; see the NaN values."
                )
        for fit in [fit for fit in methods.values() if not isinstance(fit, str)][:1]:
            facts = dict(wording.data_facts(fit._estimate.design.data))
            name = model if model == facts["Model"] else f"{model} ({facts['Model']})"
            rows = f"outcome {facts['Outcome']} in {facts['Events']}; rows dropped: "
            separation, names = copy.copy(fit.separation), labels_for(fit._variables, labels)
            separation.directions = {names[t]: way for t, way in separation.directions.items()}
            described.append((name, f"{rows}{facts['Rows dropped']}.", separation._sentence()))
    if alike := len(described) > 2 and len({rows for _, rows, _ in described}) == 1:
        notes.append(f"Every model: {described[0][1]}")
    notes += [f"{name}: {f'{rows} ' * (not alike)}{said}" for name, rows, said in described]
    return notes + failures


def _method_notes(outcomes: Outcomes, points: dict[str, str]) -> list[str]:
    """One line for each thing that must be said, with the methods to which it applies."""
    said: dict[str, dict[str, None]] = {}
    edges, methods_used = set(), {}
    for model, methods in outcomes.items():
        for label, fit in methods.items():
            if isinstance(fit, str):
                continue
            tuning = fit._estimate.tuning
            methods_used[label] = _method_name(fit._estimate)
            lines = [wording.interval_note(fit._estimate).replace(" and p-values", "")]
            if fit._estimate.correction == "flac":
                lines = ["Intervals: profile likelihood of the augmented data."]
            lines += wording.survey_notes(fit._estimate)
            if label in points:
                lines = [f"Posterior {points[label]}s with equal-tailed credible intervals."]
            if tuning is not None:
                lines += ["Lambda is the prior's m."] * (tuning.penalty.family == "log-F")
                edges |= {tuning.boundary} if tuning.boundary else set()
                lines += [f'Lambda is on the "{fit._estimate.standardize}" scale.'] * bool(
                    tuning.lam
                )
                lines += [wording.NAIVE.replace(" and p-values", "")] * tuning.naive
                if tuning.draws is not None:
                    lines.append(f"{len(tuning.draws):,} resamples, seed {tuning.details['seed']}.")
                elif "ties" in tuning.details or fit._estimate.rule in prior.NAMES:
                    where = f"For {model}, " if len(outcomes) > 1 and tuning.naive else ""
                    lines += [where + note for note in tuning.notes]
            for line in lines:
                said.setdefault(line, {})[label] = None
    merged: dict[str, list[str]] = {}
    for line, labels in said.items():
        merged.setdefault(", ".join(labels), []).append(line)
    notes = [f"{labels}: {' '.join(lines)}" for labels, lines in merged.items()]
    key = "; ".join(f"{label}: {name}" for label, name in methods_used.items() if name != label)
    return [f"{key}."] * bool(key) + [_EDGES[edge] for edge in sorted(edges)] + notes
