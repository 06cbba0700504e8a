"""A fact about a fit that its readers should know, and the form that its wording takes.

A note is recorded where the fact is found, and worded only when something is printed. So a warning,
a summary and a manuscript table tell the same facts, each in the words that suit its reader.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from .warning_classes import RidgesepWarning


class Wording(NamedTuple):
    """Templates for the ``analyst``, who reads a summary, and for the ``reader`` of a manuscript.

    The second is empty if the fact does not concern that reader. With a ``warning`` the note is
    also issued at the fit. A ``general`` note goes wherever intervals are shown. ``remedy``
    follows the analyst's text if the note names a ``weaker`` prior.
    """

    analyst: str
    reader: str = ""
    warning: type[RidgesepWarning] | None = None
    general: bool = False
    remedy: str = ""


class Note:
    """A kind of fact, the coefficients that it concerns, and the values that its wording needs.

    The report has the wording of most kinds. A note that only one family makes brings its own.
    """

    def __init__(
        self, kind: str, columns: Iterable[Any] = (), wording: Wording | None = None, **values: Any
    ) -> None:
        self.kind, self.columns = kind, [int(j) for j in columns]
        self.wording, self.values = wording, values
