"""Notes on the data and the model, which hold whatever the method. The report has their wording."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._common.notes import Note
from ..._design.formulas.parsing import bare_name
from ..._design.frames.study import GROUPS, looks_matched
from ..._design.inputs.data import Data
from ..._design.problems.design import Design
from ..._numerics.arrays import Array


def design_notes(design: Design) -> Iterator[Note]:
    """What holds of the data and the model, whatever the method."""
    data, problem = design.data, design.problem
    if gaps := data.dropped.gaps:
        yield Note("gaps", listed=", ".join(f"{name} ({count:,})" for name, count in gaps.items()))
    if (data.weights % 1).any():
        yield Note("fractions")
    if len(dependent := problem.redundant()):
        yield Note("collinear", dependent)
    if outlying := problem.outlying:
        yield Note("outlying", map(data.names.index, outlying))
    if coded := codes_as_numbers(data):
        yield Note("codes", names=", ".join(coded), first=coded[0])
    if splines := design.variables.splines():
        yield Note("basis", splines=splines)
    yield from data.family.notes(data)
    if problem.intercept is None and data.family.has_intercept:
        yield Note("no intercept")
    if data.study.share_of_cases_is_set and data.family.has_intercept:
        yield Note("sampled, no intercept" if problem.intercept is None else "sampled intercept")
    if constants := design.variables.constants():
        yield Note("constants", listed="; ".join(constants))


def matching_notes(data: Data) -> Iterator[Note]:
    """Where matched sets seem to have been given as clusters, as a factor or as a number."""
    if not data.permits("binary risks"):
        return
    events, trials = data.events * data.weights, data.trials * data.weights
    candidates = [] if data.study.groups is None else [(GROUPS, data.study.groups, False)]
    for term, own in data.terms.items():
        if len(own) >= 7 and data.subjects <= 12 * (len(own) + 1):
            codes = data.exog[:, own] @ np.sqrt(np.arange(2, len(own) + 2) + np.pi)
            candidates.append((repr(term), codes, True))
        elif (
            len(own) == 1
            and not ((start := data.exog[:200, own[0]]) % 1).any()
            and np.ptp(start) >= 7
        ):
            candidates.append((repr(term), data.exog[:, own[0]], False))
    for what, labels, adjusted in candidates:
        if looks_matched(pd.factorize(labels.round(9))[0], events, trials, adjusted):
            yield Note("looks matched", what=what)


def looks_coded(column: Array) -> bool:
    narrow = np.ptp(column) < 10 or (column.min() == -9 and column.max() < 10)
    return narrow and not (column % 1).any() and 2 < len(np.unique(column)) <= 5


def codes_as_numbers(data: Data) -> list[str]:
    """The untransformed variables that may be codes for categories.

    They have only three to five different values, which are small whole numbers.
    """
    bare = [code for code in (data.coder.formula.factors if data.coder else ()) if bare_name(code)]
    columns = {code: data.exog[:, data.names.index(code)] for code in bare if code in data.names}
    return [code for code, x in columns.items() if np.ptp(x[:50]) < 20 and looks_coded(x)]
