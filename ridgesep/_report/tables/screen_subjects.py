"""The sentences beneath a screen's table that say who was studied, and who was left out."""

from collections.abc import Iterator, Sequence

from ..._common.messages import counted, joined
from ..._design.frames.selection import Dropped
from ..words import numbers
from ..words.dropped_rows import exclusions, gaps_by_column
from .screen_labels import Labels
from .screen_record import Entry, Record


def outcome_sentence(record: Record, entries: Sequence[Entry], names: Labels) -> str:
    """For a table of one outcome."""
    outcome = f"Outcome: {names.outcome(entries[0])}"
    total = next((entry.total for entry in entries if entry.total), None)
    if total is None:
        return f"{outcome}."
    if not record.case_control:
        return f"{outcome}, in {' of '.join(map(numbers.count, total))} {record.nouns[0]}s."
    blocks = record.blocks
    # With one model in the table, its own subjects are the study's, as in a single fit's table.
    if _is_one_model(entries):
        total, blocks = entries[0].used, entries[0].blocks
    cases, controls = numbers.count(total[0]), numbers.count(total[1] - total[0])
    within = f" in {counted(blocks, record.block)}" if record.block else ""
    return f"{outcome}; {cases} cases and {controls} controls{within}."


def left_out(record: Record, entries: Sequence[Entry], names: Labels) -> Iterator[str]:
    """First those whom no model could use, and then those whom only some lack."""
    row_noun = record.nouns[1]
    yield from exclusions([Dropped.from_saved(record.dropped)], row_noun, names.variable)
    if record.block:
        yield from _with_their_blocks(record, entries, names)
        entries = [entry for entry in entries if not entry.used]
    if gaps := {name: count for entry in entries for name, count in entry.gaps.items()}:
        listed = gaps_by_column([gaps], names.variable)
        # Where a row stands for several subjects, the reader must know that rows are counted.
        what = "Rows with missing values" if row_noun == "row" else "Missing values"
        yield f"{what} ({listed}) are left out of their own comparisons only."


def _is_one_model(entries: Sequence[Entry]) -> bool:
    return bool(entries[0].used) and len({entry.exposure for entry in entries}) == 1


def _with_their_blocks(record: Record, entries: Sequence[Entry], names: Labels) -> Iterator[str]:
    """A missing value also costs the rest of its set, if that then lacks a case or a control."""
    whose: dict[str, dict[str, None]] = {}
    for entry in (entry for entry in entries if entry.used and entry.gaps):
        lost, missing = round(entry.total[1] - entry.used[1]), entry.gaps[entry.exposure]
        causes = "with missing values"
        if lost > missing:
            causes = (
                f"({missing:,} with missing values, and {lost - missing:,} in sets then without "
                "a case or without a control)"
            )
        said = f"{counted(lost, 'subject')} {causes} {'was' if lost == 1 else 'were'} left out"
        if entry.blocks < record.blocks:
            said += f", which leaves {counted(entry.blocks, record.block)}"
        whose.setdefault(said, {})[names.variable(entry.exposure)] = None
    for said, exposures in whose.items():
        yield f"For {'each of ' if len(exposures) > 1 else ''}{joined(exposures)}, {said}."
