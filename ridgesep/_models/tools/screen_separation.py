"""The diagnosis of separation for a screen's models that were fitted together.

Such a model has no design of its own, and making one would take longer than its fit. But whether
data are separated depends only on which rows have events and which have non-events. So the shared
design can usually answer, once it is given the model's own counts.
"""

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


def directions_in_a_batch(model: Exposure, shared: Design) -> Directions:
    """``shared`` has the model's own columns if it is one of many outcomes, and otherwise only the
    adjusters'.
    """
    if model.response:
        return directions_of(_recounted(shared, model.response.rows, model.subjects))
    rows = slice(None) if model.keep is None else model.keep
    values, (events, subjects) = 1.0 * model.values[:, 0], model.subjects
    unexposed = _recounted(shared, rows, model.subjects * (values == 0))
    try:
        adjusters_are_held = not unexposed.problem.cone.span.size
    except Undecided:
        adjusters_are_held = False
    if not adjusters_are_held:
        return directions_of(model.design())
    # The unexposed alone bound every adjuster, so only the exposure's coefficient can run off. It
    # does if all the exposed pull it the same way.
    pulls = np.concatenate([values[events > 0], -values[subjects > events]])
    if (pulls >= 0).all():
        return {model.names[0]: 1}
    if (pulls <= 0).all():
        return {model.names[0]: -1}
    return {}


def _recounted(design: Design, rows: Array | slice, subjects: Array) -> Design:
    """The design with other counts: the events and the subjects of each of some of its ``rows``."""
    sample = design.problem.sample
    counts = Counts(*(np.bincount(design.group[rows], own, len(sample.x)) for own in subjects))
    return replace(design, problem=replace(design.problem, sample=replace(sample, counts=counts)))
