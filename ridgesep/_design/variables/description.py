"""What a variable is, read from a formula or from the columns of an array.

Users think in variables such as ``age``, and the design matrix has columns such as
``bs(age, df=3)[1]:site[T.b]``. A variable is a column of the data that some term reads. Where it is
read only to be cut into classes, as by ``pd.cut(age, ...)``, those classes are its levels.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._common.messages import is_number, listing
from ..formulas.coder import Coder
from ..formulas.parsing import bare_name, column_in, names_in
from ..inputs.data import OFFSET, Data


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable of a model.

    Its ``kind`` is "factor", "binary" for a number with two values, or "number".

    ``inputs`` are the data's columns that it consists of, and ``codes`` the formula's expressions
    that read it. ``terms`` and ``columns`` are the terms and the design's columns that it enters.
    For each of its ``levels``, ``examples`` has the position of a fitted row with that level.
    ``modifiers`` are the variables with which it shares a term.

    A number is ``linear`` if every term is a straight line in it. A variable is ``alone`` if it has
    one term, with no other variable in it. It is ``plain`` if its values are those of the data's
    column, and not classes cut from it. A ``stratifier`` is constant within every stratum or
    matched set, so it has no effect of its own, and can only modify another's.
    """

    name: str
    kind: str
    inputs: tuple[str, ...]
    codes: tuple[str, ...]
    terms: tuple[str, ...]
    columns: tuple[int, ...]
    levels: tuple[Any, ...] = ()
    examples: tuple[int, ...] = ()
    reference: Any = None
    modifiers: tuple[str, ...] = ()
    linear: bool = True
    alone: bool = True
    plain: bool = True
    in_offset: bool = False
    stratifier: bool = False

    def find(self, value: Any) -> int | None:
        """The position of a level that is given as it is, or as it prints."""
        if self.is_cut and is_number(value) and isinstance(self.levels[0], bool | np.bool_):
            # In I(stage > 2), 1 is a stage and not True.
            return None
        for same in (lambda level: level == value, lambda level: str(level) == str(value).strip()):
            for k, level in enumerate(self.levels):
                if (found := same(level)) is True or found is np.True_:
                    return k
        return None

    def checked(self, value: Any, option: str) -> Any:
        """The level that ``value`` names, or the number that it is."""
        if (k := self.find(value)) is not None:
            return self.levels[k]
        if is_number(value) and (self.kind != "factor" or self.is_cut):
            return value.item() if isinstance(value, np.generic) else value
        if self.kind == "factor":
            raise ValueError(
                f"{option} gives {self.name!r} the value {value!r}, which is not one of its "
                f"levels. Choose from {listing(self.levels, 20)}."
            )
        raise ValueError(f"{option} gives {self.name!r} the value {value!r}. Give a finite number.")

    @property
    def is_cut(self) -> bool:
        """Whether its levels are classes that the formula makes of one column."""
        return self.kind == "factor" and not self.plain and len(self.inputs) == 1


class Part(NamedTuple):
    """One factor of the product that makes a column: a level, a basis function or a number."""

    code: str
    level: Any = None
    suffix: str = ""
    basis: bool = False


def inputs_of(coder: Coder, code: str) -> tuple[str, ...]:
    """The columns of the data that an expression reads."""
    return tuple(dict.fromkeys(name for name in names_in(code)[0] if name in coder.columns))


def term_codes(data: Data) -> dict[str, tuple[str, ...]]:
    """The expressions in each term but the intercept, in the formula's order."""
    assert data.coder is not None
    return {":".join(codes): codes for codes in data.coder.formula.terms if codes}


def column_parts(coder: Coder) -> list[tuple[Part, ...]]:
    """What each column of the design matrix is the product of."""
    info, columns = coder.info, []
    for subterm in itertools.chain.from_iterable(info.term_codings.values()):
        choices = []
        for factor in subterm.factors:
            described, code = info.factor_infos[factor], factor.code
            if described.type == "categorical":
                contrast = subterm.contrast_matrices[factor]
                levels = [_marked_level(described.categories, c) for c in contrast.matrix.T]
                choices.append(
                    list(map(Part, [code] * len(levels), levels, contrast.column_suffixes))
                )
            elif described.num_columns > 1:
                choices.append(
                    [Part(code, None, f"[{k}]", True) for k in range(described.num_columns)]
                )
            else:
                choices.append([Part(code)])
        # In patsy's order the first factor changes fastest.
        columns += [parts[::-1] for parts in itertools.product(*reversed(choices))]
    return [columns[j] for j in coder.kept]


def _marked_level(levels: tuple[Any, ...], column: Any) -> Any:
    """The level that a contrast's column marks with 1, if it is such an indicator."""
    marked = np.flatnonzero(column)
    return levels[marked[0]] if len(marked) == 1 and column[marked[0]] == 1 else None


def array_variables(data: Data) -> list[Variable]:
    constant = np.ptp(data.exog, axis=0) == 0
    return [
        _with_values(Variable(name, "number", (name,), (name,), (name,), (j,)), data.exog[:, j])
        for j, name in enumerate(data.names)
        if not constant[j]
    ]


def formula_variables(data: Data) -> list[Variable]:
    coder, terms = data.coder, term_codes(data)
    assert coder is not None
    infos = {factor.code: info for factor, info in coder.info.factor_infos.items()}
    inputs = {code: inputs_of(coder, code) for code in coder.formula.factors}
    readers: dict[str, list[str]] = {}
    for code, names in inputs.items():
        for name in names:
            readers.setdefault(name, []).append(code)

    # A factor made of several columns, which nothing else reads, is one variable.
    held: dict[str, list[str]] = {}
    for code, names in inputs.items():
        private = len(names) > 1 and all(readers[name] == [code] for name in names)
        for name in [code] if private and infos[code].type == "categorical" else names:
            held.setdefault(name, []).append(code)

    in_offset = {name for code in coder.formula.offsets for name in inputs_of(coder, code)}
    in_offset |= {data.sources.get(OFFSET) or ""}
    owners = {code: [name for name in held if code in held[name]] for code in inputs}
    found = []
    for name, codes in held.items():
        own = [term for term, parts in terms.items() if not set(parts).isdisjoint(codes)]
        others = [o for term in own for code in terms[term] for o in owners[code] if o != name]
        reads = (name,) if name in coder.columns else inputs[name]
        variable = Variable(
            *(name, "number", reads, tuple(codes), tuple(own)),
            columns=tuple(j for term in own for j in data.terms[term]),
            modifiers=tuple(dict.fromkeys(others)),
            alone=len(own) == 1 and len(terms[own[0]]) == 1 and not others,
            plain=all(column_in(code) == name for code in codes),
            stratifier=coder.stratifiers.issuperset(reads),
            in_offset=not in_offset.isdisjoint(reads),
        )
        found.append(_with_kind(variable, data, {code: infos[code] for code in codes}, terms))
    return found


def _with_kind(
    variable: Variable, data: Data, infos: dict[str, Any], terms: dict[str, tuple[str, ...]]
) -> Variable:
    """Decide whether a variable is a factor, a binary or a number, and fill in what follows from
    that.
    """
    coder = data.coder
    assert coder is not None
    column = coder.columns[variable.inputs[0]]
    classes = [code for code, info in infos.items() if info.type == "categorical"]
    direct = [code for code in classes if column_in(code) == variable.name]
    cut = len(classes) == len(infos) == 1 and inputs_of(coder, classes[0]) == variable.inputs
    if direct or cut:
        code = (direct or classes)[0]
        values = column if direct else coder.evaluate(code, coder.columns, coder.index)[0]
        factor = _as_factor(variable, values, infos[code].categories, data.references.get(code))
        return replace(factor, plain=bool(direct))
    if column.dtype.kind in "Mm" and variable.alone and len(variable.columns) == 1:
        # A trend computed from a date is itself the number that can be moved.
        trend = replace(variable, name=variable.codes[0], inputs=(), plain=True)
        return _with_values(trend, data.exog[:, variable.columns[0]])
    if column.dtype.kind not in "if":
        levels = tuple(pd.Categorical(column).categories)
        return replace(_as_factor(variable, column, levels, None), plain=True)
    straight = not classes and all(_is_straight(coder, code, column) for code in infos)
    once = all(len(infos.keys() & set(terms[term])) == 1 for term in variable.terms)
    return _with_values(replace(variable, linear=straight and once), column.to_numpy())


def _as_factor(
    variable: Variable, values: pd.Series, levels: tuple[Any, ...], reference: str | None
) -> Variable:
    codes, seen = pd.factorize(values)
    first = dict(zip(seen, np.unique(codes, return_index=True)[1].tolist(), strict=True))
    levels = tuple(v.item() if isinstance(v, np.number) else v for v in levels if v in first)
    return replace(
        variable,
        kind="factor",
        levels=levels,
        examples=tuple(first[level] for level in levels),
        reference=next((level for level in levels if str(level) == reference), levels[0]),
    )


def _with_values(variable: Variable, values: Any) -> Variable:
    """A number, or a "binary" with its two levels if ``values`` take just two."""
    low, high = values.min().item(), values.max().item()
    if low == high or not ((values == low) | (values == high)).all():
        return variable
    examples = int(values.argmin()), int(values.argmax())
    return replace(variable, kind="binary", levels=(low, high), examples=examples, reference=low)


def _is_straight(coder: Coder, code: str, column: pd.Series) -> bool:
    """Whether an expression is a straight line in the column over the fitted rows."""
    if bare_name(code):
        return True
    value, x = (
        np.asarray(coder.evaluate(code, coder.columns, coder.index)[0], float),
        column.to_numpy(),
    )
    if value.size != len(x) or not np.ptp(x):
        return False
    value, low, high = value.ravel(), x.argmin(), x.argmax()
    line = value[low] + (x - x[low]) / (x[high] - x[low]) * (value[high] - value[low])
    return bool(np.abs(value - line).max() <= 1e-9 * np.ptp(value))
