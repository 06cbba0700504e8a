"""What a screen's table calls its exposures, their levels and its outcomes."""

from collections import Counter
from typing import Any

from ..._common.messages import listing, suggest
from ..._design.frames.outcome import Outcome, is_yes_and_no, says_yes
from ..._design.variables.catalog import flat_labels
from ..formats.characters import printable
from ..words.naming import level_text, outcome_name
from .screen_record import Entry, Record

_UNEXPOSED = ("unexposed", "not exposed", "nonexposed", "non-exposed")


class Labels:
    """Keys are columns, pairs of a column and a level, or labels of the frame's index."""

    def __init__(self, given: Any, record: Record) -> None:
        self._given = {
            (str(k[0]), level_text(k[1])) if isinstance(k, tuple) and len(k) == 2 else str(k): text
            for k, text in flat_labels(given).items()
        }
        names = [n for e in record.entries for n in (e.exposure, e.label, *e.outcome[:2])]
        known = dict.fromkeys([*names, *record.adjusters])
        asked = [key[0] if isinstance(key, tuple) else key for key in self._given]
        if asked and not known.keys() & asked:
            raise ValueError(
                f"labels= names {listing(asked)}, and none of these is in the screen. "
                f"{suggest(asked[0], known)}"
            )
        rows = Counter((entry.outcome[0], entry.exposure) for entry in record.entries)
        self._with_several_rows = {exposure for (_, exposure), count in rows.items() if count > 1}

    def variable(self, name: str) -> str:
        return printable(self._given.get(name, name))

    def outcome(self, entry: Entry) -> str:
        own = Outcome(*entry.outcome)
        name = self.variable(own.event if own.grouped else own.name)
        if not (own.event and own.other):
            return name
        return outcome_name(own, name, self._given.get((own.name, own.event)))

    def says_exposed(self, entry: Entry) -> bool:
        """Whether the row is known to compare those who have an exposure with those who do not."""
        if not entry.levels or any((entry.exposure, own) in self._given for own in entry.levels):
            return False
        level, reference = (own.casefold() for own in entry.levels)
        # A level that nobody has is blank.
        if not level:
            return says_yes(reference) is False or reference in _UNEXPOSED
        if not reference:
            return bool(says_yes(level)) or level == "exposed"
        return is_yes_and_no(level, reference) or (level == "exposed" and reference in _UNEXPOSED)

    def levels(self, entry: Entry) -> list[str]:
        """The row's level and its reference; none if the exposure's name says it all."""
        if not entry.levels or not all(entry.levels):
            return []
        if self.says_exposed(entry) and entry.exposure not in self._with_several_rows:
            return []
        return [self._level(entry, level) for level in entry.levels]

    def has_one_level(self, entry: Entry) -> bool:
        """Whether all subjects have the same level, which does not say if they are exposed."""
        return "" in entry.levels and not self.says_exposed(entry)

    def exposure(self, entry: Entry) -> str:
        if entry.label != entry.exposure and entry.label in self._given:
            return self.variable(entry.label)
        name = self.variable(entry.exposure)
        if levels := self.levels(entry):
            return f"{name}: {levels[0]} (vs {levels[1]})"
        if self.has_one_level(entry):
            return f"{name}: only {self._level(entry, max(entry.levels))}"
        if not entry.levels and not entry.reason:
            return name + ", per unit"
        return name

    def _level(self, entry: Entry, level: str) -> str:
        return printable(self._given.get((entry.exposure, level)) or level)
