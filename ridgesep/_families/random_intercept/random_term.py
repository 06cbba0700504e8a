"""Finds the term ``(1 | cluster)`` in a formula, and takes it out before patsy sees the rest."""

import re
from typing import NamedTuple

from ..._design.formulas.parsing import column_in, masked

_INSTEAD = "For 'a or b' write I(a | b)."


class RandomTerm(NamedTuple):
    """``text[start:stop]`` is the term, with its brackets. The bar divides its two sides."""

    start: int
    stop: int
    effects: str
    cluster: str


def random_terms(text: str) -> list[RandomTerm]:
    """The terms on the right of a formula that are a bracket with a bar in it."""
    plain = masked(text)
    found: list[RandomTerm] = []
    if "~" not in plain:
        return found
    depth, start, bar = 0, 0, None
    for at in range(plain.index("~"), len(plain)):
        if plain[at] in "([{":
            depth += 1
            if depth == 1:
                start, bar = at, None
        elif plain[at] == "|" and depth == 1 and bar is None:
            bar = at
        elif plain[at] in ")]}":
            depth -= 1
            before, after = plain[:start].rstrip()[-1:], plain[at + 1 :].lstrip()[:1]
            alone = before in ("~", "+") and after in ("", "+", "-")
            if depth == 0 and bar is not None and plain[start] == "(" and alone:
                sides = text[start + 1 : bar].strip(), text[bar + 1 : at].lstrip("|").strip()
                found.append(RandomTerm(start, at + 1, *sides))
    return found


def without_random_term(text: str) -> tuple[str, str | None]:
    """The rest of the formula, and the name of the clusters' column if there is such a term."""
    terms = random_terms(text)
    if not terms:
        return text, None
    term = terms[0]
    if len(terms) > 1:
        raise ValueError(
            f"The formula {text!r} has {len(terms)} random terms, and only one is offered. Keep "
            "the one with the most clusters, and adjust for another as a factor, with C(column)."
        )
    if term.effects != "1":
        raise ValueError(
            f"The formula {text!r} has a random slope, and only a random intercept is offered. "
            f"Write (1 | {term.cluster}). If the effect may differ between the clusters, leave the "
            "term out. With many clusters give groups= instead, whose intervals allow for that. "
            f"With a few, write x * C({term.cluster}) for the effect of x in each. {_INSTEAD}"
        )
    before, after = text[: term.start].rstrip(), text[term.stop :].strip()
    if before.endswith("+"):
        rest = f"{before[:-1].rstrip()} {after}"
    elif after.startswith("+"):
        rest = f"{before} {after[1:].lstrip()}"
    else:
        rest = f"{before} 1 {after}"
    return rest.strip(), _column(text, term.cluster)


def _column(text: str, code: str) -> str:
    """The column that is named to the right of the bar: bare, quoted, or marked as a factor."""
    if wrapped := re.fullmatch(r"(?:as\.factor|factor|C)\(\s*(.*?)\s*\)", code):
        code = wrapped[1]
    if quoted := re.fullmatch(r"`([^`]*)`", code):
        return quoted[1]
    if re.fullmatch(r"[\w.]+", code):
        return code
    if "/" in masked(code):
        raise ValueError(
            f"The formula {text!r} has nested random terms, and only one is offered. Keep the "
            "inner clusters, with a label of its own for each, and adjust for the outer ones as a "
            "factor, with C(column)."
        )
    try:
        name = column_in(code)
    except SyntaxError:
        name = None
    if name is None:
        raise ValueError(
            f"In the formula {text!r}, the clusters {code!r} must be one column of the data. For "
            "labels that combine several, make a column with data.groupby([...]).ngroup()."
        )
    return name
