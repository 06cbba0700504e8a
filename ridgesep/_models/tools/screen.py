"""Many exposures against one outcome, one at a time, with the same adjusters."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import fdrcorrection

from ..._caller import user_names
from ..._design.inputs.data import Data
from ..._design.problems.design import make_design
from ..._design.problems.exposures import Adjusters, Exposure
from ..._inference.estimate import Estimate
from ..._inference.fitting import apply
from ..._inference.method import Method
from ..._inference.profiler import Profiler
from ..._inference.rare import rare_exposures
from ..._messages import check_alpha, counted, listing
from ..._numerics import progress as stages
from ..._numerics.arrays import Array
from ..._parallel import check_jobs, in_order
from ..._quiet import filters_kept, quiet
from ..._report.bar import watching
from ..._report.words.note_texts import cautions
from ..._warnings import ConvergenceWarning, RidgesepWarning, warn
from ..keywords import Frame, ModelOptions
from ..results.profiled import estimates_frame

# A worker gets so many exposures at a time, or with a slower method than Firth's, so many tasks.
# Neither depends on the workers, and so no digit of the answer does.
_TASK, _FEWEST_TASKS = 50, 200


class _Answer(NamedTuple):
    """One exposure's rows of ``events, n, coef, lower, upper, pvalue``."""

    labels: Sequence[Hashable]
    numbers: Array
    error: str = ""
    cautions: Sequence[tuple[str, type[RidgesepWarning]]] = ()


def screen(
    formula: str,
    data: Frame,
    exposures: Iterable[Hashable],
    *,
    method: str | Mapping[str, Any] = "FC",
    alpha: float = 0.05,
    n_jobs: int = 1,
    progress: bool = True,
    **model_options: Unpack[ModelOptions],
) -> pd.DataFrame:
    """Add each exposure in turn to a model, and report its estimate, limits and p-value.

    The numbers are those of a separate fit for each, which uses the rows that have that exposure.

    Parameters
    ----------
    formula : str
        The outcome and the adjusters, such as ``"y ~ age + site"``, or ``"y ~ 1"`` for none.
    data : DataFrame
    exposures : list of column names
    method : str or dict
        One of ``compare``'s labels, or options of ``fit``, such as ``{"log_f": 1}``.
    alpha : float
        One minus the confidence level.
    n_jobs : int
        Workers of joblib, or -1 for all. Its back end may be a Dask cluster.
    progress : bool
        Whether slow work shows a progress bar.
    **model_options
        As for ``ridge_logit``.

    Returns
    -------
    DataFrame
        One row per exposure, or for a factor per level but the first. ``events`` and ``n`` count
        the exposed. Then come the columns of ``summary_frame``, Benjamini and Hochberg's
        ``qvalue`` over all rows that have a p-value, and ``error``, which says why a number is
        missing and is otherwise empty.
    """
    check_alpha(alpha)
    check_jobs(n_jobs)
    chosen = Method.labelled(method if isinstance(method, str) else "method", method)
    labels: list[Hashable] = [exposures] if isinstance(exposures, str) else list(exposures)
    adjusters = Adjusters(formula, data, labels, user_names(), model_options)
    size = _TASK if chosen.is_plain_firth else min(_TASK, 1 + len(labels) // _FEWEST_TASKS)
    tasks = (
        (list(_read(adjusters, labels[first : first + size])), chosen, alpha)
        for first in range(0, len(labels), size)
    )
    answers: list[_Answer] = []
    with watching(progress), filters_kept(), closing(in_order(_fit, tasks, n_jobs)) as results:
        stages.begin("Exposures", len(labels))
        for some in results:
            answers += some
            stages.advance(len(some))
    _warn(labels, answers)
    return _table(labels, answers)


def _read(adjusters: Adjusters, labels: list[Hashable]) -> Iterator[Exposure | str]:
    for label in labels:
        try:
            yield adjusters.add(label)
        except ValueError as error:
            yield str(error)


def _fit(exposures: list[Exposure | str], method: Method, alpha: float) -> list[_Answer]:
    """One task. What a fit would warn of comes back with its answer, from any process."""
    with stages.listening(None), quiet():
        usable = [exposure for exposure in exposures if not isinstance(exposure, str)]
        known = rare_exposures(usable, alpha) if method.is_plain_firth else {}
        return [
            _Answer([], np.full((1, 6), np.nan), exposure)
            if isinstance(exposure, str)
            else _Answer(exposure.labels, np.column_stack([exposure.counts(), known[exposure]]))
            if exposure in known
            else _answer(exposure, method, alpha)
            for exposure in exposures
        ]


def _answer(exposure: Exposure, method: Method, alpha: float) -> _Answer:
    numbers = np.full((len(exposure.names), 6), np.nan)
    try:
        data, numbers[:, :2] = exposure.data(), exposure.counts()
        estimate = _estimate(exposure, data, method)
        contrasts = np.eye(len(data.names))[exposure.columns]
        level = np.zeros(len(contrasts))
        numbers[:, 2:] = Profiler([estimate]).table(contrasts, exposure.names, alpha, level)
    except ValueError as error:
        return _Answer(exposure.labels, numbers, str(error))
    warned = cautions(estimate)
    if not np.isnan(numbers).any():
        return _Answer(exposure.labels, numbers, "", warned)
    if not estimate.open(contrasts).any() and estimate.converged:
        advice = estimate.design.problem.advice()
        warned = [(f"A search did not converge, so its value is NaN. {advice}", ConvergenceWarning)]
    failures = [caution for caution in warned if caution[1] is ConvergenceWarning]
    return _Answer(exposure.labels, numbers, " ".join(text for text, _ in warned), failures)


def _estimate(exposure: Exposure, data: Data, method: Method) -> Estimate:
    design = make_design(data)
    # A ridge fit would give a number for such a column, but from the penalty alone.
    dependent = design.problem.dependent()
    if set(dependent) & set(exposure.names):
        if not np.ptp(1.0 * exposure.values, axis=0).any():
            raise ValueError(f"{exposure.name!r} is constant in the rows used.")
        others = listing([name for name in dependent if name not in exposure.names], 12)
        raise ValueError(f"{exposure.name!r} is collinear with {others} in the rows used.")
    return apply(method, design)


def _warn(labels: list[Hashable], answers: list[_Answer]) -> None:
    """One warning of each kind, however many fits gave it."""
    kinds: dict[type[RidgesepWarning], dict[Hashable, str]] = {}
    for label, answer in zip(labels, answers, strict=True):
        for message, category in answer.cautions:
            kinds.setdefault(category, {}).setdefault(label, message)
    for category, messages in kinds.items():
        which = f"{counted(len(messages), 'exposure')} ({listing(messages, 5)})"
        warn(f"In the fit of {which}: {next(iter(messages.values()))}", category)
    if all(np.isnan(answer.numbers[:, 2:]).all() for answer in answers):
        warn(f"No exposure could be fitted. {labels[0]!r}: {answers[0].error}", RidgesepWarning)


def _table(labels: list[Hashable], answers: list[_Answer]) -> pd.DataFrame:
    index: list[Any] = []
    errors = []
    for label, answer in zip(labels, answers, strict=True):
        index += [label if own == str(label) else own for own in answer.labels] or [label]
        errors += [answer.error if np.isnan(row).any() else "" for row in answer.numbers]
    numbers = np.vstack([answer.numbers for answer in answers])
    frame = estimates_frame(index, numbers[:, 2:]).rename_axis("exposure")
    qvalue, tested = np.full(len(index), np.nan), np.isfinite(numbers[:, 5])
    qvalue[tested] = fdrcorrection(numbers[tested, 5])[1]
    frame.insert(0, "events", numbers[:, 0])
    frame.insert(1, "n", numbers[:, 1])
    return frame.assign(qvalue=qvalue, error=errors)
