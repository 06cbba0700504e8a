"""Whether Firth's penalty has moved a risk, or an effect on risks, far from what the data show.

The penalty pulls every risk towards ½. In a difference or a ratio the two pulls often cancel, so
only the quantity that is shown is judged, against its maximum-likelihood value.

In separated data that value is a limit, in which some subjects' risks are 0 or 1. Where the limit
depends on the way in which the coefficients run off, there is no value, and nothing is said.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ..._common.memory import require_room
from ..._common.notes import Note
from ..._common.quiet import quiet
from ..._design.frames.measures import Measure
from ..._design.problems.design import Design
from ..._numerics.arrays import Array
from ..._numerics.solver.separation import Cone, Undecided
from ..fit.estimate import Estimate
from .margins import marginal_effects
from .populations import read_request
from .standardized import Rows, Standard
from .subgroups import By, Subgroup

# A quantity is far from its value without a penalty if they differ by more than this share.
FAR = 0.2
# Each direction that no subject has costs a linear program. With more of them, nothing is said.
_MOST_DIRECTIONS = 200


class _Unpenalized(NamedTuple):
    """The maximum-likelihood fit. ``params`` are finite even in the directions of ``cone``."""

    params: Array
    basis: Array
    cone: Cone

    def risk(self, rows: Rows) -> float:
        """The mean risk of the rows, as a limit if the data are separated; NaN if it has none."""
        if not self.cone.span.size:
            return rows.mean(self.params, expit)
        present = rows.weight > 0
        x = rows.columns()[present]
        risk, contrasts = expit(x @ self.params + rows.offset[present]), x @ self.basis
        opened = self.cone.open(contrasts)
        if opened.any():
            risk[opened] = self._limits(contrasts[opened])
        return float(np.average(risk, weights=rows.weight[present]))

    def _limits(self, contrasts: Array) -> Array | float:
        """1 where a logit can only rise, and 0 where it can only fall; NaN if any can do both."""
        directions, first, which = np.unique(
            _unit(contrasts @ self.cone.span), axis=0, return_index=True, return_inverse=True
        )
        edges = set(map(tuple, _unit(self.cone.edges)))
        rises = np.array([tuple(direction) in edges for direction in directions])
        falls = np.array([tuple(-direction) in edges for direction in directions])
        others = np.flatnonzero(~rises & ~falls)
        if len(others) > _MOST_DIRECTIONS:
            return np.nan
        for k in others:
            contrast = contrasts[first[k]]
            try:
                rises[k], falls[k] = self.cone.unbounded(np.array([contrast, -contrast]))
            except Undecided:
                return np.nan
            if rises[k] == falls[k]:
                return np.nan
        return rises[which.ravel()].astype(float)


def _unit(rows: Array) -> Array:
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).round(9)


def _unpenalized(design: Design) -> _Unpenalized | None:
    """None if the fit fails, or the check for separation is undecided."""
    memo = design.problem.memo
    if "unpenalized" not in memo:
        what = "Checking Firth's risks against those without a penalty"
        shape = design.problem.sample.x.shape
        require_room(2, shape, what, "Fit ridge_logit with log_f=1 instead.")
        try:
            cone = design.problem.cone
        except Undecided:
            return None
        plain = design.without_tilt()
        found = plain.penalty("none").fits(0.0).maximum
        fit = _Unpenalized(plain.problem.basis @ found.beta[0], design.problem.basis, cone)
        memo["unpenalized"] = fit if np.isfinite(found.value[0]) else None
    return memo["unpenalized"]


def _quantity(measure: Measure, risks: Array) -> float:
    if measure.kind == "ratio":
        with np.errstate(all="ignore"):
            return float(risks[0] / risks[1])
    if measure.kind == "difference":
        # Equal risks differ by rounding error, which must not be quoted.
        difference = float(risks[0] - risks[1])
        return 0.0 if abs(difference) < 1e-7 * risks.max() else difference
    return float(risks[0])


def gap(measure: Measure, firth: Array, plain: Array) -> float:
    """How far Firth's quantity is from that without a penalty, as a share to compare with ``FAR``.

    Each array has the risk at the row's value, and for an effect then that at the reference.
    """
    shown, value = _quantity(measure, firth), _quantity(measure, plain)
    if np.isnan(value):
        return 0.0
    if measure.kind == "difference":
        # Near a difference of 0 any gap is a large share of it, so the risks set the scale there.
        scale = max(abs(value), np.minimum(firth, 1 - firth).max())
        return abs(shown - value) / scale if scale else 0.0
    if measure.kind == "mean":
        # Near 1 it is the risk of the other outcome that is pulled.
        side = int(shown > 0.5)
        shown, value = abs(side - shown), abs(side - value)
    elif not 1e-6 < value < 1e6 and (shown > 1) == (value > 1):
        # To give a finite ratio is what the penalty is for, so long as it points the right way.
        return 0.0
    return max(shown, value) / max(min(shown, value), 1e-12) - 1


def figures(measure: Measure, firth: Array, plain: Array) -> dict[str, float]:
    """The two numbers that a note quotes, from risks as for ``gap``."""
    return {"firth": _quantity(measure, firth), "unpenalized": _quantity(measure, plain)}


def pull_notes(
    fits: Sequence[Estimate],
    name: str,
    measure: Measure,
    at: Any = None,
    ref: Any = None,
    per: Any = None,
    by: By = None,
    data: Any = None,
) -> list[Note]:
    """A note on the row of ``effects`` that was pulled farthest, if any was pulled far.

    The note names its row in words, as ``row``, and by its ``subgroup``'s key and its ``level``.
    """
    designs = [fit.design for fit in fits]
    if measure.conditional or not designs[0].data.permits("binary risks"):
        return []
    if not all(fit.method.is_plain_firth and fit.converged for fit in fits):
        return []
    others = [other for design in designs if (other := _unpenalized(design))]
    if len(others) < len(fits):
        return []
    with quiet():  # Whoever shows these rows has warned of them.
        populations, values, reference = read_request(
            designs, name, measure, at, ref, per, by, data
        )
        subgroups = populations.subgroups(len(values))
    standard = Standard(populations, merged=False)

    def risks(subgroup: Subgroup, value: Any) -> Array:
        """Firth's, and those at the point where the unpenalized search stopped."""
        each = zip(standard.rows(subgroup, value), fits, others, strict=True)
        return np.mean(
            [[rows.mean(a.params, expit), rows.mean(b.params, expit)] for rows, a, b in each],
            axis=0,
        )

    def limit(subgroup: Subgroup, value: Any) -> float:
        each = zip(standard.rows(subgroup, value), others, strict=True)
        return float(np.mean([other.risk(rows) for rows, other in each]))

    references = [] if measure.kind == "mean" else [reference]
    candidates = []
    for subgroup in subgroups:
        low = [risks(subgroup, value) for value in references]
        for value in (value for value in values if value not in references):
            firth, plain = np.stack([risks(subgroup, value), *low], axis=1)
            if (size := gap(measure, firth, plain)) > FAR:
                candidates.append((size, subgroup, value, firth))

    # The limits cost more, so they are found only until a row is confirmed.
    for _, subgroup, value, firth in sorted(candidates, key=lambda found: -found[0]):
        plain = np.array([limit(subgroup, own) for own in (value, *references)])
        if gap(measure, firth, plain) > FAR:
            row = populations.label(subgroup, value)
            if references:
                row += f" (vs {reference})"
            place = {"row": row, "subgroup": subgroup.key, "level": value}
            return [Note("pulled", (), None, **place, **figures(measure, firth, plain))]
    return []


def margin_notes(
    fit: Estimate, errors: Array, at: str, method: str, atexog: Any, dummy: bool, count: bool
) -> list[Note]:
    """The same for marginal effects. Near an effect of 0, their ``errors`` set the scale."""
    if not (fit.method.is_plain_firth and fit.converged) or not (other := _unpenalized(fit.design)):
        return []
    separated = bool(other.cone.span.size)
    if separated and (at != "overall" or atexog is not None or method.startswith("ey")):
        return []
    opened = other.cone.open(other.basis)
    plain = replace(fit, working=fit.design.problem.to_working(other.params))
    with quiet():
        shown, values = (
            marginal_effects(own, at, method, atexog, dummy, count) for own in (fit, plain)
        )
    notes: list[Note] = []
    unknown: set[int] = set()
    for variable in fit.design.variables:
        if opened[list(variable.columns)].any():
            # A slope then has no finite value, but a step between levels is a risk difference.
            unknown.update(variable.columns)
            if dummy and (variable.kind == "factor" or variable.levels == (0, 1)):
                notes += pull_notes([fit], variable.name, fit.design.data.family.measure("rd"))
    worst, farthest = FAR, []
    for margin, value, error in zip(shown, values, errors, strict=True):
        scale = np.fmax(abs(value.value), error)
        if margin.column in unknown or not scale > 0:
            continue
        if (size := abs(margin.value - value.value) / scale) > worst:
            note = Note("pulled", row=margin.name, firth=margin.value, unpenalized=value.value)
            worst, farthest = size, [note]
    return notes + farthest
