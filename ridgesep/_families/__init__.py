"""The kinds of outcome. Each folder holds one ``Family``, with its likelihood.

No shared code imports from here. It reaches a family only through the data that it is given.
"""

from collections.abc import Mapping
from typing import Any

from .._design.inputs.family import Family
from .binomial.binomial_family import BinomialFamily
from .conditional.conditional_family import ConditionalFamily


def logistic_family(options: Mapping[str, Any]) -> Family:
    """The family that the options of a logistic model ask for."""
    if options.get("matched") is not None:
        return ConditionalFamily()
    return BinomialFamily()
