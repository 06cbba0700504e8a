"""One task of a screen: fits some of its models, perhaps in another process, and returns all that
there is to say of them.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._common.messages import listing
from ..._common.quiet import quiet
from ..._common.warning_classes import ConvergenceWarning, DataWarning, RidgesepWarning
from ..._design.frames.measures import Measure
from ..._design.problems.design import Design
from ..._design.problems.screen_model import Exposure
from ..._inference.effects.comparisons import effects
from ..._inference.effects.firth_pull import pull_notes
from ..._inference.fit.estimate import Estimate
from ..._inference.fit.fitting import apply
from ..._inference.fit.method import Method
from ..._inference.fit.posterior import UNTRUSTED
from ..._inference.intervals.profiler import ONE_CLUSTER, Profiler
from ..._inference.intervals.screen_batches import Settled, many_outcomes, rare_exposures
from ..._numerics import progress
from ..._numerics.arrays import Array
from ..._report.tables.screen_record import described, separation_sentences
from ..._report.tables.screened import NOT_ESTIMABLE
from ..._report.words.note_texts import cautions
from . import screen_cautions
from .screen_separation import Directions, directions_in_a_batch, directions_of

Cautions = Sequence[tuple[str, type[RidgesepWarning]]]


class Asked(NamedTuple):
    method: Method
    measure: Measure
    alpha: float


@dataclass
class Answer:
    """One model's rows: four ``counts``, and the coefficient and the effect with their limits.

    ``numbers`` are ``coef, lower, upper, pvalue`` and then those three in the measure. ``facts``
    are fields of each row's ``Entry``.
    """

    labels: Sequence[Hashable]
    levels: Sequence[Any]
    counts: Array
    numbers: Array
    facts: list[dict[str, Any]]
    error: str = ""
    cautions: Cautions = ()

    @classmethod
    def of(cls, model: Exposure | str) -> "Answer":
        """An answer that has the counts.

        If those show that there is nothing to fit, it has the reason too.
        """
        if isinstance(model, str):
            unread = cls([], [], np.full((1, 4), np.nan), np.full((1, 7), np.nan), [{}])
            return unread.failed(model)
        counts = model.counts()
        numbers = np.full((len(counts), 7), np.nan)
        answer = cls(model.labels, model.levels, counts, numbers, [{} for _ in counts])
        events, subjects = model.subjects.sum(axis=1)
        answer.note(used=[float(events), float(subjects)], blocks=model.blocks)
        if not np.ptp(1.0 * model.values):
            reason = "All exposed" if counts[0, 1] else "None exposed"
            return answer.failed(f"{model.name!r} is constant in the rows used.", reason)
        if not 0 < events < subjects:
            name = (model.response or model.adjusters).outcome.name
            reason = "Only events" if events else "No events"
            return answer.failed(f"{name!r} has {reason.lower()} in the rows used.", reason)
        return answer

    def note(self, **facts: Any) -> None:
        self.facts = [own | facts for own in self.facts]

    def note_separation(self, model: Exposure, design: Design, directions: Directions) -> None:
        """Record it for the table. ``design`` need have only the adjusters' columns."""
        others = None if directions is None else directions.keys() - set(model.names)
        said = separation_sentences(design, others, model.terms.inputs)
        self.facts = [
            own | {"separated": name in (directions or ()), "cautions": [*said, *own["cautions"]]}
            for own, name in zip(self.facts, model.names, strict=True)
        ]

    def failed(self, error: str, reason: str = NOT_ESTIMABLE) -> "Answer":
        self.error, self.numbers[:] = error, np.nan
        # What follows the first sentence is advice to the analyst.
        self.note(reason=reason, error=error.partition(". ")[0].removesuffix(".") + ".")
        return self


class _LimitsOnly(Profiler):
    """A profiler that skips the p-values.

    A screen already has the coefficient's p-value, and an effect on the risk is 0 exactly when that
    coefficient is.
    """

    def pvalues(self, contrasts: Array, *_: Any) -> Array:
        return np.full(len(contrasts), np.nan)


def fit_all(models: list[Exposure | str], asked: Asked) -> list[Answer]:
    """Fit the models. No warning is issued here: what a fit would warn of comes back with its
    answer.
    """
    with progress.listening(None), quiet():
        answers = list(map(Answer.of, models))
        todo = {
            model: answer
            for model, answer in zip(models, answers, strict=True)
            if not isinstance(model, str) and not answer.error
        }
        together = many_outcomes if any(model.response for model in todo) else rare_exposures
        known = together(list(todo), asked.alpha) if asked.method.is_plain_firth else {}
        known = {m: own for m, own in known.items() if not screen_cautions.has_notes_of_its_own(m)}
        shared: dict[Design, tuple[Cautions, dict[str, list[str]]]] = {}
        tables: dict[Hashable, Answer] = {}
        batches: dict[Design, list[Exposure]] = {}
        for model, answer in todo.items():
            if (settled := known.get(model)) and settled.design not in shared:
                # The shared design holds none of the screened outcomes. So fit the first of them,
                # and reuse its description for the others.
                fit = apply(asked.method, model.design() if model.response else settled.design)
                facts = described(fit, [], model.terms.inputs, asked.measure)
                shared[settled.design] = screen_cautions.all_cautions(fit), facts
            if settled and model.response and shared[settled.design][0]:
                settled = None
            if settled and asked.measure.conditional:
                answer.numbers[:, :4] = settled.numbers
                answer.cautions, facts = shared[settled.design]
                answer.note(**facts)
                batches.setdefault(settled.design, []).append(model)
            elif (
                settled
                and (twin := tables.setdefault(_cells(model, settled), answer)) is not answer
            ):
                answer.numbers, answer.facts = twin.numbers, twin.facts
                answer.error, answer.cautions = twin.error, twin.cautions
            else:
                try:
                    _fit_alone(model, answer, asked, settled)
                except ValueError as error:
                    answer.failed(str(error))
            if asked.measure.conditional:
                with np.errstate(over="ignore", under="ignore"):
                    answer.numbers[:, 4:] = np.exp(model.step * answer.numbers[:, :3])
        for design, batch in batches.items():
            for model, directions in directions_in_a_batch(batch, design).items():
                todo[model].note_separation(model, design, directions)
        for model, answer in todo.items():
            if screen_cautions.is_coded(model) and not answer.facts[0].get("reason"):
                answer.cautions = [*answer.cautions, screen_cautions.codes_caution([model.name])]
                said = [*answer.facts[0]["cautions"], screen_cautions.codes_sentence(model)]
                answer.note(cautions=said, doubtful=True)
        return answers


def _cells(model: Exposure, settled: Settled) -> Hashable:
    """A key that is equal for outcomes with the same counts in one design, which then need only one
    fit.
    """
    if model.response is None:
        return model
    group = settled.design.group[model.response.rows]
    return settled.design, *(np.bincount(group, row).tobytes() for row in model.subjects)


def _fit_alone(model: Exposure, answer: Answer, asked: Asked, settled: Settled | None) -> None:
    fit, numbers = _estimate(model, asked.method), answer.numbers
    profiler, contrasts = Profiler([fit]), np.eye(len(fit.params))[model.columns]
    if settled:
        numbers[:, :4] = settled.numbers
    else:
        numbers[:, :4] = profiler.table(contrasts, model.names, asked.alpha, np.zeros(len(numbers)))
    lone, wanted = profiler.lone(contrasts), numbers[:, :4]
    if not asked.measure.conditional:
        wanted = numbers
        for k, row in enumerate(numbers):
            at, per = ([k + 1], None) if model.levels else (None, 1)
            which = model.name, asked.measure, at, None, per, None, None
            plain = fit.mixture.effects.plain and not fit.method.is_credible
            frame = effects(_LimitsOnly([fit]) if plain else profiler, *which, asked.alpha)
            if not plain:  # Each measure then has a p-value of its own, to agree with its interval.
                row[3] = frame["pvalue"].iloc[0]
            row[4:] = frame[["estimate", "lower", "upper"]].to_numpy()[0]
            lone[k] |= frame.attrs["lone"][0]
            for note in pull_notes([fit], *which):
                answer.facts[k]["pull"] = {
                    key: float(note.values[key]) for key in ("firth", "unpenalized")
                }
    answer.note(**described(fit, model.columns, model.terms.inputs, asked.measure))
    answer.note_separation(model, fit.design, directions_of(fit.design))
    for facts, alone in zip(answer.facts, lone.tolist(), strict=True):
        facts["lone"] = alone
    answer.note(doubtful=not set(model.names).isdisjoint(fit.design.problem.outlying))
    answer.cautions, warned = screen_cautions.all_cautions(fit), cautions(fit)
    if not np.isnan(wanted).any():
        return
    if lone.any():
        answer.error = ONE_CLUSTER.format(terms=listing(np.array(model.names)[lone]))
        return
    if fit.method.is_credible and fit.converged:
        warned = [(UNTRUSTED.format(terms=repr(model.name)), ConvergenceWarning)]
    elif not fit.open(contrasts).any() and fit.converged:
        advice = fit.design.problem.advice()
        warned = [(f"A search did not converge, so its value is NaN. {advice}", ConvergenceWarning)]
    answer.error = " ".join(text for text, _ in warned)
    of_the_data = [caution for caution in answer.cautions if caution[1] is DataWarning]
    answer.cautions = [caution for caution in warned if caution[1] is ConvergenceWarning]
    answer.cautions += of_the_data


def _estimate(model: Exposure, method: Method) -> Estimate:
    design = model.design()
    # A ridge fit would give a number for such a column, but from the penalty alone.
    dependent = design.problem.dependent()
    if set(dependent) & set(model.names):
        others = listing([name for name in dependent if name not in model.names], 12)
        raise ValueError(f"{model.name!r} is collinear with {others} in the rows used.")
    return apply(method, design)
