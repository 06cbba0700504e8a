"""What a feature may need of a model.

A feature states its needs with ``Data.require``, and never asks which kind of model it has. A
``Family`` or a ``Study`` that cannot serve a need has the sentence that refuses it.
"""

from typing import Literal

Need = Literal[
    # Subjects who are independent and of equal weight.
    "independence",
    # A posterior distribution under a fixed prior.
    "posterior",
    # A model for which the rules that choose λ have been studied.
    "tuning",
    # A fitted mean for each row, such as a risk or a rate.
    "fitted values",
    # An intercept that can be refitted by itself, as FLIC does.
    "refitted intercept",
    # A yes-or-no outcome whose risk is the inverse logit of the linear predictor.
    "binary risks",
    # Means that hold in a population, and not only in the sample as it was drawn.
    "population means",
    # Predicted risks that can be held against the outcomes observed.
    "calibration",
    # Room for made-up rows that stand for a prior.
    "pseudo-observations",
]
