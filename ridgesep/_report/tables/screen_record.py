"""The record of how a screen was made, which travels with its frame so that its table need not
guess.

The record is one JSON text in the frame's ``attrs``. pandas copies that cheaply with every sort and
filter, and writes it to Parquet. A row of the frame is matched to its entry by its labels and a
checksum of its numbers, so a row that has been edited is noticed.
"""

import json
import re
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._common.messages import joined, listing
from ..._common.notes import Note
from ..._design.frames.measures import Measure
from ..._design.inputs.family import Family
from ..._design.problems.design import Design
from ..._inference.effects import firth_pull
from ..._inference.fit.data_notes import design_notes
from ..._inference.fit.estimate import Estimate
from ..._inference.manuscript.prior_figures import prior_notes
from ..._numerics.arrays import Array
from ..words.methods import method_sentences
from ..words.naming import Names
from ..words.note_texts import for_reader

KEY, _VERSION = "ridgesep_screen", 1
SHOWN = ["events", "n", "ref_events", "ref_n", "estimate", "estimate_lower", "estimate_upper"]
SHOWN += ["pvalue"]
_REMEDY = (
    "Give the frame that screen() returned. It may be sorted, and rows may be left out; a frame "
    "that was rounded, renamed, joined to another or read from CSV cannot be described truly."
)


class Entry(NamedTuple):
    """One row. ``levels`` are the exposed one and its reference, or none for a slope.

    ``outcome`` has the fields of an ``Outcome``, and ``total`` its events and subjects. ``gaps``
    counts the missing values that concern this row alone. ``reason`` stands for a missing estimate,
    and ``pull`` has Firth's and that without a penalty, if they are far apart. The sentences have
    slots for labels. ``used`` has the events and subjects of the row's own model, and ``blocks``
    its matched sets.

    A record is stored by position. So a new field goes last, with a default for older records.
    """

    outcome: Sequence[Any]
    exposure: str
    label: str
    levels: Sequence[str] = ()
    total: Sequence[float] = ()
    gaps: Mapping[str, int] = {}
    reason: str = ""
    error: str = ""
    lone: bool = False
    pull: Mapping[str, float] = {}
    method: Sequence[str] = ()
    cautions: Sequence[str] = ()
    digest: int = 0
    doubtful: bool = False  # The exposure's values may be codes, or some lie far from the rest.
    used: Sequence[float] = ()
    blocks: int = 0
    separated: bool = False  # Maximum likelihood has no estimate of the row's own coefficient.


class Record(NamedTuple):
    """``dropped`` has the fields of a ``Dropped``, for the rows that no model could use.

    ``nouns`` say what a count is of, and what a row of the data is. ``penalty`` is what the
    method's penalty is called. ``block`` is what the study's blocks are called, if it has any, and
    ``blocks`` is their number. A ``survey`` has clusters or sampling weights.
    """

    measure: str
    alpha: float
    by_outcome: bool
    adjusters: Sequence[str]
    offset: bool
    nouns: Sequence[str]
    dropped: Mapping[str, Any]
    compared: int
    entries: Sequence[Entry]
    credible: bool = False
    penalty: str = "penalty"
    case_control: bool = False
    block: str = ""
    blocks: int = 0
    survey: bool = False


class _Slots(Names):
    """Writes a placeholder for each variable's name, since the user's labels are given only later,
    to the table.
    """

    def __init__(self, inputs: Mapping[str, Sequence[str]]) -> None:
        super().__init__([], None, {})
        self._inputs = inputs

    def columns(self, design: Design, chosen: Iterable[int], by_level: bool) -> list[str]:
        own = set(chosen)
        terms = [term for term, columns in design.data.terms.items() if own.intersection(columns)]
        slots = ([f"\x02{name}\x03" for name in self._inputs.get(t, [t])] for t in terms)
        return list(dict.fromkeys(" × ".join(names) or "the intercept" for names in slots))


def filled(sentence: str, label: Callable[[str], str]) -> str:
    """Replace the placeholders of ``_Slots`` with the variables' labels."""
    return re.sub("\x02(.*?)\x03", lambda found: label(found[1]), sentence, flags=re.DOTALL)


def described(
    fit: Estimate, own: Sequence[int], inputs: Mapping[str, Sequence[str]], measure: Measure
) -> dict[str, list[str]]:
    """An entry's sentences. Of the priors, only those of its ``own`` columns concern the reader."""
    names, design = _Slots(inputs), fit.design
    priors = [
        Note(note.kind, columns, **note.values)
        for note in prior_notes([fit])
        if (columns := set(note.columns).intersection(own))
    ]
    notes = (*fit.notes, *design_notes(design), *priors)
    return {
        "method": method_sentences([fit], names, measure, one_of_many=True),
        "cautions": list(filter(None, (for_reader(n, design, names, "the model") for n in notes))),
    }


def separation_sentences(
    design: Design, separated: Set[str] | None, inputs: Mapping[str, Sequence[str]]
) -> list[str]:
    """For the adjusters' coefficients that are ``separated``, which is None if undecided."""
    if separated is None:
        return ["The diagnosis of separation is undecided, as some values are nearly tied."]
    columns = [
        j
        for j, name in enumerate(design.data.names)
        if name in separated and j != design.problem.intercept
    ]
    if not columns:
        return []
    return [
        "The data are separated: maximum likelihood has no finite estimate for some effect of "
        f"{joined(_Slots(inputs).columns(design, columns, False))}."
    ]


def _digests(frame: pd.DataFrame) -> list[int]:
    values = frame[SHOWN].to_numpy(dtype=float, na_value=np.nan)
    return [zlib.crc32(repr(row).encode()) for row in values.tolist()]


def attach(frame: pd.DataFrame, record: Record) -> None:
    pairs = zip(record.entries, _digests(frame), strict=True)
    entries = [entry._replace(digest=digest) for entry, digest in pairs]
    frame.attrs[KEY] = json.dumps([_VERSION, *record._replace(entries=entries)])


def recall(frame: pd.DataFrame, family: Family) -> tuple[Record, list[Entry]]:
    """The record, and the entry of each row that the frame now has."""
    version, *fields = json.loads(frame.attrs.get(KEY, "[null]"))
    if version != _VERSION:
        raise ValueError(f"This frame does not say how it was made. {_REMEDY}")
    record = Record(*fields)
    record = record._replace(entries=[Entry(*entry) for entry in record.entries])
    if lacking := [name for name in SHOWN if list(frame.columns).count(name) != 1]:
        raise ValueError(f"The table needs the columns {listing(lacking)}, once each. {_REMEDY}")
    if not len(frame):
        raise ValueError("The frame has no rows, so there is nothing to tabulate. Filter less.")
    # Selecting one outcome drops that level of the index, and reset_index() makes it a column.
    labels = {
        key: list(map(str, frame.index.get_level_values(key) if indexed else frame[key]))
        for key in ("outcome", "exposure")
        if (indexed := key in frame.index.names) or key in frame.columns
        if record.by_outcome or key == "exposure"
    }
    known: dict[tuple[Any, ...], list[Entry]] = {}
    for entry in record.entries:
        own = {"outcome": entry.outcome[0], "exposure": entry.label}
        known.setdefault((entry.digest, *(own[key] for key in labels)), []).append(entry)
    rows = [known.get(key, []) for key in zip(_digests(frame), *labels.values(), strict=True)]
    if strange := [
        label for label, found in zip(frame.index, rows, strict=True) if len(found) != 1
    ]:
        raise ValueError(
            f"The rows {listing(strange, 3)} no longer have the labels and numbers that screen() "
            f"gave them. {_REMEDY} For other names use labels=."
        )
    shown = frame[SHOWN].to_numpy(dtype=float, na_value=np.nan)
    measure = family.measure(record.measure)
    pairs = zip(rows, shown, strict=True)
    return record, [_with_current_pull(found[0], own, record, measure) for found, own in pairs]


def _with_current_pull(entry: Entry, shown: Array, record: Record, measure: Measure) -> Entry:
    """Up to release 0.3.1 a pull was judged against FLAC, which says nothing of what the data show.

    In a plain 2 × 2 table the counts give the value without a penalty. Other rows lose their mark.
    """
    if "flac" not in entry.pull:
        return entry
    events, n = shown[[0, 2]], shown[[1, 3]]
    if entry.levels and not record.adjusters and not record.offset:
        firth, plain = (events + 0.5) / (n + 1), events / n
        pull = firth_pull.figures(measure, firth, plain)
        unweighted = np.isclose(pull["firth"], entry.pull["firth"], rtol=1e-6, atol=0)
        if unweighted and firth_pull.gap(measure, firth, plain) > firth_pull.FAR:
            return entry._replace(pull=pull)
    return entry._replace(pull={})
