"""Many exposures or outcomes, one model at a time, with the same adjusters."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import asdict, astuple, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import fdrcorrection

from ..._common.caller import user_names
from ..._common.messages import check_alpha, counted, listing
from ..._common.parallel import check_jobs, in_order
from ..._common.quiet import filters_kept
from ..._common.warning_classes import RidgesepWarning, warn
from ..._design.frames.outcome import Outcome
from ..._design.problems.screen_input import Adjusters, Observed
from ..._design.problems.screen_model import Exposure
from ..._families import logistic_family
from ..._families.binomial.risk_measures import ODDS_RATIO
from ..._inference.fit.method import Method
from ..._numerics import progress as stages
from ..._report.bar import watching
from ..._report.tables.screen_record import Entry, Record, attach
from ..._report.words.dropped_rows import row_noun
from ..._report.words.naming import level_text
from ..keywords import Frame, MeasureName, ModelOptions
from ..results.profiled import estimates_frame
from .screen_cautions import adjusters_cautions, kind_of
from .screen_fits import Answer, Asked, fit_all

# A worker gets so many models at a time, or with a slower method than Firth's, so many tasks.
# Neither depends on the workers, and so no digit of the answer does.
_TASK, _FEWEST_TASKS = 50, 200
# The labels of an outcome, which is None if the formula names it, and of an exposure.
_Pair = tuple[Hashable, Hashable]


def screen(
    formula: str,
    data: Frame,
    exposures: Iterable[Hashable],
    *,
    outcomes: Iterable[Hashable] | None = None,
    ref: object = None,
    measure: MeasureName = "or",
    method: str | Mapping[str, Any] = "FC",
    alpha: float = 0.05,
    n_jobs: int = 1,
    progress: bool = True,
    **model_options: Unpack[ModelOptions],
) -> pd.DataFrame:
    """Add each exposure in turn to a model, and report its estimate, limits and p-value.

    The numbers are those of a separate fit for each, which uses the rows that have that exposure
    and that outcome. ``ridgesep.table`` makes a manuscript table of the answer.

    Parameters
    ----------
    formula : str
        The outcome and the adjusters, such as ``"y ~ age + site"``, or ``"y ~ 1"`` for none.
    data : DataFrame
    exposures : list of column names
    outcomes : list of column names, optional
        Each is fitted against each exposure. The formula then has no left side: ``"~ age"``.
    ref : level, or dict by exposure, optional
        The level to compare with, such as ``"placebo"``. One level serves every exposure that has
        it. By default it is a factor's first level, or the lower of two numbers.
    measure : {"or", "rr", "rd"}
        That of ``estimate``, as in ``effects``.
    method : str or dict
        One of ``compare``'s labels, or options of ``fit``, such as ``{"log_f": 1}``.
    alpha : float
        One minus the confidence level.
    n_jobs : int
        Workers of joblib, or -1 for all. Its back end may be a Dask cluster.
    progress : bool
        Whether slow work shows a progress bar.
    **model_options
        As for ``ridge_logit``, such as ``case_control=True`` or ``matched=``.

    Returns
    -------
    DataFrame
        One row per exposure, or for a factor per level but the reference. ``events`` and ``n``
        count that level. Then come the columns of ``summary_frame``, Benjamini and Hochberg's
        ``qvalue`` over all rows that have a p-value, and ``error``, which says why a number is
        missing and is otherwise empty. ``ref_events`` and ``ref_n`` count the reference, and
        ``estimate``, ``estimate_lower`` and ``estimate_upper`` are in
        ``measure``. With ``outcomes``, the index has the outcome and the exposure.
    """
    check_alpha(alpha)
    check_jobs(n_jobs)
    family = logistic_family(model_options, formula)
    if family.further:
        raise ValueError(
            "screen() does not fit a random intercept. Adjust for the clusters as a factor, with "
            "C(cluster), or give groups= or matched=. Then fit the exposures of interest one at a "
            "time, with (1 | cluster)."
        )
    shown = family.measure(measure)
    chosen = Method.labelled(method if isinstance(method, str) else "method", method)
    labels, many = _listed(exposures), None if outcomes is None else _listed(outcomes)
    adjusters = Adjusters(family, formula, data, labels, many, user_names(), model_options, ref)
    if not shown.conditional:
        adjusters.whole.require(f"measure={measure!r}", "population means")
    observed = {label: _observe(adjusters, label) for label in many or ()}
    # An exposure's outcomes are fitted together, and those that may have equal counts come close.
    totals = {o: own.total if isinstance(own, Observed) else [] for o, own in observed.items()}
    order = sorted(totals, key=totals.__getitem__) or [None]
    pairs = [(outcome, label) for label in labels for outcome in order]
    size = _TASK if chosen.is_plain_firth else min(_TASK, 1 + len(pairs) // _FEWEST_TASKS)
    asked = Asked(chosen, shown, float(alpha))
    tasks = (
        (list(_read(adjusters, observed, pairs[first : first + size])), asked)
        for first in range(0, len(pairs), size)
    )
    done: list[Answer] = []
    with watching(progress), filters_kept(), closing(in_order(fit_all, tasks, n_jobs)) as results:
        stages.begin("Models" if many else "Exposures", len(pairs))
        for some in results:
            done += some
            stages.advance(len(some))
    found = dict(zip(pairs, done, strict=True))
    answers = {(o, label): found[o, label] for o in many or [None] for label in labels}
    adjusters.warn_of_blanks()
    adjusters.references.warn_of_doubts()
    for message, category in adjusters_cautions(adjusters.whole):
        warn(message, category)
    _warn(answers, bool(many))
    frame = _frame(answers, bool(many))
    attach(frame, _record(adjusters, observed, answers, asked))
    return frame


def _listed(labels: Iterable[Hashable]) -> list[Hashable]:
    return [labels] if isinstance(labels, str) or not isinstance(labels, Iterable) else list(labels)


def _observe(adjusters: Adjusters, label: Hashable) -> Observed | str:
    try:
        return adjusters.observe(label)
    except ValueError as error:
        return str(error)


def _read(
    adjusters: Adjusters, observed: Mapping[Hashable, Observed | str], pairs: list[_Pair]
) -> Iterator[Exposure | str]:
    for outcome, label in pairs:
        own = observed.get(outcome)
        try:
            yield own if isinstance(own, str) else adjusters.add(label, own)
        except ValueError as error:
            yield str(error)


def _warn(answers: Mapping[_Pair, Answer], many: bool) -> None:
    """One warning of each kind, however many fits gave it."""
    named = {pair if many else pair[1]: answer for pair, answer in answers.items()}
    noun = "model" if many else "exposure"
    kinds: dict[tuple[type[RidgesepWarning], str], dict[Hashable, str]] = {}
    for label, answer in named.items():
        for message, category in answer.cautions:
            kinds.setdefault((category, kind_of(message)), {}).setdefault(label, message)
    for (category, _), messages in kinds.items():
        which = f"{counted(len(messages), noun)} ({listing(messages, 5)})"
        warn(f"In the fit of {which}: {next(iter(messages.values()))}", category)
    if all(np.isnan(answer.numbers).all() for answer in named.values()):
        label, answer = next(iter(named.items()))
        warn(f"No {noun} could be fitted. {label!r}: {answer.error}", RidgesepWarning)


def _row_labels(label: Hashable, answer: Answer) -> list[Hashable]:
    return [label if own == str(label) else own for own in answer.labels] or [label]


def _frame(answers: Mapping[_Pair, Answer], many: bool) -> pd.DataFrame:
    index: list[Any] = []
    errors = []
    for (outcome, label), answer in answers.items():
        index += [(outcome, own) if many else own for own in _row_labels(label, answer)]
        errors += [answer.error if np.isnan(row).any() else "" for row in answer.numbers]
    numbers = np.vstack([answer.numbers for answer in answers.values()])
    counts = np.vstack([answer.counts for answer in answers.values()])
    frame = estimates_frame(index, numbers[:, :4], ODDS_RATIO)
    if many:
        frame.index = pd.MultiIndex.from_tuples(index, names=["outcome", "exposure"])
    else:
        frame = frame.rename_axis("exposure")
    qvalue, tested = np.full(len(index), np.nan), np.isfinite(numbers[:, 3])
    qvalue[tested] = fdrcorrection(numbers[tested, 3])[1]
    frame.insert(0, "events", counts[:, 0])
    frame.insert(1, "n", counts[:, 1])
    added = ["ref_events", "ref_n", "estimate", "estimate_lower", "estimate_upper"]
    columns = zip(added, np.hstack([counts[:, 2:], numbers[:, 4:]]).T, strict=True)
    return frame.assign(qvalue=qvalue, error=errors, **dict(columns))


def _record(
    adjusters: Adjusters,
    observed: Mapping[Hashable, Observed | str],
    answers: Mapping[_Pair, Answer],
    asked: Asked,
) -> Record:
    data, entries = adjusters.whole, []
    for (name, label), answer in answers.items():
        outcome, total = data.outcome, [data.total_events, data.subjects]
        if isinstance(own := observed.get(name), Observed):
            outcome, total = own.outcome, own.total
        elif own is not None:
            outcome, total = Outcome(str(name), "", ""), []
        gaps = {n: k for n in (outcome.name, str(label)) if (k := adjusters.gaps.get(n))}
        for k, (row, facts) in enumerate(
            zip(_row_labels(label, answer), answer.facts, strict=True)
        ):
            levels = [level_text(answer.levels[j]) for j in (k + 1, 0) if answer.levels]
            entry = Entry(astuple(outcome), str(label), str(row), levels, total, gaps, **facts)
            entries.append(entry)
    return Record(
        *(asked.measure.key, asked.alpha, bool(observed)),
        adjusters=list(dict.fromkeys(n for own in adjusters.terms.inputs.values() for n in own)),
        offset=data.offset is not None,
        nouns=[data.study.noun, row_noun(replace(data, outcome=outcome) if observed else data)],
        dropped=asdict(data.dropped),
        compared=sum(int(np.isfinite(answer.numbers[:, 3]).sum()) for answer in answers.values()),
        entries=entries,
        credible=asked.method.is_credible,
        penalty=asked.method.penalty_noun,
        case_control=data.study.case_control,
        block=data.family.block_in_full,
        blocks=0 if data.study.blocks is None else len(data.units()[1]),
        survey=data.study.is_survey,
    )
