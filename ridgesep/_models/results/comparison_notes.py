"""The notes beneath a comparison: each is said once, with the models or methods it concerns."""

import copy
import re
from collections.abc import Sequence

from ..._common.method_labels import LABELS
from ..._inference.fit.data_notes import design_notes
from ..._inference.fit.estimate import Estimate
from ..._inference.fit.narrowing import prior_limits
from ..._inference.manuscript.prior_figures import prior_notes
from ..._report.words import wording
from ..._report.words.dropped_rows import dropped_rows
from ..._report.words.methods import ratio_range
from ..._report.words.naming import labels_for
from ..._report.words.note_texts import for_analyst, general_notes, wording_of
from ..keywords import Labels
from .single import Results

# By model and then by method, the results or the reason why there are none.
Outcomes = dict[str, dict[str, Results | str]]

_EDGES = {
    "lower": "* The lower edge of lambda's range. If the penalty has vanished there, a separated "
    "term has no estimate (none).",
    "upper": "** The upper edge of lambda's range: the edge, not the data, sets the shrinkage.",
}


def prior_name(label: str, estimate: Estimate) -> str:
    """Such as 'log-F(1, 1)', or a family and its 95% limits of odds ratios; empty for no prior."""
    tuning, method = estimate.tuning, estimate.method
    # Some labels stand for normal priors, and are fitted as a fixed λ.
    own = LABELS.get(label, {}) if label.startswith("prior") else {}
    labelled = own == {"lam": method.options.get("lam"), "standardize": method.standardize}
    if tuning is None or not (method.is_prior or labelled):
        return ""
    if method.name == "log-F":
        return tuning.title.removesuffix(" prior")
    if tuning.details.get("by_term"):
        return f"{tuning.penalty.family}, by term"
    low, high = prior_limits(tuning)[tuning.penalty.penalized][0]
    return f"{tuning.penalty.family}, {ratio_range(low, high, 2 if labelled else 4)}"


def _method_name(label: str, estimate: Estimate) -> str:
    if estimate.method.name == "fixed" and prior_name(label, estimate):
        return "normal prior on odds ratios"
    if estimate.tuning is None:
        correction = (
            f" with {estimate.method.correction.upper()}" if estimate.method.correction else ""
        )
        return f"Firth's correction{correction}"
    return re.sub(r"^\w+ \((.*)\)$", r"\1", estimate.tuning.title)


def model_notes(outcomes: Outcomes, headings: Sequence[str], labels: Labels) -> list[str]:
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
            dropped = fit._estimate.design.data.dropped
            rows += dropped_rows(dropped, lambda name: str((labels or {}).get(name, name)))
            described.append((name, f"{rows}.", separation._sentence()))
    if alike := len(described) > 2 and len({rows for _, rows, _ in described}) == 1:
        notes.append(f"Every model: {described[0][1]}")
    for name, rows, said in described:
        notes.append(f"{name}: {said}" if alike else f"{name}: {rows} {said}")
    return notes + failures


def _cautions(estimate: Estimate) -> list[str]:
    """The cautions that a manuscript table would give, except those for which a comparison has its
    own mark.
    """
    notes = (*estimate.notes, *design_notes(estimate.design), *prior_notes([estimate]))
    return [
        for_analyst(note, estimate.design)
        for note in notes
        if wording_of(note).reader and not wording_of(note).general
        if note.kind not in ("vanished", "no penalty", "edge", "no estimate", "unconverged")
    ]


def method_notes(outcomes: Outcomes) -> list[str]:
    """One line for each thing that must be said, with the methods to which it applies."""
    said: dict[str, dict[str, None]] = {}
    edges, methods_used = set(), {}
    for model, methods in outcomes.items():
        for label, fit in methods.items():
            if isinstance(fit, str):
                continue
            tuning = fit._estimate.tuning
            methods_used[label] = _method_name(label, fit._estimate)
            lines = [wording.interval_note([fit._estimate], "Intervals")]
            lines += [n.replace(" and p-values", "") for n in general_notes(fit._estimate)]
            if tuning is not None:
                what = "The prior" if prior_name(label, fit._estimate) else "Lambda"
                edges |= {tuning.boundary} if tuning.boundary else set()
                if tuning.lam:
                    lines.append(f'{what} is on the "{fit._estimate.method.standardize}" scale.')
                if tuning.draws is not None:
                    lines.append(f"{len(tuning.draws):,} resamples, seed {tuning.details['seed']}.")
                elif "ties" in tuning.details or fit._estimate.method.is_prior:
                    where = f"For {model}, " if len(outcomes) > 1 and tuning.naive else ""
                    lines += [where + note for note in tuning.notes]
            prefix = f"For {model}: " if len(outcomes) > 1 else ""
            lines += [prefix + text for text in _cautions(fit._estimate)]
            for line in lines:
                said.setdefault(line, {})[label] = None
    merged: dict[str, list[str]] = {}
    for line, labels in said.items():
        merged.setdefault(", ".join(labels), []).append(line)
    notes = [f"{labels}: {' '.join(lines)}" for labels, lines in merged.items()]
    key = "; ".join(f"{label}: {name}" for label, name in methods_used.items() if name != label)
    opening = [f"{key}."] if key else []
    return opening + [_EDGES[edge] for edge in sorted(edges)] + notes
