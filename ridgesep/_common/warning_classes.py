"""The warning classes, and the one function that issues them."""

import sys
import warnings

from .caller import user_frame

_FIRST = "statsmodels.tools.sm_exceptions" not in sys.modules
_USERS_FILTERS = list(warnings.filters) if _FIRST else []

from statsmodels.tools import sm_exceptions  # noqa: E402


class RidgesepWarning(sm_exceptions.ModelWarning):
    """The base of every warning that ridgesep issues."""


class ConvergenceWarning(RidgesepWarning, sm_exceptions.ConvergenceWarning):
    """A search failed. The value that it was to give is NaN."""


class SeparationWarning(RidgesepWarning, sm_exceptions.PerfectSeparationWarning):
    """An unpenalized term separates the outcomes, and so has no finite estimate."""


class TuningWarning(RidgesepWarning):
    """The chosen penalty lies at the edge of its range, or some work will take long."""


class DataWarning(RidgesepWarning, sm_exceptions.ValueWarning):
    """The data were used as given, but look like a mistake."""


for _class in (RidgesepWarning, *RidgesepWarning.__subclasses__()):
    _class.__module__ = "ridgesep"

# On import statsmodels puts "always show" for its classes, and so for ours, ahead of the user's
# filters. That is its own affair, but a `-W error` or an earlier "ignore" still holds for ours.
for _action, _message, _category, *_where in reversed(_USERS_FILTERS):
    if issubclass(RidgesepWarning, _category):
        _filter = (_action, _message, RidgesepWarning, *_where)
        warnings.filters.insert(0, _filter)  # type: ignore[attr-defined]


def warn(message: str, category: type[RidgesepWarning]) -> None:
    """Warn at the first line of the call stack that is the user's."""
    warnings.warn(message, category, stacklevel=user_frame()[1] + 1)
