"""Reading a formula: R's habits, the names that it uses, and where each comes from.

patsy evaluates a formula among the caller's variables each time it is used. Here every name is
resolved once, to a column or to a value that is kept, so that nothing the caller does later can
change a result, and so that a mistyped name is reported before any work is done.
"""

import ast
import builtins
import keyword
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._messages import listing, suggest
from .splines import ns

_DEFAULTS = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")},
    "np": np,
    "ns": ns,
}
_FROM_R = {
    "poly": "Write x + I(x**2).",
    "rcs": "Write ns(x, 3) for a natural spline; knots= and boundary_knots= place its knots.",
    "relevel": "Write C(x, Treatment('level')).",
    "ifelse": "Write np.where(condition, a, b).",
    "cut": "Write pd.cut(x, [...]), with pandas imported as pd.",
    "c": "Write a list: [1, 2].",
    "offset": "Add it as a term of its own: y ~ x + offset(z).",
    "cbind": "Write 'events + nonevents ~ ...'.",
    "TRUE": "Write True.",
    "FALSE": "Write False.",
}
_BOUNDS = ("lower_bound", "upper_bound")
_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`)""")
_DOT = re.compile(r"(?<![\w.)\]])\.(?![\w.])")


@dataclass(frozen=True, eq=False)
class Formula:
    """A formula in patsy's spelling. The code of each part is a Python expression."""

    text: str
    outcome: tuple[str, ...]
    terms: tuple[tuple[str, ...], ...]
    offsets: tuple[str, ...]

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(code for term in self.terms for code in term))


def spelled(name: object) -> str:
    """A column's name as a formula must write it."""
    bare = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
    return str(name) if bare else 'Q("{}")'.format(str(name).replace('"', '\\"'))


def parse(text: str, columns: Iterable[Any], reserved: Iterable[str]) -> Formula:
    """``reserved`` columns serve as weights or offsets, so ``.`` leaves them out."""
    columns = list(columns)
    parts = _QUOTED.split(" ".join(text.splitlines()))
    parts[::2] = [re.sub(r"(?<![\w.])(as\.)?factor\(", "C(", part) for part in parts[::2]]
    parts[::2] = [re.sub(r"\bBoundary\.knots(?=\s*=)", "boundary_knots", p) for p in parts[::2]]
    parts[1::2] = [spelled(part[1:-1]) if part[0] == "`" else part for part in parts[1::2]]
    bare = " ".join(parts[::2])
    if "^" in bare:
        raise ValueError(
            f"The formula {text!r} uses ^, which is no power in Python. Write I(x**2) for a "
            "square, and (a + b)**2 for interactions."
        )
    if re.search(r"-\s*offset\(", bare):
        raise ValueError(f"The formula {text!r} subtracts an offset. Write + offset(-z) instead.")
    if re.search(r"\(\s*1\s*\|", bare):
        raise ValueError(f"The formula {text!r} has a random effect. Write C(g) for a fixed one.")
    left, tilde, right = "".join(parts).partition("~")
    if not (left.strip() and tilde and right.strip()):
        raise ValueError(f"The formula {text!r} must have the form 'outcome ~ x + z'.")
    try:
        outcome = _outcome_codes(left.strip())
        pieces = _QUOTED.split(right)
        if any(_DOT.search(piece) for piece in pieces[::2]):
            others = _parse_terms(_replace_dot(pieces, "1"))[1]
            taken = {*reserved, *(n for code in (*outcome, *others) for n in names_in(code)[0])}
            rest = " + ".join(spelled(name) for name in columns if name not in taken)
            right = _replace_dot(pieces, f"({rest or 1})")
        return Formula(text, outcome, *_parse_terms(right))
    except (SyntaxError, patsy.PatsyError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else error.message
        hint = _quoting_hint(bare, columns) or "See patsy's formula language."
        raise ValueError(f"The formula {text!r} cannot be read ({reason}). {hint}") from None


def _replace_dot(pieces: list[str], by: str) -> str:
    return "".join(p if k % 2 else _DOT.sub(lambda _: by, p) for k, p in enumerate(pieces))


def _outcome_codes(code: str) -> tuple[str, ...]:
    tree = ast.parse(code, mode="eval").body
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add):
        parts = [tree.left, tree.right]
    else:
        parts = _arguments(tree, "cbind") or [tree]
    several = isinstance(parts[0], ast.BinOp) and isinstance(parts[0].op, ast.Add)
    if len(parts) > 2 or (several and isinstance(tree, ast.BinOp)):
        raise ValueError(
            f"The left side {code!r} has too many parts. Give one outcome, or "
            "'events + nonevents' for grouped counts."
        )
    return tuple(ast.unparse(part) for part in parts)


def _arguments(tree: ast.expr, function: str) -> list[ast.expr]:
    if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) and tree.func.id == function:
        return tree.args
    return []


def _parse_terms(right: str) -> tuple[tuple[tuple[str, ...], ...], tuple[str, ...]]:
    """The terms, each as its factors' code, and the code of any ``offset(...)``."""
    terms, offsets = [], []
    for term in patsy.ModelDesc.from_formula(right).rhs_termlist:
        codes = tuple(factor.code for factor in term.factors)
        trees = [ast.parse(code, mode="eval").body for code in codes]
        if len(codes) == 1 and len(inside := _arguments(trees[0], "offset")) == 1:
            offsets.append(ast.unparse(inside[0]))
        else:
            terms.append(codes)
    return tuple(terms), tuple(offsets)


def bare_name(code: str) -> str | None:
    """The column that the code consists of, if it is nothing more."""
    if code.isidentifier():
        return code
    inside = _arguments(ast.parse(code, mode="eval").body, "Q")
    return str(inside[0].value) if inside and isinstance(inside[0], ast.Constant) else None


def column_in(code: str) -> str | None:
    """The column that the code consists of, but for a ``C()`` around it."""
    inside = _arguments(ast.parse(code, mode="eval").body, "C")
    return bare_name(ast.unparse(inside[0]) if inside else code)


def sums_in(code: str) -> list[str]:
    """The code of every addition within the code."""
    nodes = ast.walk(ast.parse(code, mode="eval")) if "+" in code else ()
    return [ast.unparse(n) for n in nodes if isinstance(n, ast.BinOp) and isinstance(n.op, ast.Add)]


def bounded_splines(code: str) -> list[tuple[str, str | None, str | None]]:
    """For each ``bs()`` in the code: the code of its variable, and of any bounds it was given."""
    found = []
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] == "bs":
            order = ("x", "df", "knots", "degree", "include_intercept", *_BOUNDS)
            given = dict(zip(order, map(ast.unparse, node.args), strict=False))
            given |= {str(word.arg): ast.unparse(word.value) for word in node.keywords}
            if "x" in given:
                found.append((given["x"], given.get(_BOUNDS[0]), given.get(_BOUNDS[1])))
    return found


def names_in(code: str) -> tuple[list[str], list[str]]:
    """The names that the code uses as values, and those that it calls."""
    if code.isidentifier():
        return [code], []
    nodes = list(ast.walk(ast.parse(code, mode="eval")))
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    names = [node for node in nodes if isinstance(node, ast.Name)]
    bound = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    bound |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    quoted = [a for node in nodes if isinstance(node, ast.Call) for a in _arguments(node, "Q")]
    values = [node.id for node in names if node not in functions and node.id not in bound]
    values += [str(node.value) for node in quoted if isinstance(node, ast.Constant)]
    return values, [node.id for node in names if node in functions and node.id not in bound]


def resolve(
    formula: Formula, frame: pd.DataFrame, caller: Mapping[str, Any]
) -> tuple[list[str], dict[str, Any]]:
    """The frame's columns that the formula uses, and the other values that it needs."""
    columns, values = [], {}
    for code in (*formula.outcome, *formula.factors, *formula.offsets):
        used, called = names_in(code)
        columns += [name for name in used if name in frame.columns]
        for name in called + [name for name in used if name not in frame.columns]:
            if name in caller and (name not in called or callable(caller[name])):
                values[name] = caller[name]
                if hasattr(values[name], "columns"):
                    raise ValueError(
                        f"The formula uses the frame {name!r}. Pass it as data, and write its "
                        "columns by their names alone."
                    )
            elif name not in _DEFAULTS and not hasattr(builtins, name):
                raise ValueError(_unknown_name(name, formula, frame.columns, name in called))
        alone = bare_name(code)
        if alone and alone not in frame.columns and np.ndim(values.get(alone, 0)) == 0:
            raise ValueError(_unknown_name(alone, formula, frame.columns, False))
    return list(dict.fromkeys(columns)), values


def environment(values: Mapping[str, Any]) -> patsy.EvalEnvironment:
    return patsy.EvalEnvironment([dict(values), _DEFAULTS])


def _unknown_name(name: str, formula: Formula, columns: pd.Index, called: bool) -> str:
    if name in _FROM_R and (called or name.isupper()):
        return f"The formula uses R's {name!r}, which is not available here. {_FROM_R[name]}"
    if called:
        return f"The formula calls {name!r}, which is not defined. Import or define it first."
    bare = " ".join(_QUOTED.split(formula.text)[::2])
    hint = _quoting_hint(bare, columns) or missing_column_hint(name, columns)
    return f"The formula names {name!r}, which is not a column of the data. {hint}"


def missing_column_hint(name: str, columns: pd.Index) -> str:
    labels = [str(column) for column in columns]
    if len(labels) <= 2 and any(re.search(r"[;\t|]", label) for label in labels):
        return (
            f"The columns are {listing(labels)}, so the file was probably read with the wrong "
            "separator or header row: see sep= and skiprows= in pandas.read_csv."
        )
    if padded := [label for label in labels if label.strip(" \t\xa0\ufeff\"'") == name]:
        return f"The column {padded[0]!r} has stray characters around its name: rename it."
    if sum(label.startswith("Unnamed: ") for label in labels) > 1 or len(labels) == 1:
        return (
            f"The columns are {listing(labels)}; if the file has lines above its header, see "
            "skiprows= in pandas.read_csv."
        )
    return suggest(name, columns)


def _quoting_hint(bare: str, columns: Iterable[Any]) -> str:
    for name in map(str, columns):
        awkward = spelled(name) != name and name == name.strip() and not name.isdigit()
        if awkward and name and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", bare):
            return f"Write the column {name!r} as {spelled(name)}."
    return ""
