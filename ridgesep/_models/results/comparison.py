"""Several methods' results side by side, as in the paper's table."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._common.messages import suggest
from ..._families.binomial.risk_measures import ODDS_RATIO
from ..._report.formats.csv import csv_text
from ..._report.formats.html import as_html
from ..._report.formats.latex import as_latex
from ..._report.formats.printed import Printed
from ..._report.formats.sheet import Sheet
from ..._report.formats.text import as_text
from ..._report.plots import figures
from ..._report.tables import coefficients
from ..._report.words import numbers
from ..._report.words.naming import check_labels, labels_for
from ..keywords import Labels
from ..saving import Storable, restore
from .comparison_notes import Outcomes, method_notes, model_notes, prior_name
from .lr_tests import Terms
from .single import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Comparison(Printed, Storable, kind="comparison"):
    """Prints as a table with one row per method, or one per term if there are many terms.

    Attributes
    ----------
    frame : DataFrame
        One row per model, method and term: ``model, method, lam, term``, the columns of
        ``summary_frame``, and ``error``, which is empty unless the method failed. A method that
        failed has one row, with no term.
    results, errors : dict
        Each method's results, or why it failed. Keys are labels; with several formulas, pairs
        ``(model, label)``.
    """

    def __init__(
        self,
        outcomes: Outcomes,
        alpha: float,
        odds_ratios: bool,
        labels: dict[str, str],
    ) -> None:
        self._labels = labels
        self._outcomes, self._alpha, self._odds_ratios = outcomes, alpha, odds_ratios
        self._several = len(outcomes) > 1
        flat: dict[Any, Results | str] = {
            (model, label) if self._several else label: outcome
            for model, methods in outcomes.items()
            for label, outcome in methods.items()
        }
        self.results = {key: fit for key, fit in flat.items() if not isinstance(fit, str)}
        self._progress = any(fit._progress for fit in self.results.values())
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
                frame = fit.summary_frame(self._alpha)
                for term, row in frame.iterrows():
                    rows.append({**key, "lam": lam[term], "term": term, **row, "error": ""})
        values = ["coef", "lower", "upper", "pvalue", "odds_ratio", "or_lower", "or_upper"]
        return pd.DataFrame(rows, columns=["model", "method", "lam", "term", *values, "error"])

    def as_text(self, *, odds_ratios: bool | None = None) -> str:
        """The table as text; ``odds_ratios`` overrides what ``compare`` was told."""
        return as_text(self._sheets(odds_ratios))

    def as_html(self, *, odds_ratios: bool | None = None) -> str:
        """The table as HTML."""
        return as_html(self._sheets(odds_ratios))

    def as_latex(self, *, odds_ratios: bool | None = None) -> str:
        """The table as a LaTeX fragment."""
        return as_latex(self._sheets(odds_ratios))

    def as_csv(self) -> str:
        """``frame`` as CSV, written so that a spreadsheet reads the labels as text."""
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
                frame = fit._intervals(own, self._alpha)
                frames[model, method] = _without_basis(fit, frame)
                labelled = labels_for(fit._variables, given)
                names[model] = {term: labelled[term] for term in frames[model, method].index}
        note = self._spline_note()
        figure: Figure
        if ax is not None or figures.fits_one_forest(frames.values()):
            series = {": ".join(k) if self._several else k[1]: f for k, f in frames.items()}
            every = {term: name for own in names.values() for term, name in own.items()}
            figure = figures.forest(series, every, ODDS_RATIO, self._alpha, ax, note)
        else:
            figure = figures.forest_panels(
                *self._panels(frames, names), ODDS_RATIO, self._alpha, note
            )
        return figure

    def _fits(self, model: str) -> dict[str, Results]:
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
        splines = dict.fromkeys(f._variables.splines() for f in self.results.values())
        names = ", ".join(filter(None, splines))
        return f"Not shown: {names}; see plot_effects()." if names else ""

    def _penalty_heading(self) -> str:
        fits = [pair for model in self._outcomes for pair in self._fits(model).items()]
        tuned = [(label, fit._estimate) for label, fit in fits if fit.tuning and np.any(fit.lam)]
        priors = [bool(prior_name(*pair)) for pair in tuned]
        return "lambda" if not any(priors) else "prior" if all(priors) else "penalty"

    def _frames(self) -> Mapping[str, pd.DataFrame]:
        return {"Numbers": self.frame}

    def _sheets(self, odds_ratios: bool | None = None) -> Sequence[Sheet]:
        odds_ratios = self._odds_ratios if odds_ratios is None else odds_ratios
        blocks, formulas = [], [model for model in self._outcomes if "~" in model]
        numbered = self._several and any(len(formula) > 18 for formula in formulas)
        heading = self._penalty_heading()
        for number, (model, methods) in enumerate(self._outcomes.items(), 1):
            terms, cells = [], {}
            for label, fit in self._fits(model).items():
                frame = fit._intervals(None, self._alpha)
                frame = _without_basis(fit, frame) if odds_ratios else frame
                terms = list(map(labels_for(fit._variables, self._labels).__getitem__, frame.index))
                values = frame[["coef", "lower", "upper"]].to_numpy().tolist()
                cells[label] = [
                    _penalty(label, fit, heading),
                    *(coefficients.interval(c, lo, up, odds_ratios) for c, lo, up in values),
                ]
            if numbered and model in formulas:
                model = f"Model {number}"
            failed = ["failed", *["-"] * len(terms)]
            blocks.append(coefficients.Block(model, terms, [cells.get(k, failed) for k in methods]))
        notes = model_notes(self._outcomes, [block.model for block in blocks], self._labels)
        if odds_ratios and (note := self._spline_note()):
            notes.append(note)
        scale = "Odds ratios" if odds_ratios else "Log odds ratios"
        table = coefficients.comparison(list(next(iter(self._outcomes.values()))), blocks, heading)
        title = f"{scale} with {numbers.percent(self._alpha)} intervals"
        return [replace(table, title=title, notes=(*notes, *method_notes(self._outcomes)))]

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> "Comparison":
        outcomes = {
            model: {k: fit if isinstance(fit, str) else restore(fit) for k, fit in methods.items()}
            for model, methods in state["outcomes"].items()
        }
        return cls(outcomes, state["alpha"], state["odds_ratios"], state["labels"])

    def _state(self) -> dict[str, Any]:
        outcomes = {
            model: {k: fit if isinstance(fit, str) else fit._state() for k, fit in methods.items()}
            for model, methods in self._outcomes.items()
        }
        options = {"alpha": self._alpha, "odds_ratios": self._odds_ratios}
        return {"kind": "comparison", "outcomes": outcomes, "labels": self._labels, **options}


def _without_basis(fit: Results, frame: pd.DataFrame) -> pd.DataFrame:
    """A spline's basis columns have no odds ratios."""
    return frame.loc[[not fit._variables.is_basis(fit._names.index(term)) for term in frame.index]]


def _penalty(label: str, fit: Results, heading: str) -> str:
    if prior := prior_name(label, fit._estimate):
        return prior
    if fit.tuning is None or (heading == "prior" and not fit.lam):
        return "-"
    text = ("lambda " if heading != "lambda" else "") + f"{fit.lam:.3g}"
    return text + {"lower": "*", "upper": "**"}.get(str(fit.tuning.boundary), "")
