"""CLIP across multiply imputed data sets."""

from collections.abc import Iterable
from dataclasses import astuple
from typing import Any

import numpy as np

from ..._common.messages import counted, listing
from ..._common.warning_classes import DataWarning, RidgesepWarning, warn
from ..._design.inputs.data import OFFSET, Data
from ..._inference.manuscript.prior_figures import describe_priors
from ..._report.words.note_texts import family_words
from ..results.pooled import COPIES, PooledResults, are_copies, pooled
from ..results.single import Results


def pool(results: Iterable[Results]) -> PooledResults:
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
    if not fits or not all(isinstance(fit, Results) for fit in fits):
        raise ValueError(
            "pool needs a list of fitted results, one for each imputed data set, such as "
            "[firth_logit(formula, frame).fit() for frame in frames]."
        )
    first = _traits(fits[0])
    for number, fit in enumerate(fits, 1):
        for trait, value in _traits(fit).items():
            if value != first[trait]:
                message = (
                    f"Result {number} has the {trait} {listing(value, 20) or None}, but result 1 "
                    f"has {listing(first[trait], 20) or None}. Fit one model in one way to every "
                    f"data set."
                )
                # Plain ridge fits may differ in λ, however it was given.
                if trait != "priors" or not all(map(_is_plain_ridge, fits)):
                    raise ValueError(message)
                warn(message, RidgesepWarning)
        if (absent := fit._profiler.absent(fit._identity)).any():
            words = family_words(fit._estimate.design)
            raise ValueError(
                f"Result {number} has no estimate for {listing(np.array(fit._names)[absent])}, so "
                f"it cannot be pooled. Use {words['finite_fit']} with every term penalized, or "
                f"{words['firth_model']}."
            )
    _check_rows([fit._estimate.design.data for fit in fits])
    if are_copies(fits):
        warn(COPIES, DataWarning)
    return pooled(fits)


def _check_rows(each: list[Data]) -> None:
    """Catch a data set that was not imputed, such as the original among the imputed ones.

    The data sets may rightly differ in their rows, if ``subset=`` depends on an imputed column.
    """
    for k, data in enumerate(each if len(each) > 1 else ()):
        others = each[:k] + each[k + 1 :]
        lost = {
            name: count
            for name, count in data.dropped.gaps.items()
            if not any(name in other.dropped.gaps for other in others)
        }
        offered = {len(d.index) + d.dropped.total - d.dropped.subset for d in each}
        # Where the subsets differ, a few incomplete rows may happen to lie in one of them alone.
        if lost and (len(offered) == 1 or max(lost.values()) > 2):
            raise ValueError(
                f"Result {k + 1} has other rows than the rest: it alone lost "
                f"{counted(data.dropped.missing, 'row')} to missing values in {listing(lost)}. If "
                f"it is the unimputed original, as in mice's long format with include=TRUE, leave "
                f"it out."
            )
        sizes = {len(other.index) for other in others}
        if len(others) > 1 and len(sizes) == 1 and len(data.index) < min(sizes):
            warn(
                f"Result {k + 1} has {len(data.index):,} rows, and all the others {min(sizes):,}. "
                f"Check that it is an imputed data set, and not the complete rows of the original.",
                DataWarning,
            )


def _is_plain_ridge(fit: Results) -> bool:
    tuning = fit._estimate.tuning
    return (
        tuning is not None and tuning.penalty.family == "normal" and tuning.penalty.centre is None
    )


def _traits(fit: Results) -> dict[str, list[Any]]:
    """What all the pooled fits must have in common, by the name that an error gives it."""
    estimate, data = fit._estimate, fit._estimate.design.data
    tuning, outcome = estimate.tuning, data.outcome
    return {
        "kind of model": [data.family.regression, *astuple(data.family)],
        "terms": list(fit._names),
        "reference levels": list(map(" = ".join, estimate.design.data.references.items())),
        "outcome and event": [outcome.name, outcome.event],
        "options": [key for key in data.sources if key != OFFSET]
        + ([OFFSET] if data.offset is not None else []),
        "design": ["case-control" if data.study.case_control else "not case-control"],
        **data.family.traits(data),
        "method": estimate.method.traits,
        "penalized terms": list(np.array(fit._names)[tuning.penalty.penalized]) if tuning else [],
        "priors": describe_priors(estimate),
    }
