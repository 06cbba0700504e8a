"""The warning classes, and the one function that issues them."""

import warnings

from statsmodels.tools import sm_exceptions

from ._caller import user_frame


class RidgesepWarning(sm_exceptions.ModelWarning):
    """The base of every warning that ridgesep issues."""


class ConvergenceWarning(RidgesepWarning, sm_exceptions.ConvergenceWarning):
    """A search failed. The value that it was to give is NaN."""


class SeparationWarning(RidgesepWarning, sm_exceptions.PerfectSeparationWarning):
    """An unpenalized term separates the outcomes, and so has no finite estimate."""


class TuningWarning(RidgesepWarning):
    """The chosen penalty lies at the edge of its range, or tuning will take long."""


class DataWarning(RidgesepWarning, sm_exceptions.ValueWarning):
    """The data were used as given, but look like a mistake."""


for _class in (RidgesepWarning, *RidgesepWarning.__subclasses__()):
    _class.__module__ = "ridgesep"


def warn(message: str, category: type[RidgesepWarning]) -> None:
    """Warn at the first line of the call stack that is the user's."""
    warnings.warn(message, category, stacklevel=user_frame()[1] + 1)
