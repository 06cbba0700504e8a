"""The one object that answers every question about a model's names."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from .._messages import listing, suggest
from .data import Data
from .factors import empty_cells
from .formula import column_in


class Variables:
    def __init__(self, data: Data) -> None:
        self._data, self.names, self.terms = data, data.names, data.terms

    def _plain(self, name: str) -> str:
        codes = self._data.coder.formula.factors if self._data.coder else []
        for code in sorted((c for c in codes if not c.isidentifier()), key=len, reverse=True):
            name = name.replace(code, column_in(code) or code)
        return name

    @cached_property
    def aliases(self) -> dict[str, list[int]]:
        """The columns of each term and coefficient by its plain name, where that is unambiguous."""
        known = {**self.terms, **{name: [j] for j, name in enumerate(self.names)}}
        plain = {name: self._plain(name) for name in known}
        uses = Counter(plain.values())
        return {a: known[name] for name, a in plain.items() if uses[a] == 1 and a != name}

    @cached_property
    def labels(self) -> dict[str, str]:
        """A label for each coefficient, such as 'g: c (vs b)'."""
        labels = {name: self._plain(name) for name in self.names}
        for code, reference in self._data.references.items():
            for j in self.terms.get(code, []):
                level = self.names[j].removeprefix(f"{code}[T.")[:-1]
                labels[self.names[j]] = f"{self._plain(code)}: {level} (vs {reference})"
        return labels

    def columns(self, terms: Iterable[object], option: str) -> list[int]:
        """The positions of some coefficients; a formula term stands for all of its own."""
        found: list[int] = []
        for term in terms:
            if term in self.names:
                found.append(self.names.index(str(term)))
            elif isinstance(term, str) and term in self.terms:
                found.extend(self.terms[term])
            elif (plain := re.sub(r"`|Q\(['\"](.*?)['\"]\)", r"\1", str(term))) in self.aliases:
                found.extend(self.aliases[plain])
            else:
                known = dict.fromkeys([*self.terms, *self.names, *self.aliases])
                raise ValueError(
                    f"{option} names {term!r}, which is not in the model. {suggest(term, known)}"
                )
        return list(dict.fromkeys(found))

    def positions(self, terms: object, option: str) -> list[int]:
        """As ``columns``, for a name, a position or several of these; ``None`` stands for all."""
        p = len(self.names)
        if terms is None:
            return list(range(p))
        found: list[int] = []
        several = isinstance(terms, Iterable) and not isinstance(terms, str)
        for term in terms if several and isinstance(terms, Iterable) else [terms]:
            if isinstance(term, int | np.integer) and -p <= term < p:
                found.append(int(term) % p)
            else:
                found += self.columns([term], option)
        return list(dict.fromkeys(found))

    def position(self, term: object) -> int:
        rows = self.positions([term], "term")
        if len(rows) != 1:
            names = listing(self.names[j] for j in rows)
            raise ValueError(f"{term!r} has several coefficients. Choose one of {names}.")
        return rows[0]

    def empty_cells(self) -> list[str]:
        return empty_cells(self._data.coder) if self._data.coder else []
