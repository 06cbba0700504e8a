"""What a single fit's summary says of its data, for the rows of a screen, which have no summary.

A screen's models have no formula, and those that are fitted together share one design. So what
depends on a model's own exposure, outcome or rows is looked for here.
"""

import numpy as np

from ..._common.messages import joined
from ..._common.warning_classes import DataWarning, RidgesepWarning
from ..._design.inputs.data import Data
from ..._design.problems.screen_model import Exposure
from ..._inference.fit.data_notes import codes_as_numbers, design_notes, looks_coded, matching_notes
from ..._inference.fit.estimate import Estimate
from ..._numerics.arrays import Array
from ..._report.words.note_texts import WORDINGS, cautions, for_analyst

Caution = tuple[str, type[RidgesepWarning]]

_OF_THE_DATA = ("fractions", "collinear", "outlying")
# With this share of the shared design's rows, a model has about the same typical values.
_NEARLY_ALL = 0.9
# Whole numbers within this range are never far enough apart to count as outlying.
_NARROW = 7
# What questionnaires write for "not applicable", "refused" and "unknown".
_CODES = (7, 8, 9)


def all_cautions(fit: Estimate) -> list[Caution]:
    """The fit's warnings, and its notes on fractional weights, collinearity and outliers."""
    notes = [note for note in design_notes(fit.design) if note.kind in _OF_THE_DATA]
    return [*cautions(fit), *((for_analyst(note, fit.design), DataWarning) for note in notes)]


def kind_of(message: str) -> str:
    """The kind of note with whose text this message begins, or an empty string."""
    for kind, wording in WORDINGS.items():
        opening = wording.analyst.partition("{")[0]
        if opening and message.startswith(opening):
            return kind
    return ""


def has_notes_of_its_own(model: Exposure) -> bool:
    """Whether this model has outliers or looks matched, and so must be fitted by itself."""
    rows = model.response.rows if model.response else model.keep
    fewer_rows = rows is not None and rows.mean() < _NEARLY_ALL
    wide = not model.levels and (np.ptp(model.values) > _NARROW or (model.values % 1).any())
    if (fewer_rows or wide) and model.design().problem.outlying:
        return True
    if model.response or fewer_rows or wide:
        return any(matching_notes(model.data()))
    return False


def is_coded(model: Exposure) -> bool:
    """Whether the exposure is fitted as a slope, though one of its values may be a code."""
    return not model.levels and _has_a_stray_code(model.values[:, 0])


def _has_a_stray_code(column: Array) -> bool:
    """Whether a few values stand apart from a short scale, as 9 or -1 do from 0 and 1.

    A summary notes any slope on a few whole values. But most of those are doses or counts, such as
    0, 1 and 2, so a warning needs more than that.
    """
    if not looks_coded(column):
        return False
    values = np.unique(column)
    scale = values[(values >= 0) & ~np.isin(values, _CODES)]
    codes = np.setdiff1d(values, scale)
    if not len(scale) or not len(codes) or (np.diff(scale) != 1).any():
        return False
    # On a scale from 4 to 7 nothing stands apart, nor on one from -2 to 2.
    if ((codes > 0) & (codes < scale[-1] + 3)).any() or {-2, -1, 2} <= set(values):
        return False
    # -1, 0 and 1 may well be a scale too, unless -1 is rare.
    most = 0.1 if list(values) == [-1, 0, 1] else 0.5
    return bool(np.isin(column, codes).mean() < most)


def codes_caution(names: list[str]) -> Caution:
    return (
        f"Fitted as a slope, but with only a few whole values: {', '.join(names)}. Set any code "
        "for missing to NaN, and if the values are codes for categories, use .astype('category').",
        DataWarning,
    )


def codes_sentence(model: Exposure) -> str:
    """For the table, which names the row."""
    values = joined(f"{value:.0f}" for value in np.unique(model.values))
    return f"The exposure has only the values {values}."


def adjusters_cautions(data: Data) -> list[Caution]:
    """Warnings of numeric adjusters that may be codes for categories."""
    columns = {name: data.exog[:, data.names.index(name)] for name in codes_as_numbers(data)}
    names = [name for name, column in columns.items() if _has_a_stray_code(column)]
    return [codes_caution(names)] if names else []
