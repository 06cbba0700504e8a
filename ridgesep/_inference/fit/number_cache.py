"""Keeps the limits and p-values that a result has computed, and those that were saved with it.

A number may be in print by the time that its file is opened again. So a saved number is reported
exactly as it was if this release confirms it, and is never replaced without a warning.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..._common.warning_classes import RidgesepWarning, warn
from ..._numerics.arrays import Array

# A key has the kind of number, its alpha or the value that it tests, and the quantity's digest.
Key = tuple[str, float, str]
Pair = tuple[float, float]

_MOST, _PIECE = 20_000, 2**18
_AGREEMENT = 1e-5


def digest(*arrays: Array) -> str:
    """A hash that identifies a quantity, without giving away the covariates that define it."""
    found = hashlib.sha256()
    for array in arrays:
        long = array.size > _PIECE
        for piece in np.array_split(array, array.size // _PIECE) if long else [array]:
            found.update(np.ascontiguousarray(piece + 0.0, dtype="<f8").tobytes())
    return found.hexdigest()[:32]


def keys(kind: str, levels: Iterable[float], contrasts: Array) -> list[Key]:
    return [(kind, float(z), digest(row)) for z, row in zip(levels, contrasts, strict=False)]


def warn_of_change(what: str, changes: Sequence[tuple[Any, float, float]]) -> None:
    """Warn that saved numbers have changed. A change is a label, the old number and the new."""
    shown = "; ".join(f"{label} was {old:.6g} and is {new:.6g}" for label, old, new in changes[:6])
    if len(changes) > 6:
        shown += " and others"
    warn(
        f"This release of ridgesep disagrees with the saved {what}: {shown}. "
        "The new numbers are reported. See the changelog, "
        "and check any that you have published.",
        RidgesepWarning,
    )


class Memory:
    """``known`` has the numbers computed since the result was made or loaded, and ``saved`` those
    of its file.

    Each is a pair: the value, and how much one draw of λ makes it vary.
    """

    def __init__(self) -> None:
        self.known: dict[Key, Pair] = {}
        self.saved: dict[Key, Pair] = {}
        self.saved_names: set[str] = set()

    def export(self) -> list[list[Any]]:
        """One list of kind, level, digest, value and spread for each number."""
        pairs = self.saved | self.known
        return [[*key, *map(float, pair)] for key, pair in pairs.items() if not np.isnan(pair[0])]

    def restore(self, entries: list[list[Any]]) -> None:
        self.saved = {(kind, level, name): (a, b) for kind, level, name, a, b in entries}
        self.saved_names = {name for _, _, name in self.saved}

    def saved_pairs(self, wanted: Sequence[Key]) -> Array:
        """The saved pair for each key, or NaN if there is none."""
        return np.array([self.saved.get(key, (np.nan, np.nan)) for key in wanted]).reshape(-1, 2)

    def learn(
        self,
        what: str,
        found: dict[Key, Pair],
        labels: Sequence[Any],
        shown: Callable[[Array], Array] = np.asarray,
    ) -> None:
        """Keep newly ``found`` numbers, and compare them with any saved ones.

        Where the two agree, the saved one replaces the new one in ``found``. Where they do not, the
        user is warned.
        """
        changes = []
        for (key, (new, _)), label in zip(found.items(), labels, strict=True):
            if key in self.saved:
                old, new = self.saved[key][0], float(new)
                # Next to a tail of ½ the sign is rounding error, and a mode is found less exactly.
                tolerance = 100 * _AGREEMENT if key[0] == "mode" else _AGREEMENT
                gap = abs(abs(old) - abs(new)) if key[0] == "tail" else abs(old - new)
                if old == new or gap <= tolerance * abs(new) < np.inf:
                    found[key] = self.saved[key]
                elif key[0] == "tail":  # What the user has seen is the p-value.
                    changes.append((label, 2 * abs(old), 2 * abs(new)))
                else:
                    before, now = shown(np.array([old, new]))
                    changes.append((label, before, now))
        if len(self.known) + len(found) <= _MOST:
            self.known |= found
        if changes:
            warn_of_change(what, changes)
