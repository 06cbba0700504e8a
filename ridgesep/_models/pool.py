"""CLIP across multiply imputed data sets."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._design.survey import GROUPS, SAMPLING
from .._messages import listing
from .._report import priors, wording
from .._report.report import Report
from .._warnings import DataWarning, RidgesepWarning, warn
from .inference import Inference, Labels
from .refused import Refused
from .results import LogitResults
from .saving import Storable, restore

_COPIES = (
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
        "use risks(), or contrast() for a logit, or average the predictions of .results."
    )
    get_margeff = Refused('use effects(variable, measure="rd"), which pools by CLIP.')
    bse = Refused(_NO_ERRORS)
    tvalues = Refused(_NO_ERRORS)
    cov_params = Refused(_NO_ERRORS)
    model = Refused(_NO_ERRORS)
    get_prediction = Refused("use risks(), or contrast() for a logit.")
    llnull = Refused(_EACH)
    prsquared = Refused(_EACH)
    mc_error = Refused("see that of each of .results; the pooled error is smaller.")

    def __init__(self, results: tuple[LogitResults, ...]) -> None:
        self.results = results
        estimates = [result._estimate for result in results]
        self._follow(estimates, results[0]._progress)
        self._profiler.failed |= not all(result.converged for result in results)

    def summary(self, alpha: float = 0.05, *, labels: Labels = None) -> Report:
        """The pooled table, as a statsmodels ``Summary``."""
        estimates = self._profiler.estimates
        table, first = self._table(alpha, labels), estimates[0]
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
        over = " and their resamples' lambdas" if first.mixture.draws is not None else ""
        point = "modes of the combined profiles" if self._profiler.by_mode else "their mean"
        notes = [
            *overall,
            "Intervals and p-values: combined likelihood profiles (CLIP) over the imputed data "
            f"sets{over}. Estimates: {point}.",
            *(n for n in wording.notes(first)[1:] if all(n in wording.notes(e) for e in estimates)),
            *(message for estimate in estimates for message, _ in wording.cautions(estimate)),
        ]
        if terms := dict.fromkeys(t for result in self.results for t in result.separation.terms):
            notes.insert(
                0, f"Separation leaves no maximum-likelihood estimate for {', '.join(terms)}."
            )
        notes += [_COPIES] * _are_copies(self.results)
        title = f"{wording.title(first)}, pooled over imputations"
        listed, verdicts = priors.section(estimates, self._shown(labels))
        return Report(title, facts, [table, *listed], list(dict.fromkeys(verdicts + notes)))

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> "PooledResults":
        return cls(tuple(map(restore, state["results"])))._resumed(state)

    def _state(self) -> dict[str, Any]:
        results = [result._state() for result in self.results]
        return {"kind": "pooled", "results": results, "numbers": self._profiler.memory.export()}

    def __repr__(self) -> str:
        return f"<Results pooled over {len(self.results)} imputations; see .summary()>"


def pool(results: Iterable[LogitResults]) -> PooledResults:
    """Combine fits to multiply imputed data sets by CLIP.

    Rubin's rules assume normal estimates, which sparse data do not give. CLIP averages each data
    set's profile distribution instead. The point estimate is the mean of the estimates.

    Parameters
    ----------
    results : iterable of results
        One fit per imputed data set, all with the same terms, outcome and method.

    Returns
    -------
    PooledResults
        With ``params``, ``conf_int``, ``pvalues``, ``summary``, ``summary_frame``, ``contrast``,
        ``risks``, ``effects``, ``table``, ``lr_test``, ``anova``, ``posterior``, the plots and
        ``save``.
    """
    fits = tuple(results) if isinstance(results, Iterable) else ()
    if not fits or not all(isinstance(fit, LogitResults) for fit in fits):
        raise ValueError(
            "pool needs a list of fitted results, one for each imputed data set, such as "
            "[firth_logit(formula, frame).fit() for frame in frames]."
        )
    first = _traits(fits[0])
    for number, fit in enumerate(fits, 1):
        for trait, value in _traits(fit).items():
            if value != first[trait]:
                message = (
                    f"Result {number} has the {trait} {listing(value, 20)}, but result 1 has "
                    f"{listing(first[trait], 20)}. Fit one model in one way to every data set."
                )
                # Plain ridge fits may differ in λ, however it was given.
                if trait != "priors" or not all(map(_is_plain_ridge, fits)):
                    raise ValueError(message)
                warn(message, RidgesepWarning)
        if (absent := fit._profiler.absent(fit._identity)).any():
            raise ValueError(
                f"Result {number} has no estimate for {listing(np.array(fit._names)[absent])}, so "
                'it cannot be pooled. Use tuning="B" with every term penalized, or firth_logit.'
            )
    if _are_copies(fits):
        warn(_COPIES, DataWarning)
    return PooledResults(fits)


def _is_plain_ridge(fit: LogitResults) -> bool:
    tuning = fit._estimate.tuning
    return (
        tuning is not None and tuning.penalty.family == "normal" and tuning.penalty.centre is None
    )


def _are_copies(fits: tuple[LogitResults, ...]) -> bool:
    first, *others = (fit._estimate.design.data for fit in fits)
    return bool(others) and all(
        np.array_equal(getattr(first, part), getattr(data, part))
        for data in others
        for part in ("exog", "events", "trials", "weights", "offset", "sampling")
    )


def _traits(fit: LogitResults) -> dict[str, list[Any]]:
    estimate, outcome = fit._estimate, fit._estimate.design.data.outcome
    tuning = estimate.tuning
    method = [estimate.rule or "Firth", estimate.correction, estimate.standardize]
    return {
        "terms": list(fit._names),
        "reference levels": list(map(" = ".join, estimate.design.data.references.items())),
        "outcome and event": [outcome.name, outcome.event],
        "design options": [
            key for key in (GROUPS, SAMPLING) if key in estimate.design.data.sources
        ],
        "method": [part for part in method if part] + ["mode"] * fit._profiler.by_mode,
        "penalized terms": list(np.array(fit._names)[tuning.penalty.penalized]) if tuning else [],
        "priors": priors.describe(estimate),
    }


def _span(values: list[str]) -> str:
    distinct = list(dict.fromkeys(values))
    return "; ".join(distinct[:3]) + ("; ..." if len(distinct) > 3 else "")
