"""How the rows were sampled, and what that permits. Each refusal is stated here, and only here."""

import difflib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ..._common.messages import counted, listing
from ..._numerics.arrays import Array, triangle
from .outcome import Outcome

GROUPS, SAMPLING, MATCHED = "groups=", "sample_weights=", "matched="
# In one matched set, cases times controls.
_MOST_PAIRS = 1_000_000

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
    """Other software has one keyword for what are different analyses here."""
    if option in ("strata", "stratum", "match", "sets"):
        raise TypeError(f"There is no option {option!r}. {STRATA}")
    if option in _HABITS or difflib.get_close_matches(option, ["weights"], cutoff=0.8):
        raise TypeError(f"There is no option {option!r}. {CHOICE}")


# What a feature may need of a study. For each kind of study that lacks it: why, and what to do.
Need = Literal["independence", "posterior", "risks", "pseudo-observations"]
_LACKS: dict[str, dict[Need, str]] = {
    "independent": {},
    "survey": {
        "independence": "assumes independent subjects of equal weight, so it cannot serve a model "
        "with groups= or sample_weights=. Use firth_logit(...).fit(), or a penalty that is fixed "
        "beforehand: fit(log_f=1), prior_or= or lam=.",
        "posterior": "needs a likelihood of independent subjects, which a fit with groups= or "
        "sample_weights= does not have. Use conf_int() or contrast(), which allow for them.",
        "pseudo-observations": "Pseudo-observations belong to no cluster and were not sampled. Use "
        "ridge_logit.",
    },
    "matched": {
        "risks": "needs risks, and matched sets have none: the design fixed the number of cases in "
        "each set, so only odds ratios can be estimated. Use those, with Firth's plain correction "
        "or a prior such as log_f=1.",
        "pseudo-observations": "Pseudo-observations belong to no matched set. Use ridge_logit.",
    },
}
_KIND_OF_OPTION = {"groups": "survey", "sample_weights": "survey", "matched": "matched"}


def why_not(option: str, need: Need) -> str:
    """Why a function that has this need lacks a model's option; empty if that is no reason."""
    return _LACKS[_KIND_OF_OPTION.get(option, "independent")].get(need, "")


@dataclass(frozen=True, eq=False)
class Study:
    """Each row's cluster or matched set, as a number, and its sampling weight in the user's unit.

    ``labels`` are the user's names for those numbers. They may identify people, and are not saved.
    """

    groups: Array | None = None
    weights: Array | None = None
    sets: Array | None = None
    labels: pd.Index | None = None

    @property
    def kind(self) -> str:
        if self.sets is not None:
            return "matched"
        return "independent" if self.groups is None and self.weights is None else "survey"

    @property
    def noun(self) -> str:
        """What a row counts."""
        return "subject" if self.groups is None else "observation"

    @property
    def regression(self) -> str:
        return "logistic regression" if self.sets is None else "conditional logistic regression"

    def permits(self, need: Need) -> bool:
        return need not in _LACKS[self.kind]

    def require(self, what: str, *needs: Need) -> None:
        for need in needs:
            if not self.permits(need):
                raise ValueError(f"{what} {_LACKS[self.kind][need]}")

    def take(self, rows: Array) -> "Study":
        parts = (None if p is None else p[rows] for p in (self.groups, self.weights, self.sets))
        return Study(*parts, labels=self.labels)  # type: ignore[misc]

    def units(self, index: pd.Index) -> tuple[Array | None, pd.Index, str]:
        """Each row's cluster or set, if it has one; the units' labels; and their noun."""
        codes, noun = (self.groups, "cluster") if self.sets is None else (self.sets, "set")
        if codes is None:
            return None, index, "subject"
        used, codes = np.unique(codes, return_inverse=True)
        return (
            codes,
            (pd.Index(used) if self.labels is None else self.labels[used]).rename(noun),
            noun,
        )

    def survives(self, keep: Array) -> bool:
        """Whether some of the rows, as they are, make a study of the same kind."""
        return self.sets is None and (self.groups is None or np.ptp(self.groups[keep]) > 0)

    def sampling(self, subjects: Array) -> Array:
        """Each row's sampling weight, scaled to a mean of 1 over the rows' ``subjects``."""
        if self.weights is None:
            return np.ones(len(subjects))
        relative = self.weights / self.weights.max()
        return relative * subjects.sum() / (subjects @ relative)

    def discordant(self, exog: Array) -> Array:
        """For each matched set, which columns differ between its members by more than rounding."""
        assert self.sets is not None
        order = np.argsort(self.sets, kind="stable")
        first, rows = np.unique(self.sets[order], return_index=True)[1], exog[order]
        low, high = np.minimum.reduceat(rows, first), np.maximum.reduceat(rows, first)
        return high - low > 1e-14 * np.maximum(high, -low)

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
        for others in (
            r[:, :-2],
            r[:, :1],
        ):  # The second serves if the columns add up to the outcome.
            left = r[:, -2] - others @ np.linalg.lstsq(others, r[:, -2], rcond=1e-10)[0]
            if left @ left > 1e-12 * counts.sum():
                break
        tilt = float(left @ r[:, -1] / (left @ left))
        tilt *= tilted and abs(tilt) > np.log(2) + 1e-9
        weights = np.exp(logs - logs.max() - np.array([[0.0], [tilt]]))
        return weights * counts.sum() / (weights * counts).sum(), tilt

    def facts(
        self, events: Array, subjects: Array, sources: Mapping[str, str | None]
    ) -> list[tuple[str, str]]:
        """For the head of a summary."""
        if self.kind == "independent":
            return []
        named = {key: f" ({sources[key]})" if sources.get(key) else "" for key in sources}
        if self.sets is not None:
            cases, controls = (
                np.bincount(self.sets, side).astype(int) for side in (events, 1 - events)
            )
            shapes = Counter(f"{m}:{n}" for m, n in zip(cases, controls, strict=True) if m)
            sizes = ", ".join(f"{shape} ({count:,})" for shape, count in shapes.most_common())
            if len(shapes) > 4:
                sizes = " : ".join(f"{n[n > 0].min()} to {n.max()}" for n in (cases, controls))
            return [
                ("Matched sets", f"{shapes.total():,}{named[MATCHED]}"),
                ("Cases:controls", sizes),
            ]
        groups, weights = self.groups, self.weights
        count = "each subject" if groups is None else f"{len(np.unique(groups)):,}{named[GROUPS]}"
        facts = [("Clusters", count)]
        if weights is not None:
            span = f"{weights.min():.4g} to {weights.max():.4g}{named[SAMPLING]}"
            effective = subjects.sum() ** 2 / (subjects @ self.sampling(subjects) ** 2)
            facts += [("Sample weights", span), ("Effective size", f"{effective:,.1f} (Kish)")]
        return facts


def read_study(
    columns: Mapping[str, pd.Series], weights: Array | None, sources: Mapping[str, str | None]
) -> Study:
    """From the complete columns of the options, and checked sampling weights."""
    if MATCHED in columns:
        codes, labels = pd.factorize(columns[MATCHED])
        return Study(sets=codes.astype(np.int64), labels=pd.Index(labels))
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


def informative_sets(
    columns: Mapping[str, pd.Series], outcome: Outcome, events: Array
) -> tuple[Array, dict[str, int]]:
    """The rows of the matched sets that have a case and a control, and how many sets lack which."""
    if beside := [key for key in (GROUPS, SAMPLING) if key in columns]:
        raise ValueError(
            f"matched= cannot be combined with {beside[0]}: the conditional likelihood takes the "
            f"sets to be independent and of equal weight. Leave one of the two out."
        )
    if outcome.grouped or "freq_weights=" in columns:
        raise ValueError(
            "matched= needs one row for each subject, since a count could mean copies of a member "
            "or of a set. For stratified 2 × 2 tables, such as a trial's counts by centre, give "
            "one row for each subject under the centre's label. If a count says how many matched "
            "sets are alike, repeat the rows, and give each copy of a set a label of its own."
        )
    codes, labels = pd.factorize(columns[MATCHED])
    cases, controls = np.bincount(codes, events), np.bincount(codes, 1 - events)
    if (pairs := cases * controls).max() > _MOST_PAIRS:
        k = int(pairs.argmax())
        raise ValueError(
            f"The matched set {listing([labels[k]])} has {cases[k]:,.0f} cases and "
            f"{controls[k]:,.0f} controls, and the limit is {_MOST_PAIRS:,} for their product. "
            f"Sets this large need no conditioning: leave matched= out, and add C(set) to the "
            f"formula."
        )
    if not pairs.any():
        raise ValueError(
            f"None of the {counted(len(labels), 'set')} in matched= has both a case and a control. "
            f"Name the column whose value a case shares with its controls."
        )
    lacking = {"no case": int((cases == 0).sum()), "no control": int((controls == 0).sum())}
    return pairs[codes] > 0, {reason: count for reason, count in lacking.items() if count}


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
