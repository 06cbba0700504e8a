"""``Variables`` answers every question about a model's names.

A user may name a coefficient (``g[T.b]``), a term (``C(g)``) or a variable (``g``), with any
spacing or quoting. Looking up a name never evaluates the formula, so it works on a loaded result
whose functions are gone. The variables themselves are described on first use.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ..._common.messages import listing, suggest
from ..formulas.factor_checks import empty_cells
from ..formulas.parsing import column_in
from ..inputs.data import OFFSET, Data
from .description import (
    Part,
    Variable,
    array_variables,
    column_parts,
    formula_variables,
    inputs_of,
    term_codes,
)

_QUOTING = re.compile(r"`|Q\(['\"](.*?)['\"]\)")


def _key(name: object) -> str:
    """A name without its quoting and spaces, which patsy rearranges."""
    return "".join(_QUOTING.sub(r"\1", str(name)).split()).replace('"', "'")


def flat_labels(given: Any) -> dict[Any, str]:
    """``labels=`` as one flat dict, whose keys are names or pairs of a name and a level.

    The user may also give levels' labels as a nested dict, as in ``{"sex": {1: "male"}}``.
    """
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(f"labels={given!r} is no dict. Give one such as {{'site': 'Centre'}}.")
    flat: dict[Any, str] = {}
    for key, label in (given or {}).items():
        if isinstance(label, Mapping):
            flat |= {(key, level): str(text) for level, text in label.items()}
        else:
            flat[key] = str(label)
    return flat


class Variables:
    """A model's variables, terms and coefficients.

    Iterating gives each ``Variable``, in the formula's order.
    """

    def __init__(self, data: Data) -> None:
        self._data, self.names, self.terms = data, data.names, data.terms

    @cached_property
    def _by_name(self) -> dict[str, Variable]:
        describe = formula_variables if self._data.coder else array_variables
        return {variable.name: variable for variable in describe(self._data)}

    def __iter__(self) -> Iterator[Variable]:
        return iter(self._by_name.values())

    def get(self, name: object) -> Variable | None:
        """The variable of that name, or the only one in the term of that name."""
        if isinstance(name, str) and name in self._by_name:
            return self._by_name[name]
        key = _key(name)
        found = [v for v in self if _key(v.name) == key]
        found = found or [v for v in self if key in map(_key, v.terms)]
        return found[0] if len(found) == 1 else None

    def require(self, name: object, option: str) -> Variable:
        """As ``get``, but an unknown name is an error that blames ``option``."""
        if (variable := self.get(name)) is not None:
            return variable
        coder, offset = self._data.coder, [self._data.sources.get(OFFSET)]
        offset += (
            [n for code in coder.formula.offsets for n in inputs_of(coder, code)] if coder else []
        )
        if isinstance(name, str) and name in offset:
            raise ValueError(
                f"{option} names {name!r}, which is only in the offset, so no effect of it was "
                "estimated. Add it to the formula as a term, or use predict()."
            )
        hint = suggest(name, self._by_name) if self._by_name else "The model has none."
        raise ValueError(f"{option} names {name!r}, which is not a variable of the model. {hint}")

    def _plain(self, name: str) -> str:
        """A name without the ``C(...)`` or ``Q(...)`` around its columns."""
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
    def _loose(self) -> dict[str, list[int]]:
        """The columns that each name stands for, in every spelling that is unambiguous.

        A variable's name stands for the terms that it alone makes up. If there are none, it stands
        for all the terms that it is in.
        """
        found: dict[str, list[int]] = {}
        if coder := self._data.coder:
            own: dict[str, list[int]] = {}
            for term, codes in term_codes(self._data).items():
                inputs = {name for code in codes for name in inputs_of(coder, code)}
                for name in inputs:
                    (own if len(inputs) == 1 else found).setdefault(name, []).extend(
                        self.terms[term]
                    )
            found |= own
        found |= {**self.aliases, **self.terms, **{name: [j] for j, name in enumerate(self.names)}}
        keys = Counter(map(_key, found))
        return {**{_key(n): rows for n, rows in found.items() if keys[_key(n)] == 1}, **found}

    def lookup(self, term: object) -> list[int] | None:
        """The positions of a coefficient, or of those of a term or a variable."""
        if isinstance(term, str) and term in self.names:
            return [self.names.index(term)]
        return self._loose.get(_QUOTING.sub(r"\1", str(term)), self._loose.get(_key(term)))

    def columns(self, terms: Iterable[object], option: str) -> list[int]:
        found: list[int] = []
        for term in terms:
            if (rows := self.lookup(term)) is None:
                known = dict.fromkeys([*self.terms, *self.names, *self.aliases])
                raise ValueError(
                    f"{option} names {term!r}, which is not in the model. {suggest(term, known)}"
                )
            found += rows
        return list(dict.fromkeys(found))

    def positions(self, terms: Any, option: str) -> list[int]:
        """As ``columns``, for a name, a position or several of these; ``None`` stands for all."""
        p = len(self.names)
        if terms is None:
            return list(range(p))
        found: list[int] = []
        for term in [terms] if isinstance(terms, str) or not np.iterable(terms) else terms:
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

    @cached_property
    def parts(self) -> list[tuple[Part, ...]]:
        """For each column, the parts that it is a product of.

        If the formula cannot be evaluated, only its name.
        """
        coder = self._data.coder
        if coder is None or not coder.formula.factors:
            return [(Part(name),) for name in self.names]
        with suppress(ValueError):
            if coder.names == self.names:
                return column_parts(coder)
        return [(Part(self._plain(name)),) for name in self.names]

    def is_basis(self, j: int) -> bool:
        """Whether a column holds a spline's basis function, which means nothing by itself."""
        return any(part.basis for part in self.parts[j])

    def splines(self) -> str:
        """The expressions that give a spline's basis, listed in one string."""
        return ", ".join(dict.fromkeys(p.code for parts in self.parts for p in parts if p.basis))

    def constants(self) -> list[str]:
        """The knots and centres that the formula took from the fitted rows."""
        with suppress(ValueError):  # A loaded formula may lack its functions.
            if coder := self._data.coder:
                return [text for code in coder.formula.factors for text in coder.learnt(code)]
        return []

    def level_labels(self, given: Mapping[Any, Any] | None) -> dict[tuple[str, Any], str]:
        """Those of the labels that name a level, by the variable's name and the level itself."""
        found = {}
        for key, label in flat_labels(given).items():
            own = self.get(key[0]) if isinstance(key, tuple) and len(key) == 2 else None
            if own and (k := own.find(key[1])) is not None:
                found[own.name, own.levels[k]] = label
        return found

    def labels(self, given: Mapping[Any, Any] | None = None) -> dict[str, str]:
        """Each coefficient's label for readers, such as 'g: c (vs b)' or 'g: c × age'.

        ``given`` renames coefficients, variables or levels. Other keys are passed over, so that
        one dict can serve a whole file, but one of them must match.
        """
        p, levels = len(self.names), self.level_labels(given)
        given = {
            self.names[key]
            if isinstance(key, int | np.integer) and -p <= key < p
            else str(key): str(label)
            for key, label in flat_labels(given).items()
        }
        coder = self._data.coder
        known = (
            {n for code in coder.formula.factors for n in inputs_of(coder, code)} if coder else ()
        )
        factors = {part.code for parts in self.parts for part in parts}
        renamed = {key: label for key, label in given.items() if key in known or key in factors}
        labels = {
            name: self.label_of(parts, renamed, levels) or name
            for name, parts in zip(self.names, self.parts, strict=True)
        }
        others = {key: self.lookup(key) or [] for key in given if key not in renamed}
        exact = {self.names[rows[0]]: given[key] for key, rows in others.items() if len(rows) == 1}
        if given and not (renamed or exact or levels):
            key = next(iter(given))
            raise ValueError(
                f"labels= names {listing(given)}, and none of these is in the model. "
                f"{suggest(key, dict.fromkeys([*known, *self.names]))}"
            )
        return labels | exact

    def label_of(
        self,
        parts: tuple[Part, ...],
        renamed: Mapping[str, str],
        levels: Mapping[tuple[str, Any], str] | None = None,
    ) -> str:
        """The reader's name for a column with these parts.

        ``renamed`` and ``levels`` are the user's labels.
        """
        coder, pieces = self._data.coder, []
        for code, level, suffix, _ in parts:
            text = code
            if coder and code in coder.formula.factors:
                text = column_in(code) or _QUOTING.sub(r"\1", re.sub(r"^I\((.*)\)$", r"\1", code))
                for name in inputs_of(coder, code):
                    if name in renamed:
                        label = renamed[name].replace("\\", r"\\")
                        text = re.sub(rf"(?<![\w.]){re.escape(name)}(?!\w)", label, text)
            text = renamed.get(code, text)
            if level is None:
                pieces.append(text + suffix)
                continue
            reference = self._data.references.get(code) if len(parts) == 1 else None
            if levels and (own := self.get(code)):
                level = levels.get((own.name, level), level)
                reference = reference and levels.get((own.name, own.reference), reference)
            pieces.append(
                f"{text}: {level}" + (f" (vs {reference})" if reference is not None else "")
            )
        return " × ".join(pieces)

    def references(self) -> dict[str, str]:
        """Each treatment-coded factor's reference level, by its plain name."""
        return {column_in(code) or code: level for code, level in self._data.references.items()}

    def interacting(self) -> list[str]:
        """The terms whose variables all appear in some larger term, as ``a`` does in ``a:b``."""
        if self._data.coder is None:
            return []
        coder = self._data.coder
        inputs = {
            term: {name for code in codes for name in inputs_of(coder, code)}
            for term, codes in term_codes(self._data).items()
        }
        return [term for term, own in inputs.items() if any(own < more for more in inputs.values())]

    def empty_cells(self) -> list[str]:
        return empty_cells(self._data.coder) if self._data.coder else []
