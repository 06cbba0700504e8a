"""The results of fits to multiply imputed data sets."""

from collections import Counter
from typing import Any

import numpy as np

from ..._report.tables.summary import Report
from ..._report.words import wording
from ..keywords import Labels
from ..refused import Refused
from ..saving import Storable, restore
from .profiled import Inference
from .single import Results

COPIES = (
    "All the pooled fits have the same data, so the intervals hold no uncertainty from imputation. "
    "Either the model uses no imputed column, or the frames are one and the same: "
    "MICEData.next_sample() returns one frame again and again, so keep a .copy() of each."
)
_NO_ERRORS = (
    "pooled results have profile limits, but no standard errors or single model, and so no "
    "summary_col. Use conf_int(), summary_frame() or ridgesep.table()."
)
_EACH = "each imputed data set has its own. See those of .results."


class PooledResults(Inference, Storable, kind="pooled"):
    """Fits to imputed data sets, combined by averaging their profile distributions.

    Attributes
    ----------
    results : tuple
        The fits that were pooled.
    """

    predict = Refused(
        "use risks() or rates(), or contrast() for a linear predictor, or average the predictions "
        "of .results."
    )
    get_margeff = Refused('use effects(variable, measure="rd"), which pools by CLIP.')
    bse = Refused(_NO_ERRORS)
    tvalues = Refused(_NO_ERRORS)
    cov_params = Refused(_NO_ERRORS)
    model = Refused(_NO_ERRORS)
    get_prediction = Refused("use risks() or rates(), or contrast() for a linear predictor.")
    validate = Refused(
        "validate each of .results, and average their frames. That treats the imputations as given."
    )
    llnull = Refused(_EACH)
    prsquared = Refused(_EACH)
    mc_error = Refused("see that of each of .results; the pooled error is smaller.")

    def __init__(self, results: tuple[Results, ...]) -> None:
        self.results = results
        estimates = [result._estimate for result in results]
        self._follow(estimates, results[0]._progress)
        self._profiler.failed |= not all(result.converged for result in results)

    def summary(self, alpha: float = 0.05, *, labels: Labels = None) -> Report:
        """The pooled table, as a statsmodels ``Summary``."""
        estimates = self._profiler.estimates
        with self._profiler.watch():
            body, first = self._tables(alpha, labels), estimates[0]
            overall = self._overall_note()
            kinds = Counter(result.separation.kind for result in self.results)
        each = [dict(wording.data_facts(estimate.design.data)) for estimate in estimates]
        facts = [(name, _span([facts.get(name, "none") for facts in each])) for name in each[0]]
        facts += [
            ("Separation", ", ".join(f"{kind} in {count}" for kind, count in kinds.items())),
            ("Imputations", str(len(estimates))),
        ]
        lams = [estimate.tuning.lam for estimate in estimates if estimate.tuning]
        each = [dict(wording.penalty_facts(estimate, None)) for estimate in estimates]
        for name in each[0]:
            value = _span([facts.get(name, "none") for facts in each])
            if name == "Lambda" and min(lams) < max(lams):
                value = f"{min(lams):.4g} to {max(lams):.4g}"
            facts.append((name, value))
        facts.append(("Converged", "yes" if self.converged else "NO (see NaN)"))
        notes = [*overall, wording.interval_note(estimates)]
        notes += wording.footer(estimates, self._shown(labels))
        notes += self._further_cautions()
        if terms := dict.fromkeys(t for result in self.results for t in result.separation.terms):
            notes.insert(
                0, f"Separation leaves no maximum-likelihood estimate for {', '.join(terms)}."
            )
        if are_copies(self.results):
            notes.append(COPIES)
        title = f"{wording.title(first)}, pooled over imputations"
        return Report(title, facts, body, notes, self.summary_frame(alpha))

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> "PooledResults":
        return pooled(tuple(map(restore, state["results"])))._resumed(state)

    def _state(self) -> dict[str, Any]:
        results = [result._state() for result in self.results]
        return {"kind": "pooled", "results": results, "numbers": self._profiler.memory.export()}

    def __repr__(self) -> str:
        return f"<Results pooled over {len(self.results)} imputations; see .summary()>"


def pooled(fits: tuple[Results, ...]) -> PooledResults:
    """The pooled results, in the class that goes with that of the fits."""
    kind: type[PooledResults] = fits[0]._pooled or PooledResults
    return kind(fits)


def are_copies(fits: tuple[Results, ...]) -> bool:
    first, *others = (fit._estimate.design.data for fit in fits)
    for name, values in first.extra.items():
        if not all(np.array_equal(values, data.extra.get(name, [])) for data in others):
            return False
    for data in others:
        if not all(np.array_equal(values, data.extra[key]) for key, values in first.extra.items()):
            return False
    return bool(others) and all(
        np.array_equal(getattr(first, part), getattr(data, part))
        for data in others
        for part in ("exog", "events", "trials", "weights", "offset", "sampling")
    )


def _span(values: list[str]) -> str:
    distinct = list(dict.fromkeys(values))
    return "; ".join(distinct[:3]) + ("; ..." if len(distinct) > 3 else "")
