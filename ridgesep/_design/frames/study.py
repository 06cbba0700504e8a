"""How the rows were sampled: in clusters, with weights, in blocks, or by their outcome.

That is a separate question from the kind of outcome, which is the ``Family``'s. Each of the two
states what it cannot serve; see ``needs.py``.
"""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._common.messages import listing
from ..._numerics.arrays import Array, triangle
from .needs import Need

GROUPS, SAMPLING = "groups=", "sample_weights="


CHOICE = (
    "Use freq_weights= if a row stands for that many identical subjects; sample_weights= for "
    "inverse-probability or survey weights; and groups= for clusters, such as twins, eyes or "
    "clinics. The last two give intervals that allow for the design, so no cov_type= is needed. "
    "All three go to the model, not to fit()."
)

STRATA = (
    "For matched sets give the model matched='column', which fits the conditional likelihood. For "
    "a few large strata write C(column). A survey's strata are not offered."
)
_HABITS = {"weights", "weight", "sample_weight", "var_weights", "cluster", "clusters", "group"}

_HABITS |= {"cov_type", "cov_kwds", "use_t", "robust", "vcov"}


def refuse_habit(option: str) -> None:
    """Explain an option of other software, such as ``weights=``, that could mean several analyses
    here.
    """
    if option in ("strata", "stratum", "match", "sets"):
        raise TypeError(f"There is no option {option!r}. {STRATA}")
    if option == "exposure":
        raise TypeError(
            "There is no option 'exposure' here. Person-time goes to the models of rates, as in "
            "firth_poisson(formula, data, exposure='years'). To screen several exposures, or to "
            "compare methods, fit one such model for each, and give the results to table()."
        )
    if option in _HABITS or difflib.get_close_matches(option, ["weights"], cutoff=0.8):
        raise TypeError(f"There is no option {option!r}. {CHOICE}")


# Why a study with clusters or sampling weights cannot serve a need, and what to do instead.
SURVEY_LACKS: dict[Need, str] = {
    "independence": "assumes independent subjects of equal weight, so it cannot serve a model "
    "with groups= or sample_weights=. Use Firth's plain fit(), or a penalty that is fixed "
    "beforehand: fit(log_f=1), a prior by term, or lam=.",
    "posterior": "needs a likelihood of independent subjects, which a fit with groups= or "
    "sample_weights= does not have. Use conf_int() or contrast(), which allow for them.",
    "pseudo-observations": "Pseudo-observations belong to no cluster and were not sampled. Use "
    "ridge_logit.",
}
# The same for a study that was sampled by outcome, if no sampling weights undo that.
_NO_RISKS = (
    "needs risks, and a case-control study has none: the share of cases was set by the sampling "
    "(case_control=True). If the sampling fractions are known, give their inverses as "
    "sample_weights=."
)
CASE_CONTROL_LACKS: dict[Need, str] = {
    "population means": f"{_NO_RISKS} Otherwise report the model's own ratios, as table() does.",
    "calibration": f"{_NO_RISKS} The c-statistic does not depend on the share of cases: for that "
    "alone, validate a fit without case_control=, and report neither its Brier score nor its "
    "calibration.",
}


@dataclass(frozen=True, eq=False)
class Study:
    """How the rows were sampled. The arrays have one value for each row.

    ``groups`` numbers the clusters for which the intervals are adjusted, and ``weights`` are the
    sampling weights in the user's unit. ``blocks`` numbers the rows that belong together in the
    likelihood itself, such as the members of a matched set; the family says what they are.
    ``labels`` are the user's names for the groups or blocks. They may identify people, and are not
    saved. With ``case_control`` the subjects were sampled by their outcome.
    """

    groups: Array | None = None
    weights: Array | None = None
    blocks: Array | None = None
    case_control: bool = False
    labels: pd.Index | None = None

    @property
    def is_survey(self) -> bool:
        """Whether the intervals must allow for clusters or for sampling weights."""
        return self.groups is not None or self.weights is not None

    @property
    def is_simple(self) -> bool:
        """Whether the subjects are independent and of equal weight."""
        return not self.is_survey and self.blocks is None

    @property
    def share_of_cases_is_set(self) -> bool:
        """Whether the sampling decided the share of cases, and no weights undo that."""
        return self.case_control and self.weights is None

    @property
    def lacks(self) -> Mapping[Need, str]:
        """What this way of sampling cannot serve, with the reason and the remedy."""
        lacks: dict[Need, str] = {}
        if self.is_survey:
            lacks |= SURVEY_LACKS
        if self.share_of_cases_is_set:
            lacks |= CASE_CONTROL_LACKS
        return lacks

    @property
    def noun(self) -> str:
        """What a row counts."""
        return "subject" if self.groups is None else "observation"

    def take(self, rows: Array) -> "Study":
        def some(values: Array | None) -> Array | None:
            return None if values is None else values[rows]

        return replace(
            self, groups=some(self.groups), weights=some(self.weights), blocks=some(self.blocks)
        )

    def survives(self, keep: Array) -> bool:
        """Whether the rows to ``keep`` can be used as they are: they break no block, and span
        several clusters.
        """
        return self.blocks is None and (self.groups is None or np.ptp(self.groups[keep]) > 0)

    def sampling(self, subjects: Array) -> Array:
        """Each row's sampling weight, scaled to a mean of 1 over the rows' ``subjects``."""
        if self.weights is None:
            return np.ones(len(subjects))
        relative = self.weights / self.weights.max()
        return relative * subjects.sum() / (subjects @ relative)

    def fitting_weights(self, exog: Array, counts: Array, tilted: bool) -> tuple[Array, float]:
        """The sampling weights of each row's non-events and events, which ``counts`` has, and γ.

        Where the weights depend on the outcome the cases' become tiny, and a penalty swamps them.
        So the outcome's factor exp(γ) is taken out. With the offset −γ that has the same
        coefficients, if the model is right. Unless ``tilted``, γ is 0.
        """
        if self.weights is None:
            return np.ones((2, 1)), 0.0
        y, row = np.nonzero(counts)
        root, logs = np.sqrt(counts[y, row]), np.log(self.weights)
        x = (exog - exog.mean(axis=0)) / np.maximum(np.ptp(exog, axis=0), 1e-300)
        r = triangle(np.column_stack([np.ones(len(y)), x[row], y, logs[row]]) * root[:, None])
        # The intercept alone serves if the other columns can reproduce the outcome.
        for others in (r[:, :-2], r[:, :1]):
            left = r[:, -2] - others @ np.linalg.lstsq(others, r[:, -2], rcond=1e-10)[0]
            if left @ left > 1e-12 * counts.sum():
                break
        tilt = float(left @ r[:, -1] / (left @ left))
        if not tilted or abs(tilt) <= np.log(2) + 1e-9:
            tilt = 0.0
        weights = np.exp(logs - logs.max() - np.array([[0.0], [tilt]]))
        return weights * counts.sum() / (weights * counts).sum(), tilt

    def facts(
        self, subjects: Array, sources: Mapping[str, str | None], noun: str = "subject"
    ) -> list[tuple[str, str]]:
        """The clusters and the sampling weights, for the head of a summary."""
        if not self.is_survey:
            return []
        clusters = f"each {noun}"
        if self.groups is not None:
            clusters = with_source(f"{len(np.unique(self.groups)):,}", sources, GROUPS)
        facts = [("Clusters", clusters)]
        if self.weights is not None:
            span = f"{self.weights.min():.4g} to {self.weights.max():.4g}"
            effective = subjects.sum() ** 2 / (subjects @ self.sampling(subjects) ** 2)
            facts.append(("Sample weights", with_source(span, sources, SAMPLING)))
            facts.append(("Effective size", f"{effective:,.1f} (Kish)"))
        return facts


def with_source(text: str, sources: Mapping[str, str | None], option: str) -> str:
    """The text, followed by the name of the option's column if it was given by name."""
    return f"{text} ({sources[option]})" if sources.get(option) else text


def read_study(
    columns: Mapping[str, pd.Series], weights: Array | None, sources: Mapping[str, str | None]
) -> Study:
    """From the complete columns of the options, and checked sampling weights."""

    if GROUPS not in columns:
        return Study(weights=weights)
    codes, labels = pd.factorize(columns[GROUPS])
    if len(labels) == 1:
        what = f"The column {sources[GROUPS]!r} in groups=" if sources.get(GROUPS) else GROUPS
        raise ValueError(
            f"{what} has a single cluster, {listing(labels)}, in the rows used, which says nothing "
            "of how clusters vary. Leave groups= out, or name the column that tells them apart."
        )
    return Study(codes.astype(np.int64), weights, labels=pd.Index(labels))


def looks_matched(labels: Array, events: Array, trials: Array, adjusted: bool) -> bool:
    """Whether the groups' numbers of cases seem fixed by design.

    Many small groups that each have both outcomes bias a model that is ``adjusted`` for them alike.
    """
    cases, size = np.bincount(labels, events), np.bincount(labels, trials)
    mixed = (cases > 0) & (cases < size)
    alike = mixed & (cases == np.median(cases))
    # Among a few groups, equal numbers of cases alone may be chance.
    fixed = np.mean(alike & ((size == np.median(size)) | (len(size) >= 20))) > 0.9
    return len(size) >= 8 and bool(
        fixed or (adjusted and mixed.all() and size.mean() * 3 <= min(len(size), 18))
    )
