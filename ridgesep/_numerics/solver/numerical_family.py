"""The part of a family that the solver needs, in which everything is an array.

``Family``, in ``_design``, extends this with the reading of the outcome and the words for it.
"""

from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..objectives.firth import Firth
from ..objectives.objective import Likelihood
from ..rows.arrow import Arrow
from ..rows.sample import Counts, Sample
from .separation import Cone


class NumericalFamily:
    """Gives the likelihood of a sample, a point to start from, and the test for separation.

    A model's parameters are the coefficients of its columns, followed by any ``further`` ones, such
    as a standard deviation. No penalty on coefficients touches the further ones.
    A likelihood that has some gives its own sample a column of zeros for each, so that the solver
    and the search need not tell the two kinds apart.
    """

    further: ClassVar[tuple[str, ...]] = ()

    def likelihood(self, sample: Sample, counts: Counts | None = None) -> Likelihood:
        """The log-likelihood of the sample, or of its rows with other ``counts``."""
        raise NotImplementedError

    def firth(
        self, sample: Sample, counts: Counts | None = None, padding: Array | Arrow | None = None
    ) -> Firth:
        """The same with Firth's penalty. ``padding`` is explained in ``Firth``."""
        raise NotImplementedError

    def start(self, sample: Sample, intercept: int | None) -> Array:
        """All the parameters of a model with no effects, from which every fit starts."""
        return np.zeros(sample.x.shape[1] + len(self.further))

    @property
    def has_prior_of_further(self) -> bool:
        """If so, a fit with no penalty on its coefficients is still not maximum likelihood."""
        return False

    def prior_of_further(self, further: Array) -> float:
        """The log prior of the further parameters, if ``likelihood`` includes one."""
        return 0.0

    def averaged_predictor(self, eta: Array, further: Array) -> Array:
        """The link of each row's mean. It differs from ``eta`` if further parameters enter that."""
        return eta

    def separation(self, sample: Sample, columns: Array | None = None) -> Cone:
        """The directions in which the likelihood never falls, among the ``columns`` marked."""
        raise NotImplementedError

    def limiting_count(self, sample: Sample) -> float:
        """The count that limits what a sample can tell: as a rule, the number of events."""
        return float(sample.counts.events.sum())
