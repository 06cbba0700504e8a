"""The kinds of outcome. Each folder holds one ``Family``, with its likelihood.

No shared code imports from here. It reaches a family only through the data that it is given.
"""

from collections.abc import Mapping
from typing import Any

from .._design.inputs.family import Family
from .binomial.binomial_family import BinomialFamily
from .conditional.conditional_family import ConditionalFamily
from .random_intercept.random_intercept_family import RandomInterceptFamily
from .random_intercept.random_term import random_terms


def logistic_family(options: Mapping[str, Any], formula: object = None) -> Family:
    """The family that the options and the formula of a logistic model ask for."""
    if options.get("random") is not None or (isinstance(formula, str) and random_terms(formula)):
        return RandomInterceptFamily()
    if options.get("matched") is not None:
        return ConditionalFamily()
    return BinomialFamily()
