"""The notice before a fit, or a search for limits, that will take minutes."""

from collections.abc import Sequence

from .._messages import counted
from .._numerics import cost
from .._numerics.firth import Firth
from .._numerics.mixture import Mixture
from .._tuning.options import announce
from .._warnings import TuningWarning


def announce_firth(objective: Firth) -> None:
    rows, columns = objective.sample.x.shape
    announce(
        cost.single_fit(objective),
        f"Firth's fit has {counted(rows, 'different row')} of {counted(columns, 'column')}",
        "A prior is cheaper: ridge_logit(...).fit(log_f=1).",
        TuningWarning,
    )


def announce_limits(mixtures: Sequence[Mixture], count: int) -> None:
    # For a single interval there is no cheaper call to name.
    if count > 2:
        announce(
            cost.limits(mixtures, count),
            f"This needs a search for each of {counted(count, 'confidence limit')}",
            "contrast('x') and conf_int(cols=...) search only for the terms that you name, and "
            'get_prediction(method="wald") needs no search.',
            TuningWarning,
        )
