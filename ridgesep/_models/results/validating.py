"""Validation of a prediction model: by refits of its whole method, or on other subjects."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy.special import expit

from ..._common.long_work import warning_if_long
from ..._common.memory import require_room
from ..._common.messages import check_choice, counted, listing
from ..._common.parallel import check_jobs, in_order
from ..._common.quiet import filters_kept, quiet
from ..._common.warning_classes import warn
from ..._design.frames import selection
from ..._design.frames.columns import tidy
from ..._design.frames.labels import warn_of_labels
from ..._design.frames.study import GROUPS
from ..._design.inputs.data import Data
from ..._design.inputs.newdata import read_subjects
from ..._inference.fit.estimate import Estimate
from ..._inference.fit.posterior import UNTRUSTED
from ..._inference.validation import assessment, resampling, risk_curves
from ..._inference.validation.factor_values import rank_rows
from ..._inference.validation.performance import MEASURES
from ..._inference.validation.refits import Refit, Refitter, all_at_once, coefficients
from ..._numerics.arrays import Array
from ..._numerics.progress import stage
from ..._report.bar import watching
from ..._report.formats.printed import Printed
from ..._report.formats.sheet import Sheet
from ..._report.plots.validation_plots import calibration_plot, stability_plot
from ..._report.tables.manuscript import Captions
from ..._report.tables.validation_sheet import caption, cautions, validation_sheet
from ..._report.tables.validation_table import ValidationRecord, ValidationTable
from ..._tuning.options import make_seed
from ..keywords import Column, Frame, Rng, plain_signature

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DEFAULTS = {"method": "cv", "folds": 5, "repeats": 20, "n_boot": 200}


class Validation(Printed):
    """A model's performance on subjects whom it has not seen. It prints as a table.

    Attributes
    ----------
    frame : DataFrame
        Rows ``c``, ``brier``, ``slope`` and ``intercept``; columns ``apparent``, ``validated`` and
        ``mc_error``. After ``data=`` also the 95% limits ``lower`` and ``upper``.
    predictions : Series
        Each row's risk, averaged over the refits that held it out; NaN if none did.
    """

    def __init__(self, found: assessment.Assessment, estimate: Estimate, risks: pd.Series) -> None:
        # Neither the estimate nor the plan is kept, since they could not be pickled.
        self._found, self._kind = replace(found, plan=None), found.plan and found.plan.kind
        self._sheet, self._caption = validation_sheet(found, estimate), caption(found)
        self.predictions = risks.rename("risk")
        columns = {name: getattr(found, name) for name in ("apparent", "validated", "mc_error")}
        if found.limits is not None:
            columns |= {"lower": found.limits[:, 0], "upper": found.limits[:, 1]}
        self.frame = pd.DataFrame(columns, list(MEASURES)).drop("observed/expected")
        self._record = ValidationRecord.of(found, estimate)

    def table(
        self, *, title: str | None = None, notes: bool | str | Sequence[str] | None = True
    ) -> ValidationTable:
        """The table for a manuscript. ``ridgesep.table`` sets several validations side by side.

        Parameters
        ----------
        title : str, optional
            Stands above the table.
        notes : bool or list of str
            ``False`` leaves the footnotes out, and a list is added to them.

        Returns
        -------
        ValidationTable
            It prints, and has ``frame``, ``notes``, ``as_text``, ``as_html``, ``as_latex``,
            ``as_csv``, ``to_docx`` and ``to_excel``.
        """
        return ValidationTable({"": self._record}, Captions.of(title, notes))

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The calibration plot of the held-out risks. Returns the figure."""
        label = "Predicted risk"
        if self._kind:
            label += " (held out)"
        return calibration_plot(risk_curves.calibration(self._found), label, self._caption, ax)

    def plot_stability(self, *, ax: "Axes | None" = None) -> "Figure":
        """Each subject's risk in the refits against that in the model. Returns the figure.

        Folds share most of their rows, so only the bootstrap shows how another sample would differ.
        """
        if not self._kind:
            raise ValueError(
                'A validation on data= has no refits to plot. Use validate("bootstrap").'
            )
        refits = "bootstrap" if self._kind == "bootstrap" else "cross-validation"
        label = f"Risk from the {refits} refits"
        return stability_plot(*risk_curves.stability(self._found), label, ax)

    def _sheets(self) -> Sequence[Sheet]:
        return [self._sheet]

    def _frames(self) -> Mapping[str, pd.DataFrame]:
        return {"Numbers": self.frame.reset_index(names="measure")}


class Validating:
    _estimate: Estimate
    _progress: bool

    @plain_signature
    def validate(
        self,
        method: Literal["cv", "bootstrap"] = "cv",
        *,
        folds: int | Column = 5,
        repeats: int = 20,
        n_boot: int = 200,
        rng: Rng = 0,
        n_jobs: int = 1,
        data: Frame = None,
    ) -> Validation:
        """The c-statistic, Brier score and calibration to expect in other subjects.

        Every refit repeats the whole method, scaling and tuning included. Counts stand for
        subjects, clusters are held out whole, and sampling weights weight the measures.

        Parameters
        ----------
        method : {"cv", "bootstrap"}
            Repeated stratified cross-validation, or Harrell's correction for optimism, which
            flatters a model with few events.
        folds : int or column
            The number of folds, or a label for each row, such as ``frame["centre"]``, to hold out
            one at a time. A name will do for a column that the model uses.
        repeats, n_boot : int
            How often the folds are dealt, and the number of resamples.
        rng : int, Generator or None
            The seed. ``None`` draws a fresh one, which the table reports.
        n_jobs : int
            Workers for joblib; -1 is all. The result does not depend on it.
        data : DataFrame, optional
            Other subjects to judge the model on, with no refit. With arrays, ``(endog, exog)``.

        Returns
        -------
        Validation
            With ``frame``, ``predictions``, ``plot()``, ``plot_stability()`` and ``table()``.
        """
        estimate, own = self._estimate, self._estimate.design.data
        own.require("validate()", "binary risks", "calibration", "population means")
        if not isinstance(method, str):
            raise ValueError('The first argument is "cv" or "bootstrap". Give subjects as data=.')
        check_choice("method", method, ["cv", "bootstrap"])
        check_jobs(n_jobs)
        given = {"method": method, "folds": folds, "repeats": repeats, "n_boot": n_boot}
        with watching(self._progress):
            _require_model(estimate)
            if data is None:
                found, risks = _by_refits(estimate, given, rng, n_jobs)
            else:
                _refuse_idle("data=", given, *given)
                found, risks = _on_others(estimate, data)
        for message, category in cautions(found) if data is None else ():
            warn(message, category)
        return Validation(found, estimate, risks)


def _on_others(estimate: Estimate, data: Frame) -> tuple[assessment.Assessment, pd.Series]:
    subjects, rows = read_subjects(estimate.design.data, data)
    found, risks = assessment.external(estimate, subjects), np.full(len(rows.index), np.nan)
    offset = 0.0 if rows.offset is None else rows.offset
    risks[rows.complete] = expit(rows.exog @ found.params + offset)
    return found, pd.Series(risks, rows.index)


def _by_refits(
    estimate: Estimate, given: Mapping[str, Any], rng: Rng, n_jobs: int
) -> tuple[assessment.Assessment, pd.Series]:
    estimate.method.require_repeatable("validate()")
    own, (cells, plan) = estimate.design.data, _plan(estimate, given, make_seed(rng))
    shape = len(cells.first), len(own.names)
    require_room(2, shape, "Refitting", "Validate on a sample of others, as data=.")
    fewer = {"cv": "repeats=", "bootstrap": "n_boot=", "labels": "labels in folds="}[plan.kind]
    with (
        warning_if_long(
            f"validate() must repeat the whole method {plan.refits:,} times",
            f"n_jobs= shares the work between cores, and fewer {fewer} make it less.",
        ),
        stage("Validation", plan.refits) as finished,
    ):
        refits = _run(estimate, cells, plan, n_jobs, finished)
    found = assessment.internal(estimate, cells, plan, refits)
    return found, pd.Series(cells.by_row(found.risk, len(own.index)), own.index)


def _require_model(estimate: Estimate) -> None:
    failed = ~np.isfinite(coefficients(estimate))
    if estimate.converged and estimate.method.is_credible and failed.any():
        terms = listing(np.array(estimate.design.data.names)[failed])
        raise ValueError(f"There is no model to validate. {UNTRUSTED.format(terms=terms)}")
    if not estimate.converged or failed.any():
        raise ValueError(
            "The fit did not converge, so there is no model to validate. "
            + estimate.design.problem.advice()
        )
    if estimate.cone is not None and not estimate.vanished:
        names = np.array(estimate.design.data.names)
        raise ValueError(
            f"There is no finite estimate for {listing(names[estimate.open(np.eye(len(names)))])}, "
            "so there is no model to validate. Penalize every term, or use firth_logit."
        )


def _refuse_idle(way: str, given: Mapping[str, Any], *idle: str) -> None:
    for name in idle:
        if not np.isscalar(given[name]) or given[name] != _DEFAULTS[name]:
            raise ValueError(f"{name}= has no use with {way}. Leave one of them out.")


def _plan(
    estimate: Estimate, given: Mapping[str, Any], seed: int
) -> tuple[resampling.Cells, resampling.Plan]:
    data, pattern, folds = estimate.design.data, estimate.design.group, given["folds"]
    if given["method"] == "bootstrap":
        _refuse_idle('method="bootstrap"', given, "folds", "repeats")
        cells = resampling.make_cells(data, pattern, rank=rank_rows(data))
        return cells, resampling.resamples(cells, given["n_boot"], seed)
    _refuse_idle('method="cv"', given, "n_boot")
    if not isinstance(folds, str) and not np.ndim(folds):
        cells = resampling.make_cells(data, pattern, rank=rank_rows(data))
        return cells, resampling.random_folds(cells, folds, given["repeats"], seed)
    if given["repeats"] != 1:
        _refuse_idle("a column of folds", given, "repeats")
    codes, names = pd.factorize(_labels(data, folds), sort=True)
    cells = resampling.make_cells(data, pattern, codes)
    return cells, resampling.given_folds(cells, pd.Index(names))


def _labels(data: Data, folds: Any) -> pd.Series:
    """The fold of each row that the model used."""
    if isinstance(folds, str):
        study = data.study
        if study.groups is not None and folds == data.sources.get(GROUPS):
            return pd.Series(study.groups if study.labels is None else study.labels[study.groups])
        if not data.coder or folds not in data.coder.columns:
            raise ValueError(
                f"folds= names {folds!r}, but a result keeps only the columns of its model. Give "
                f"the column itself, as in folds=frame[{folds!r}]."
            )
        folds = data.coder.columns[folds]
    elif not isinstance(folds, pd.Series | pd.DataFrame) and len(folds) != len(data.index):
        raise ValueError(
            f"folds= has {counted(len(folds), 'label')}, but the model used "
            f"{counted(len(data.index), 'row')}. Give one for each, or a column of the pandas "
            "frame, which is matched by its index."
        )
    labels, absent = tidy(selection.beside(folds, data.index, "folds="))
    if absent.any():
        raise ValueError(
            f"folds= is missing in {counted(absent.sum(), 'row')} (index "
            f"{listing(data.index[absent][:5])}). Give those a label, or fit without them."
        )
    warn_of_labels(labels, "folds=", None, "fold")
    return labels


def _run(
    estimate: Estimate,
    cells: resampling.Cells,
    plan: resampling.Plan,
    n_jobs: int,
    finished: Callable[[int], None],
) -> list[Refit]:
    """Every refit: those that can be solved together here, and the rest one by one."""
    refits: list[Refit] = []
    for whole in plan.rounds():
        for training, _ in whole.parts():
            refits += (found := all_at_once(estimate, cells, training))
            finished(sum(bool(np.isfinite(refit.params[0])) for refit in found))
    left = [bool(np.isnan(refit.params[0])) for refit in refits]

    def tasks() -> Iterator[tuple[Any, ...]]:
        for k, counts in enumerate(row for training, _ in plan.rounds() for row in training):
            if left[k]:
                yield refitter, counts, (plan.seed, k) if plan.kind == "bootstrap" else None

    if any(left):
        with quiet():  # Whatever the options warn of, the fit itself has said.
            refitter = Refitter.of(estimate, cells)
        with filters_kept(), closing(in_order(_refit, tasks(), n_jobs)) as results:
            for k, refit in zip(np.flatnonzero(left), results, strict=True):
                refits[k] = refit
                finished(1)
    return refits


def _refit(refitter: Refitter, counts: Array, seed: tuple[int, int] | None) -> Refit:
    with quiet():
        return refitter(counts, seed)
