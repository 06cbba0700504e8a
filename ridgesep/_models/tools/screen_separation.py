"""The diagnosis of separation for a screen's models that were fitted together.

Such a model has no design of its own, and making one would take longer than its fit. But whether
data are separated depends only on which rows have events and which have non-events. So the shared
design can usually answer, once it is given the model's own counts.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._design.problems.design import Design
from ..._design.problems.screen_model import Exposure
from ..._inference.fit.diagnosis import Separation
from ..._numerics.arrays import Array
from ..._numerics.rows.sample import Counts
from ..._numerics.solver.separation import Undecided

# As ``Separation.directions``, or None if the diagnosis is undecided.
Directions = dict[str, int] | None


def directions_of(design: Design) -> Directions:
    found = Separation(design)
    return None if found.kind == "undecided" else found.directions


def directions_in_a_batch(models: Sequence[Exposure], shared: Design) -> dict[Exposure, Directions]:
    """``shared`` has the models' own columns if they are many outcomes, and otherwise only the
    adjusters'.
    """
    found: dict[Exposure, Directions] = {}
    # Rows that bound the adjusters still do so when others are added. With rare exposures, the
    # rows that are unexposed in every model usually settle that question for all.
    unexposed = [_unexposed(model) for model in models if not model.response]
    in_all = bool(unexposed) and _bound_the_adjusters(np.all(unexposed, axis=0), shared)
    for model in models:
        if model.response:
            found[model] = directions_of(_recounted(shared, model.response.rows, model.subjects))
        elif in_all or _bound_the_adjusters(_unexposed(model), shared):
            found[model] = _of_the_exposure_alone(model)
        else:
            found[model] = directions_of(model.design())
    return found


def _unexposed(model: Exposure) -> Array:
    """Marks the adjusters' rows in which the exposure is known to be 0."""
    rows = np.zeros(len(model.adjusters.events), dtype=bool)
    rows[slice(None) if model.keep is None else model.keep] = model.values[:, 0] == 0
    return rows


def _bound_the_adjusters(rows: Array, shared: Design) -> bool:
    """Whether these rows alone give every adjuster a finite maximum-likelihood estimate."""
    if not rows.any():
        return False
    data = shared.data
    subjects = np.array([data.events, data.trials]) * data.weights
    try:
        return not _recounted(shared, rows, subjects[:, rows]).problem.cone.span.size
    except Undecided:
        return False


def _of_the_exposure_alone(model: Exposure) -> Directions:
    values, (events, subjects) = 1.0 * model.values[:, 0], model.subjects
    # The unexposed alone bound every adjuster, so only the exposure's coefficient can run off. It
    # does if all the exposed pull it the same way.
    pulls = np.concatenate([values[events > 0], -values[subjects > events]])
    if (pulls >= 0).all():
        return {model.names[0]: 1}
    if (pulls <= 0).all():
        return {model.names[0]: -1}
    return {}


def _recounted(design: Design, rows: Array, subjects: Array) -> Design:
    """The design with other counts: the events and the subjects of each of some of its ``rows``."""
    sample = design.problem.sample
    counts = Counts(*(np.bincount(design.group[rows], own, len(sample.x)) for own in subjects))
    return replace(design, problem=replace(design.problem, sample=replace(sample, counts=counts)))
