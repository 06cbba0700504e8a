"""Which likelihood a kind of sample has. No module that serves all kinds names one itself."""

from ..arrays import Array
from ..rows.arrow import Arrow
from ..rows.sample import Counts, Sample
from ..rows.sets import Sets
from .binomial import Binomial
from .binomial_firth import BinomialFirth
from .conditional import Conditional, ConditionalFirth
from .firth import Firth
from .objective import Evaluation, Likelihood

_KINDS: dict[type[Sample], tuple[type[Likelihood], type[Firth]]] = {
    Sample: (Binomial, BinomialFirth),
    Sets: (Conditional, ConditionalFirth),
}


def likelihood_of(sample: Sample, counts: Counts | None = None) -> Likelihood:
    return _KINDS[type(sample)][0](sample, counts or sample.counts)


def firth_of(
    sample: Sample, counts: Counts | None = None, padding: Array | Arrow | None = None
) -> Firth:
    return _KINDS[type(sample)][1](likelihood_of(sample, counts), padding)


def loglikelihood(sample: Sample, beta: Array) -> Evaluation:
    """The unpenalized log-likelihood, score and information at each row of ``beta``."""
    return likelihood_of(sample).at(beta)
