"""The family of yes-or-no outcomes in clusters, each of which adds σu to its logits.

The outcome is read, and separation is diagnosed, as in plain logistic regression. The clusters are
the study's blocks, and σ is a further parameter.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._common.messages import is_number, listing
from ..._common.notes import Note, Wording
from ..._design.formulas.parsing import Formula
from ..._design.frames.needs import Need
from ..._design.frames.selection import Dropped
from ..._design.frames.study import GROUPS, SAMPLING, Study, looks_matched, with_source
from ..._design.inputs.data import Data
from ..._design.inputs.family import Given, Observations
from ..._numerics.arrays import Array
from ..._numerics.objectives.firth import Firth
from ..._numerics.rows.arrow import Arrow
from ..._numerics.rows.sample import Counts, Sample
from ..binomial.binomial_family import BinomialFamily
from ..binomial.risk_measures import ODDS_RATIO
from .averaged_risks import (
    AVERAGED_RISK,
    AVERAGED_RISK_DIFFERENCE,
    AVERAGED_RISK_RATIO,
    averaged_logit,
)
from .cluster_sample import Clusters, make_clusters
from .marginal_likelihood import Marginal, MarginalFirth, SdPrior, log_prior
from .random_term import without_random_term

RANDOM = "random="
SD_PRIOR = (2.5, 0.5)
_FEW_CLUSTERS = 10

_LACKS: dict[Need, str] = {
    "tuning": "chooses the penalty from the data, and no such rule has been studied with a random "
    "intercept. Use firth_logit, or a penalty that is fixed beforehand: fit(log_f=1), prior_or= "
    "or lam=.",
    "refitted intercept": "is not defined with a random intercept. Use Firth's plain fit(), or a "
    "prior such as log_f=1.",
    "binary risks": "needs independent subjects whose risks follow from the coefficients alone, "
    "and a random intercept gives neither. Use the plain fit, whose risks(), effects() and "
    "predict() average over the clusters. Or leave the random intercept out, and give groups= or "
    "adjust for C(cluster).",
    "posterior": "is not offered with a random intercept, where the approximation to the "
    "posterior has not been checked. Report the mode, with the limits of conf_int().",
    "pseudo-observations": "Pseudo-observations belong to no cluster. Use ridge_logit.",
}
_OTHER_DESIGNS = {
    GROUPS: "Both allow for clusters, so keep one: the random intercept for odds ratios within a "
    "cluster, or groups= for those of the whole population.",
    "matched=": "Conditioning on a set removes its intercept. Keep matched= if the design fixed "
    "the number of cases in each set, and otherwise the random intercept.",
    SAMPLING: "Its likelihood would need separate weights for the clusters and within them. Leave "
    "the random intercept out, and give groups= with sample_weights=.",
}

_WITHIN = (
    "With the random intercept, odds ratios are within a cluster, and any risks are averaged over "
    "the clusters."
)
_GAMMA = "The intercepts' SD has a gamma prior with shape {shape:g} and rate {rate:g}."
_NO_PRIOR = "The intercepts' SD has no prior."
_BETWEEN_FEW = Wording(
    "There are only {clusters} clusters, so the interval of what varies only between them "
    "({plain}) may be too short.",
    "There are only {clusters} clusters, so the interval of what varies only between them "
    "({terms}) may be too short.",
)
_LOOKS_MATCHED = (
    "The clusters look like matched sets, since each has cases and controls in about the same "
    "numbers. A random intercept does not allow for matching"
)


@dataclass(frozen=True)
class RandomInterceptFamily(BinomialFamily):
    """``sd_prior`` has the shape and the rate of σ's gamma prior, or is None."""

    sd_prior: SdPrior = SD_PRIOR

    name = "random intercept"
    regression = "random-intercept logistic regression"
    measures = (ODDS_RATIO, AVERAGED_RISK_RATIO, AVERAGED_RISK_DIFFERENCE)
    mean = AVERAGED_RISK
    further = ("sd",)
    block = block_in_full = "cluster"
    labelled: ClassVar[Mapping[str, str]] = {RANDOM: "cluster"}
    lacks = _LACKS

    def __post_init__(self) -> None:
        object.__setattr__(self, "sd_prior", _checked(self.sd_prior))

    # Reading the data

    def parse(
        self, text: str, columns: pd.Index, options: Mapping[str, Any]
    ) -> tuple[Formula, Mapping[str, Any]]:
        rest, cluster = without_random_term(text)
        if cluster is not None:
            if RANDOM in options:
                raise ValueError(
                    f"The formula {text!r} has a random intercept, and random= gives a second. "
                    "Only one is offered, so leave random= out."
                )
            options = {**options, RANDOM: cluster}
        formula, options = super().parse(rest, columns, options)
        return replace(formula, text=text), options

    def informative(self, given: Given, dropped: Dropped) -> tuple[Array, Dropped]:
        for option, advice in _OTHER_DESIGNS.items():
            if option in given.columns:
                raise ValueError(f"A random intercept cannot be combined with {option}. {advice}")
        return super().informative(given, dropped)

    def read(self, given: Given, study: Study) -> Observations:
        codes, labels = pd.factorize(given.columns[RANDOM])
        study = replace(study, blocks=codes.astype(np.int64), labels=pd.Index(labels))
        return super().read(given, study)

    def check_columns(self, data: Data) -> None:
        cluster, labels, _ = data.units()
        what = repr(data.sources[RANDOM]) if data.sources.get(RANDOM) else RANDOM
        if len(labels) == 1:
            raise ValueError(
                f"{what} has a single cluster, {listing(labels)}, in the rows used, which says "
                "nothing of how clusters vary. Leave the random intercept out, or name the column "
                "that tells them apart."
            )
        events, subjects = _totals(data)
        if subjects.max() <= 1:
            raise ValueError(
                f"Every cluster of {what} has one subject, so the clusters' variation cannot be "
                "told from the subjects'. Leave the random intercept out, or name the column "
                "whose value the members of a cluster share."
            )
        if not data.names:
            raise ValueError("The model has no fixed term. Keep its intercept, or add a term.")
        between = np.flatnonzero(_only_between(data))
        if len(between) + 1 >= len(labels):
            assert cluster is not None
            x = data.exog[np.unique(cluster, return_index=True)[1]][:, between]
            x = (x - x.mean(axis=0)) / np.ptp(x, axis=0)
            if np.linalg.matrix_rank(x, tol=1e-8) + 1 >= len(labels):
                terms = [t for t, own in data.terms.items() if np.isin(own, between).any()]
                raise ValueError(
                    f"The clusters of {what} are also a fixed factor: with {listing(terms)}, each "
                    f"of the {len(labels)} already has an intercept of its own. Keep either the "
                    "fixed terms or the random intercept."
                )
        if self.sd_prior is None and _have_one_outcome(events, subjects):
            raise ValueError(
                f"Every cluster of {what} has only one outcome, so without a prior the data put "
                "no bound on the intercepts' SD. Leave sd_prior=None out."
            )

    # The likelihood

    def sample(self, data: Data, merged: Sample, pattern: Array) -> tuple[Sample, Array]:
        counts = Counts(data.events * data.weights, data.trials * data.weights)
        return make_clusters(merged, pattern, cluster_of_row(data), counts)

    def likelihood(self, sample: Sample, counts: Counts | None = None) -> Marginal:
        assert isinstance(sample, Clusters)
        return Marginal.of(sample, counts or sample.counts, self.sd_prior)

    def firth(
        self, sample: Sample, counts: Counts | None = None, padding: Array | Arrow | None = None
    ) -> Firth:
        assert padding is None
        return MarginalFirth(self.likelihood(sample, counts))

    def start(self, sample: Sample, intercept: int | None) -> Array:
        beta = super().start(sample, intercept)
        beta[-1] = 0.8
        return beta

    @property
    def has_prior_of_further(self) -> bool:
        return self.sd_prior is not None

    def prior_of_further(self, further: Array) -> float:
        return float(log_prior(self.sd_prior, further)[0][0])

    def averaged_predictor(self, eta: Array, further: Array) -> Array:
        return averaged_logit(eta, float(further[0]))

    # Words

    def traits(self, data: Data) -> dict[str, list[Any]]:
        return {"column of clusters": [data.sources.get(RANDOM)]}

    def block_facts(self, data: Data) -> list[tuple[str, str]]:
        subjects = _totals(data)[1]
        least, most = (f"{round(size, 1):,.12g}" for size in (subjects.min(), subjects.max()))
        return [
            ("Clusters", with_source(f"{len(subjects):,}", data.sources, RANDOM)),
            ("Cluster size", least if least == most else f"{least} to {most}"),
        ]

    def notes(self, data: Data) -> Iterator[Note]:
        clusters = len(data.units()[1])
        if clusters < _FEW_CLUSTERS and (between := _only_between(data)).any():
            columns = np.flatnonzero(between)
            yield Note("between few clusters", columns, _BETWEEN_FEW, clusters=clusters)
        events, trials = data.events * data.weights, data.trials * data.weights
        if looks_matched(cluster_of_row(data), events, trials, adjusted=False):
            advice = f"{_LOOKS_MATCHED}: give that column as matched= instead."
            yield Note("clusters look matched", wording=Wording(advice, f"{_LOOKS_MATCHED}."))

    def method_notes(self, method: str) -> Iterator[Note]:
        prior = _NO_PRIOR
        if self.sd_prior is not None:
            prior = _GAMMA.format(shape=self.sd_prior[0], rate=self.sd_prior[1])
        for kind, text in (("within clusters", _WITHIN), ("prior of the SD", prior)):
            yield Note(kind, wording=Wording(text, text, general=True))


def cluster_of_row(data: Data) -> Array:
    """Each row's cluster, numbered from 0 without gaps."""
    codes = data.units()[0]
    assert codes is not None
    return codes


def every_cluster_has_one_outcome(data: Data) -> bool:
    return _have_one_outcome(*_totals(data))


def _have_one_outcome(events: Array, subjects: Array) -> bool:
    return bool(((events == 0) | (events == subjects)).all())


def _totals(data: Data) -> tuple[Array, Array]:
    """Each cluster's events and subjects."""
    cluster = cluster_of_row(data)
    events, trials = data.events * data.weights, data.trials * data.weights
    return np.bincount(cluster, events), np.bincount(cluster, trials)


def _only_between(data: Data) -> Array:
    """Which columns vary, but within no cluster."""
    cluster = cluster_of_row(data)
    first = np.unique(cluster, return_index=True)[1][cluster]
    # Values that differ only by rounding error are one value.
    return np.array([np.abs(x - x[first]).max() < 1e-10 * np.ptp(x) for x in data.exog.T], bool)


def _checked(prior: Any) -> SdPrior:
    if prior is None:
        return None
    pair = list(prior) if isinstance(prior, tuple | list | np.ndarray) else []
    if len(pair) != 2 or not all(is_number(v) and np.isfinite(v) for v in pair):
        raise ValueError(
            f"sd_prior={prior!r} is not allowed. Give the shape and the rate of a gamma prior, "
            "such as (2.5, 0.5), or None for no prior."
        )
    if pair[0] <= 1 or pair[1] <= 0:
        raise ValueError(
            f"sd_prior={prior!r} needs a shape above 1, which keeps the SD off 0, and a rate above "
            "0, which keeps it finite. For no prior give None."
        )
    return float(pair[0]), float(pair[1])
