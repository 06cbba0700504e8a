"""The data of a crude model: one variable and an intercept, on a fuller model's rows."""

from dataclasses import replace

import numpy as np

from ..formulas import factor_checks, transfer
from ..formulas.coder import Coder
from ..frames.headers import spelled
from ..inputs.data import Data
from ..variables.description import Variable, inputs_of, term_codes
from .design import Design


def alone(design: Design, variable: Variable) -> Data:
    """The data with only this variable. It keeps its coding, so a spline stays a spline.

    Weights, offsets and the study's design are kept too.
    """
    data, coder = design.data, design.data.coder
    if coder is None:
        return _from_columns(design, variable)
    transfer.conform(coder, coder.columns, coder.index)
    terms = _own_terms(data, coder, variable)
    text = f"{' + '.join(coder.formula.outcome)} ~ {' + '.join(map(':'.join, terms))}"
    formula = replace(coder.formula, text=text, terms=((), *terms))
    kept = {*formula.factors, *formula.offsets}
    witnessed = {code: values for code, values in coder.witnessed.items() if code in kept}
    coder = replace(coder, formula=formula, witnessed=witnessed)
    exog = coder.matrix(coder.columns, coder.index)
    coder = replace(coder, fitted=None if coder.fitted is None else exog)
    return replace(
        data,
        exog=exog,
        names=coder.names,
        terms=coder.terms,
        coder=coder,
        references=factor_checks.references(coder),
    )


def _own_terms(data: Data, coder: Coder, variable: Variable) -> list[tuple[str, ...]]:
    """The terms of the crude model.

    These are the variable's main effects. If it has none, they are its own parts of the
    interactions, or else the bare column.
    """
    own = {code for code in variable.codes if set(inputs_of(coder, code)) <= set(variable.inputs)}
    terms = term_codes(data).values()
    main = [codes for codes in terms if own.issuperset(codes)]
    shares = dict.fromkeys(tuple(code for code in codes if code in own) for codes in terms)
    return main or [codes for codes in shares if codes] or [(spelled(variable.name),)]


def _from_columns(design: Design, variable: Variable) -> Data:
    """The same as ``alone``, for a model that was built from arrays."""
    data, intercept = design.data, design.problem.intercept
    if not data.family.has_intercept:
        column, name = data.exog[:, variable.columns], variable.name
        return replace(data, exog=column, names=(name,), terms={name: [0]})
    if intercept is None:
        constant, name = (
            np.ones(len(data.index)),
            "const" + ("_" if variable.name == "const" else ""),
        )
    else:
        constant, name = data.exog[:, intercept], data.names[intercept]
    exog = np.column_stack([constant, data.exog[:, variable.columns[0]]])
    terms = {name: [0], variable.name: [1]}
    return replace(data, exog=exog, names=tuple(terms), terms=terms)
