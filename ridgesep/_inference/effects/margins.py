"""Marginal effects, with the options of statsmodels' ``get_margeff``.

statsmodels moves one column of the design at a time, which is wrong for a variable that is in an
interaction or a spline. Here each variable is moved through the formula. Standard errors come from
the delta method, so each effect is returned with its gradient.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import expit, log_expit

from ..._common.memory import require_room
from ..._common.messages import check_choice, is_number, listing
from ..._design.variables.catalog import Variables
from ..._design.variables.description import Variable
from ..._design.variables.subjects import Subjects, quantiles
from ..._numerics import progress
from ..._numerics.arrays import Array, dot
from ..fit.estimate import Estimate

# The step of a numerical derivative, as a share of the variable's range.
_STEP = 1e-7
_WIDE, _COPIES = 40, 3

Table: TypeAlias = Array | csr_array


class Margin(NamedTuple):
    """One marginal effect. ``how`` says whether it is a "slope", or a step of a "dummy" or a
    "count".

    With ``at="all"`` there is a value for each row, and no gradient.
    """

    name: str
    column: int
    how: str
    value: Array
    gradient: Array


@dataclass(frozen=True, eq=False)
class _Setting:
    """The subjects at whom the effects are taken.

    ``pinned`` has the design's columns that ``atexog`` set directly. With ``log_risk`` the effects
    are on the logarithm of the risk.
    """

    subjects: Subjects
    pinned: dict[int, Any]
    at: str
    log_risk: bool
    params: Array

    def rows(self, subjects: Subjects, moved: Variable | None = None) -> Array:
        """The design, with the offset as its last column.

        If the effects are taken at one point, its mean row.
        """
        table = np.column_stack([subjects.exog, subjects.offset])
        for j, value in self.pinned.items():
            if moved is None or j not in moved.columns:
                table[:, j] = value
        return self.point(table)

    def point(self, table: Array) -> Array:
        weight = self.subjects.weight
        return table if self.at in ("overall", "all") else (weight @ table / weight.sum())[None]

    @cached_property
    def here(self) -> Array:
        return self.rows(self.subjects)

    @cached_property
    def _thin(self) -> Table:
        return _thinned(self.here)

    def slope(self, direction: Array, scale: Array | float) -> tuple[Array, Array]:
        """The derivative of the risk as the rows move in ``direction``, and its gradient.

        If ``direction`` is a single row, it holds for all subjects.
        """
        beta = np.append(self.params, 1.0)
        eta, change = self._thin @ beta, direction @ beta
        risk, rest = expit(eta), expit(-eta)
        first = scale * (rest if self.log_risk else risk * rest)
        second = first * (-risk if self.log_risk else rest - risk)
        return self._mean(first * change, (first, direction), (second * change, self._thin))

    def step(self, low: Table, change: Array, share: float) -> tuple[Array, Array]:
        """The change in the risk when the rows ``low`` move by ``change``, times ``share``, and its
        gradient.
        """
        beta = np.append(self.params, 1.0)
        eta = low @ beta
        eta = np.array([eta, eta + change @ beta])
        value = share * (log_expit(eta) if self.log_risk else expit(eta))
        before, after = share * (expit(-eta) if self.log_risk else expit(-eta) * expit(eta))
        return self._mean(value[1] - value[0], (after - before, low), (after, change))

    def _mean(self, value: Array, *parts: tuple[Array, Table]) -> tuple[Array, Array]:
        """Average the subjects' effects and gradients.

        A subject's gradient is Σ factor × row over the ``parts``.
        """
        if self.at == "all":
            return value, np.zeros(0)
        weight = self.subjects.weight
        share = weight / weight.sum() if self.at == "overall" else np.ones(1)
        sums = [
            (share @ factor) * rows[0] if rows.shape[0] == 1 else (share * factor) @ rows
            for factor, rows in parts
        ]
        return share @ value, np.sum(sums, axis=0)[:-1]


def _thinned(table: Array) -> Table:
    """The table as a sparse matrix if it is mostly zeros, as it is with a factor of many levels."""
    if min(table.shape) > _WIDE and np.count_nonzero(table) < table.size / 8:
        return csr_array(table)
    return table


def marginal_effects(
    estimate: Estimate, at: str, method: str, atexog: Any, dummy: bool, count: bool
) -> list[Margin]:
    estimate.design.data.require("get_margeff()", "binary risks", "population means")
    if estimate.method.is_credible:
        raise ValueError(
            f"get_margeff() applies the delta method at the mode, and this fit reports the "
            f"posterior {estimate.method.point}. Use effects(variable, measure='rd')."
        )
    check_choice("at", at, ["overall", "mean", "median", "zero", "all"])
    check_choice("method", method, ["dydx", "eyex", "dyex", "eydx"])
    if (dummy or count) and (method.endswith("ex") or at in ("median", "zero")):
        raise ValueError(
            f"at={at!r} with method={method!r} is not allowed for discrete variables. Remove "
            'dummy= and count=, or use at="overall" or "mean" with method="dydx" or "eydx".'
        )
    data, variables = estimate.design.data, estimate.design.variables
    if (absent := estimate.open(np.eye(len(data.names)))).any():
        raise ValueError(
            f"There is no estimate for {listing(np.array(data.names)[absent])}, and so no marginal "
            'effect. Use tuning="B" with every term penalized, or firth_logit.'
        )
    require_room(
        _COPIES, data.exog.shape, "get_margeff()", 'Use effects(measure="rd") on a sample as data=.'
    )
    fitted = Subjects.fitted(data)
    subjects, pinned = _placed(fitted, variables, atexog)
    if at == "zero":
        subjects, pinned = fitted, {}
    if at in ("mean", "median", "zero"):
        for variable in variables:
            subjects = _at_typical(subjects, variable, at)
    setting = _Setting(subjects, pinned, at, method.startswith("ey"), estimate.params)

    found = []
    progress.begin("Marginal effects", sum(max(len(v.levels) - 1, 1) for v in variables))
    for variable in sorted(variables, key=lambda v: min(v.columns, default=0)):
        how = _treatment(variable, fitted, dummy, count)
        margins = _of_factor if variable.kind == "factor" else _of_number
        for name, j, (value, gradient) in margins(setting, variable, how, method.endswith("ex")):
            found.append(Margin(name, j, how, value, gradient))
            progress.advance(1)
    return found


def _treatment(variable: Variable, fitted: Subjects, dummy: bool, count: bool) -> str:
    """Whether a variable's effect is a "slope", or a step of a "dummy" or a "count"."""
    if variable.kind == "factor" or variable.levels == (0, 1):
        return "dummy" if dummy else "slope"
    values = fitted.values(variable).to_numpy(float)
    return "count" if count and (values >= 0).all() and not (values % 1).any() else "slope"


_Margins = Iterator[tuple[str, int, tuple[Array, Array]]]


def _of_factor(setting: _Setting, variable: Variable, how: str, elastic: bool) -> _Margins:
    subjects = setting.subjects
    names = subjects.data.names
    low = setting.rows(subjects.setting(variable, variable.reference), variable)
    away = setting.here - low if elastic else low
    # Unless something modifies a factor, it changes every row alike.
    alike = variable.alone and not variable.in_offset
    few = (
        _Setting(subjects.take(np.zeros(1, int)), {}, "all", False, setting.params)
        if alike
        else setting
    )
    base = few.rows(few.subjects.setting(variable, variable.reference), variable) if alike else low
    thin = _thinned(low) if how == "dummy" else low
    for level in (level for level in variable.levels if level is not variable.reference):
        direction = few.rows(few.subjects.setting(variable, level), variable) - base
        marks = [f"{code}[T.{level}]" for code in variable.codes]
        name = next((mark for mark in marks if mark in names), f"{variable.name}[T.{level}]")
        j = names.index(name) if name in names else variable.columns[0]
        if how == "dummy":
            yield name, j, setting.step(thin, direction, 1.0)
            continue
        scale = np.ones(1)
        if elastic:
            # How far each row lies from the reference towards this level: its indicator.
            length = dot(direction, direction)
            scale = dot(direction, away) / np.where(length, length, 1.0)
        yield name, j, setting.slope(direction, scale)


def _of_number(setting: _Setting, variable: Variable, how: str, elastic: bool) -> _Margins:
    subjects, j = setting.subjects, min(variable.columns)
    values = subjects.values(variable).to_numpy(float)
    direction = _direction(subjects, variable, values) if how == "slope" else None
    same_unit = direction is not None and variable.alone and np.allclose(direction[:, j], 1)
    name = (
        subjects.data.names[j]
        if same_unit or (variable.plain and variable.alone)
        else variable.name
    )
    if direction is not None:
        scale = setting.point(values[:, None])[:, 0] if elastic else 1.0
        yield (
            name,
            j,
            setting.slope(setting.point(direction) if len(direction) > 1 else direction, scale),
        )
        return
    ends = (values + 1, values - 1) if how == "count" else variable.levels[::-1]
    high, low = (setting.rows(subjects.setting(variable, end), variable) for end in ends)
    yield name, j, setting.step(low, high - low, 0.5 if how == "count" else 1.0)


def _direction(subjects: Subjects, variable: Variable, values: Array) -> Array:
    """The derivative of each row of the design and of the offset; one row if all are alike."""
    if variable.plain and variable.alone and not variable.in_offset:
        return np.eye(1, subjects.exog.shape[1] + 1, variable.columns[0])
    fitted = Subjects.fitted(subjects.data).values(variable).to_numpy(float)
    low, high = fitted.min(), fitted.max()
    step = np.full(len(values), _STEP * (high - low))
    if low > 0 or high < 0:
        # A logarithm needs a step that is small beside the value itself.
        step = np.clip(100 * _STEP * np.abs(values), 1e-4 * step, step)
    step = np.maximum(step, 1e-10 * np.abs(values))

    own = list(variable.columns)

    def moving(there: Array) -> Array:
        moved = subjects.setting(variable, there)
        return np.column_stack([moved.exog[:, own], moved.offset])

    def beside(sign: int, edge: float) -> Array:
        """The slope just to one side, so that a jump, as that of I(x > 50) at 50, is none."""
        # A spline ends at the fitted range, so there the steps go inwards, and four times as far.
        leaves = (sign * (values - edge) <= 0) & (sign * (values + 2 * sign * step - edge) > 0)
        near, far = (values + np.where(leaves, -4 * sign, sign) * k * step for k in (1, 2))
        return (moving(far) - moving(near)) / (far - near)[:, None]

    up, down = beside(1, high), beside(-1, low)
    gap, size = np.abs(up - down), np.append(np.abs(subjects.data.exog[:, own]).max(axis=0), 1.0)
    if ((gap > 0.2 * np.abs(up + down)) & (gap * (high - low) > 100 * size)).any():
        raise ValueError(
            f"The formula rises infinitely steeply in {variable.name!r} at some subject's value, "
            'as a square root does at 0, so there is no mean slope. Use effects(measure="rd").'
        )
    direction = np.zeros((len(values), subjects.exog.shape[1] + 1))
    direction[:, [*own, -1]] = (up + down) / 2
    return direction


def _at_typical(subjects: Subjects, variable: Variable, at: str) -> Subjects:
    """Set a variable to its mean, its median or 0.

    At the mean, a factor keeps its levels' shares. At the median, it takes the level of the
    majority, or else the reference.
    """
    values, weight = subjects.values(variable), subjects.weight
    if variable.kind != "factor":
        numbers = values.to_numpy(float)
        typical = {
            "mean": weight @ numbers / weight.sum(),
            "median": quantiles(numbers, weight, np.array([0.5]))[0],
        }
        return subjects.setting(variable, np.full(len(numbers), typical.get(at, 0.0)))
    shares = np.array([weight @ (values == level).to_numpy() for level in variable.levels])
    if at == "mean" or (at == "median" and len(shares) == 2 and shares[0] == shares[1]):
        return subjects
    most = at == "median" and shares.max() > shares.sum() / 2
    return subjects.setting(
        variable, variable.levels[shares.argmax()] if most else variable.reference
    )


def _placed(
    subjects: Subjects, variables: Variables, atexog: Any
) -> tuple[Subjects, dict[int, Any]]:
    """The subjects with the values of ``atexog``, and the columns that it sets directly."""
    if atexog is None:
        return subjects, {}
    if not isinstance(atexog, Mapping):
        table = np.atleast_2d(np.asarray(atexog, dtype=float))
        if table.shape[1] != len(variables.names):
            raise ValueError(
                f"atexog has {table.shape[1]} columns, but the model has "
                f"{listing(variables.names)}. Give those, or a dict of values by variable."
            )
        own = len(table) == len(subjects.index)
        mean = np.average(subjects.offset, weights=subjects.weight)
        offset = subjects.offset if own else np.full(len(table), mean)
        subjects = subjects.take(np.zeros(len(table), dtype=int))
        subjects = replace(subjects, offset=offset, weight=np.ones(len(table)))
        atexog = dict(enumerate(table.T))
    pinned: dict[int, Any] = {}
    for key, given in atexog.items():
        value = np.asarray(given) if isinstance(given, list | tuple | pd.Series) else given
        if np.ndim(value) and np.shape(value) != subjects.weight.shape:
            raise ValueError(f"atexog gives {key!r} {len(value)} values. Give one, or one per row.")
        variable = variables.get(key) if isinstance(key, str) else None
        if variable is None or not _names_a_value(variable, key, value):
            j = variables.position(key)
            variable = _owner(variables, j)
            if variable is None or not variable.plain or variable.kind == "factor":
                pinned[j] = value
                continue
        checked = value.astype(float) if np.ndim(value) else variable.checked(value, "atexog")
        subjects = subjects.setting(variable, checked)
    return subjects, pinned


def _names_a_value(variable: Variable, key: str, value: Any) -> bool:
    """Whether an entry of ``atexog`` gives a value of the variable, and not of one of the design's
    columns.

    ``{"sex": 1}`` is a column's value, if sex is a factor with one column and no level 1.
    """
    if variable.kind != "factor":
        return key == variable.name
    if np.ndim(value):
        return False
    column = len(variable.columns) == 1 and is_number(value) and 0 <= value <= 1
    return variable.find(value) is not None or not column


def _owner(variables: Variables, j: int) -> Variable | None:
    """The variable to which column j belongs.

    It is an error if that column cannot be set by itself.
    """
    owners = [variable for variable in variables if j in variable.columns]
    if len(owners) == 1 and variables.names[j] == owners[0].name:
        return replace(owners[0], plain=True)
    if owners and not (owners[0].alone and (owners[0].plain or owners[0].kind == "factor")):
        raise ValueError(
            f"atexog sets the column {variables.names[j]!r}, which follows from "
            f"{listing(v.name for v in owners)}. Give a dict of values by variable instead."
        )
    return owners[0] if owners else None
