"""Reading a formula: R's habits, the names that it uses, and where each comes from.

patsy evaluates a formula among the caller's variables each time it is used. Here every name is
resolved once, to a column or to a value that is kept, so that nothing the caller does later can
change a result, and so that a mistyped name is reported before any work is done.
"""

import ast
import builtins
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ..._common.messages import is_number, listing
from ..._common.warning_classes import DataWarning, warn
from ..frames.headers import matches, missing_column_hint, spelled
from ..frames.study import STRATA
from .patsy_internals import shallow_tree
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
    "Surv": "For the time to an event, give the formula to firth_cox or ridge_cox.",
    "strata": STRATA,
    "cluster": "Pass groups='column' for clustered rows.",
    "s": "Write ns(x, 3) for a spline with fixed degrees of freedom.",
    "TRUE": "Write True.",
    "FALSE": "Write False.",
}
_RANDOM_EFFECT = (
    "The formula {!r} has a random effect, which cannot be fitted here. firth_logit and "
    "ridge_logit take one random intercept, as a term of its own: y ~ x + (1 | g). Otherwise "
    "adjust for C(g), or give groups='g' where the model has that option. For 'a or b' write "
    "I(a | b)."
)
_MASK = "_ridgesep_name_"
_SUMMARY = re.compile(
    r"\b(nan)?(mean|average|median|std|var|min|max|sum|quantile|percentile)($|\()"
)
_BOUNDS = ("lower_bound", "upper_bound")
_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`)""")
_NAME = re.compile(r"(?<![\w.])(?:\w|[^\0-\x7f\s])+")
_DOT = re.compile(r"(?<![\w.)\]])\.(?![\w.])")


@dataclass(frozen=True, eq=False)
class Formula:
    """A parsed formula. Each part is the text of a Python expression.

    ``outcome`` has one expression, or two for grouped counts. Each of ``terms`` is a product of
    expressions, and the empty one is the intercept. ``text`` is the formula as the user wrote it.
    """

    text: str
    outcome: tuple[str, ...]
    terms: tuple[tuple[str, ...], ...]
    offsets: tuple[str, ...]

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(code for term in self.terms for code in term))

    @property
    def names(self) -> list[str]:
        """Every name that it uses as a value."""
        codes = (*self.outcome, *self.factors, *self.offsets)
        return list(dict.fromkeys(name for code in codes for name in names_in(code)[0]))


def parse(text: str, columns: Iterable[Any], reserved: Iterable[str]) -> Formula:
    """Read a formula, given the names of the data's ``columns``.

    The ``reserved`` columns serve as weights or offsets, so a ``.`` in the formula leaves them out.
    """
    columns = pd.Index(list(columns), dtype=object, tupleize_cols=False)
    parts = _QUOTED.split(text)
    parts[::2] = [_translate(part, columns) for part in parts[::2]]
    parts[1::2] = [spelled(part[1:-1]) if part[0] == "`" else part for part in parts[1::2]]
    parts = _QUOTED.split(" ".join("".join(parts).splitlines()))
    bare = " ".join(parts[::2])
    if "^" in bare:
        raise ValueError(
            f"The formula {text!r} uses ^, which is no power in Python. Write I(x**2) for a "
            "square, and (a + b)**2 for interactions."
        )
    if re.search(r"-\s*offset\(", bare):
        raise ValueError(f"The formula {text!r} subtracts an offset. Write + offset(-z) instead.")
    if "||" in bare:
        raise ValueError(_RANDOM_EFFECT.format(text))
    whole = "".join(parts)
    at = masked(whole).find("~")
    left, tilde, right = whole[:at], at >= 0, whole[at + 1 :]
    if not (left.strip() and tilde and right.strip()):
        raise ValueError(f"The formula {text!r} must have the form 'outcome ~ x + z'.")
    try:
        outcome = _outcome_codes(left.strip())
        pieces = _QUOTED.split(right)
        if any(_DOT.search(piece) for piece in pieces[::2]):
            rest = _other_columns(pieces, columns, outcome, reserved)
            right = _replace_dot(pieces, f"({' + '.join(rest) or 1})")
        formula = Formula(text, outcome, *_parse_terms(right))
        tops = (ast.parse(code, mode="eval").body for code in formula.factors if "|" in code)
        if any(isinstance(top, ast.BinOp) and isinstance(top.op, ast.BitOr) for top in tops):
            raise ValueError(_RANDOM_EFFECT.format(text))
        return formula
    except (SyntaxError, patsy.PatsyError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else error.message
        hint = _quoting_hint(bare, columns) or "See patsy's formula language."
        raise ValueError(f"The formula {text!r} cannot be read ({reason}). {hint}") from None


def masked(text: str) -> str:
    """The text with whatever is in quotes blanked out, so that its operators can be looked for."""
    return _QUOTED.sub(lambda found: "_" * len(found[0]), text)


def _translate(code: str, columns: pd.Index) -> str:
    """Replace R's spellings in text outside quotes, and quote the column names that Python would
    misread.
    """

    def quote(found: re.Match[str]) -> str:
        name = found[0]
        special = not name.isascii() and name.isidentifier()
        return spelled(name) if special and matches(name, columns) else name

    code = re.sub(r"(?<![\w.])(as\.)?factor\(", "C(", code)
    code = re.sub(r"\bBoundary\.knots(?=\s*=)", "boundary_knots", code)
    code = re.sub(r"(?<![\w.])Q\(\s*([\d.]+)\s*\)", r'Q("\1")', code)
    return _NAME.sub(quote, code)


def _other_columns(
    pieces: list[str], columns: pd.Index, outcome: tuple[str, ...], reserved: Iterable[str]
) -> list[str]:
    """The columns that ``.`` stands for.

    Each is spelled as it is elsewhere in the formula, so that ``. - x`` removes it.
    """
    terms, offsets = _parse_terms(_replace_dot(pieces, "1"))
    taken = {*reserved, *(name for code in (*outcome, *offsets) for name in names_in(code)[0])}
    used = {label for name in taken for label in matches(name, columns)}
    codes = {label: spelled(label) for label in columns if label not in used}
    if len(set(codes.values())) < len(codes):
        twins = [label for label in codes if [*codes.values()].count(codes[label]) > 1]
        raise ValueError(f"The data have several columns named {listing(twins)}. Rename them.")
    added = [piece if k % 2 else piece.replace("-", "+") for k, piece in enumerate(pieces)]
    for code in dict.fromkeys(c for t in _parse_terms(_replace_dot(added, "1"))[0] for c in t):
        if name := bare_name(code):
            labels = matches(name, columns)
            if len(labels) == 1 and labels[0] in codes:
                codes[labels[0]] = code
            elif len(labels) != 1 and not any(code in term for term in terms):
                warn(
                    f"The formula removes {name!r}, which is not a column of the data, so nothing "
                    f"is removed. {missing_column_hint(name, columns)}",
                    DataWarning,
                )
    return list(codes.values())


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
    # patsy takes whatever float() reads for a number, and so also a column named inf.
    renamed = re.sub(r"(?i)\b(?=(inf|infinity|nan)\b)", _MASK, right)
    for term in patsy.ModelDesc.from_formula(shallow_tree(renamed)).rhs_termlist:
        codes = tuple(factor.code.replace(_MASK, "") for factor in term.factors)
        trees = [ast.parse(code, mode="eval").body for code in codes]
        if len(codes) == 1 and len(inside := _arguments(trees[0], "offset")) == 1:
            offsets.append(ast.unparse(inside[0]))
        else:
            terms.append(codes)
    return tuple(terms), tuple(offsets)


def logged_column(code: str) -> str | None:
    """The name of the column, if the expression is its natural logarithm; otherwise None."""
    found = re.fullmatch(r"(?:np\.|numpy\.)?log\((.+)\)", code)
    if found is None:
        return None
    try:
        return bare_name(found[1])
    except SyntaxError:  # The brackets were no pair, as in log(a) + log(b).
        return None


def bare_name(code: str) -> str | None:
    """The name of the column, if the expression is nothing but a column; otherwise None."""
    if code.isidentifier():
        return code
    inside = _arguments(ast.parse(code, mode="eval").body, "Q")
    return str(inside[0].value) if inside and isinstance(inside[0], ast.Constant) else None


def column_in(code: str) -> str | None:
    """As ``bare_name``, but the column may be wrapped in ``C()``."""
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
    columns, values = [name for name in formula.names if matches(name, frame.columns)], {}
    present = set(columns)
    if {(), ("Intercept",)} <= set(formula.terms):
        raise ValueError(
            "The column 'Intercept' has the name of the formula's own intercept. Leave it out, "
            "or rename it."
        )
    for code in (*formula.outcome, *formula.factors, *formula.offsets):
        used, called = names_in(code)
        if hidden := present.intersection(called):
            raise ValueError(
                f"The formula calls {listing(hidden)} in {code!r}, but also uses a column of that "
                "name, which hides the function. Rename the column."
            )
        for name in called + [name for name in used if name not in present]:
            if name in caller and (name not in called or callable(caller[name])):
                values[name] = caller[name]
                if hasattr(values[name], "columns"):
                    if not re.search(rf"(?<!\w){re.escape(name)}\s*[.\[]", code):
                        # No column is taken from it, so a column of that name was meant.
                        raise ValueError(_unknown_name(name, formula, frame.columns, False))
                    raise ValueError(
                        f"The formula uses the frame {name!r}. Pass it as data, and write its "
                        "columns by their names alone."
                    )
            elif name not in _DEFAULTS and not hasattr(builtins, name):
                raise ValueError(_unknown_name(name, formula, frame.columns, name in called))
        alone = bare_name(code)
        if alone and alone not in present and np.ndim(values.get(alone, 0)) == 0:
            raise ValueError(_unknown_name(alone, formula, frame.columns, False))
    return columns, values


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


def _quoting_hint(bare: str, columns: Iterable[Any]) -> str:
    for name in map(str, columns):
        awkward = spelled(name) != name and name == name.strip() and not name.isdigit()
        if awkward and name and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", bare):
            return f"Write the column {name!r} as {spelled(name)}."
    return ""


def frozen(code: str, evaluate: Callable[[str], Any]) -> str:
    """The code with each summary of the data, such as ``x.mean()``, replaced by its value."""

    class Freezer(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            if _SUMMARY.search(ast.unparse(node.func)):
                with suppress(Exception):  # The full evaluation reports any fault.
                    if is_number(value := evaluate(ast.unparse(node))):
                        number = value.item() if isinstance(value, np.generic) else value
                        return ast.parse(repr(number), mode="eval").body
            return self.generic_visit(node)

    if not any(map(_SUMMARY.search, re.findall(r"\w+(?=\s*\()", code))):
        return code
    return ast.unparse(Freezer().visit(ast.parse(code, mode="eval")))
