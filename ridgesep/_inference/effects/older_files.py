"""The warning for risk ratios and differences that were saved by release 0.3.1 or before.

Those releases could get them wrong in sparse data. A file holds such a number, but not the request
that it answered, so it can be checked only when it is asked for again. On loading, the user is told
to do that, if the fit is of the kind for which the numbers have changed.
"""

from ..._common.warning_classes import RidgesepWarning, warn
from ..._numerics.profile.mixture import Mixture
from ..intervals.profiler import Profiler

# The search was sound if no subject's linear predictor has a variance above this.
_WIDE_VARIANCE = 1.0


def warn_of_older_comparisons(profiler: Profiler) -> None:
    saved = {name.partition(" ")[0] for name in profiler.memory.saved_names}
    posterior = "rd" in saved and profiler.point != "mode"
    if posterior or (saved & {"rr", "rd"} and any(map(_is_sparse, profiler.mixtures))):
        warn(
            "This file holds risk ratios or differences from an earlier release, which may have "
            "changed for data this sparse. Ask for them again with effects() or table(): each "
            "one that has changed is then named, with its old and its new value.",
            RidgesepWarning,
        )


def _is_sparse(mixture: Mixture) -> bool:
    fits = mixture.central
    return not fits.objective.sample.quadratic(fits.covariance).max() < _WIDE_VARIANCE
