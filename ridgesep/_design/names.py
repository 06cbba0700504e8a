"""Plainer names for terms than patsy's, such as ``g`` for ``C(Q("g"), Treatment("b"))``."""

from collections import Counter

from .data import Data
from .formula import column_in


def _plain(name: str, data: Data) -> str:
    codes = data.coder.formula.factors if data.coder else []
    for code in sorted((c for c in codes if not c.isidentifier()), key=len, reverse=True):
        name = name.replace(code, column_in(code) or code)
    return name


def aliases(data: Data) -> dict[str, list[int]]:
    """The columns of each term and coefficient by its plain name, where that is unambiguous."""
    known = {**data.terms, **{name: [j] for j, name in enumerate(data.names)}}
    plain = {name: _plain(name, data) for name in known}
    uses = Counter(plain.values())
    return {
        alias: known[name] for name, alias in plain.items() if uses[alias] == 1 and alias != name
    }


def readable(data: Data) -> dict[str, str]:
    """A label for each coefficient, such as 'g: c (vs b)'."""
    labels = {name: _plain(name, data) for name in data.names}
    for code, reference in data.references.items():
        for j in data.terms.get(code, []):
            level = data.names[j].removeprefix(f"{code}[T.")[:-1]
            labels[data.names[j]] = f"{_plain(code, data)}: {level} (vs {reference})"
    return labels
