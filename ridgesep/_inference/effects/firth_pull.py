"""How far Firth's penalty has pulled some risks towards ½, judged by FLAC, which undoes that."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._common.quiet import quiet
from ..._numerics.arrays import Array
from ..fit.estimate import Estimate
from ..fit.fitting import flac_params
from ..fit.notes import Note
from .populations import read_request
from .standardized import Standard
from .subgroups import By, Subgroup

# A risk, or one minus it, that lies this factor above FLAC's has been pulled far.
_FAR = 1.2


def pull_notes(
    fits: Sequence[Estimate],
    name: str,
    measure: str,
    at: Any = None,
    ref: Any = None,
    per: Any = None,
    by: By = None,
    data: Any = None,
) -> list[Note]:
    """A note on the row of ``effects`` that was pulled farthest, if any was pulled far."""
    designs = [fit.design for fit in fits]
    plain = fits[0].method.is_plain_firth and all(fit.converged for fit in fits)
    if measure == "or" or not plain or designs[0].problem.intercept is None:
        return []
    both = [(fit.params, flac_params(fit.design)) for fit in fits]
    worst, notes = _FAR, []
    with quiet():  # Whoever shows these rows has warned of them.
        populations, values, reference = read_request(
            designs, name, measure, at, ref, per, by, data
        )
        subgroups = populations.subgroups(len(values))
    standard = Standard(populations, merged=False)

    def risks(subgroup: Subgroup, value: Any) -> Array:
        each = zip(standard.rows(subgroup, value), both, strict=True)
        return np.mean([list(map(rows.risk, pair)) for rows, pair in each], axis=0)

    for subgroup in subgroups:
        low = None if measure == "risk" else risks(subgroup, reference)
        for value in (value for value in values if low is None or value != reference):
            high = risks(subgroup, value)
            nearer = np.array([np.minimum(r, 1 - r) for r in (high, low) if r is not None])
            if (pull := (nearer[:, 0] / np.maximum(nearer[:, 1], 1e-300)).max()) > worst:
                firth, flac = high if low is None else high - low if measure == "rd" else high / low
                row = populations.label(subgroup, value) + f" (vs {reference})" * (low is not None)
                worst, notes = pull, [Note("pulled", row=row, firth=firth, flac=flac)]
    return notes
