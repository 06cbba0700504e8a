"""One replicate of one data-generating mechanism: the piece of work that a worker is given."""

import hashlib
from functools import partial
from typing import Any

import numpy as np

from .._common.quiet import quiet
from ._cell import Cell
from ._methods import Method, Sample, record


def simulate(
    cells: list[Cell], methods: dict[str, Method], rng: int, replicate: int
) -> list[list[dict[str, Any]]]:
    """Draw the data that `cells` share, fit every method, and return the rows of each cell."""
    key = f"{rng} {cells[0].mechanism} {replicate}"
    entropy = int.from_bytes(hashlib.sha256(key.encode()).digest(), "big")
    generator = np.random.Generator(np.random.PCG64(entropy))
    data = cells[0].scenario.draw(generator)
    seed = int(generator.integers(2**32))

    # Separation is the point of the study, so its warnings are no news. Ignoring them all also
    # keeps the results from depending on the filters of whichever process does the work.
    with quiet():
        # The paper gives one separation rate for each mechanism, that of all K covariates.
        everything = list(data.columns[1:])
        full = Sample(data, everything, seed)
        separation = full.separation()

        results = []
        for cell in cells:
            columns = list(cell.true_params.index[1:])
            sample = full if columns == everything else Sample(data, columns, seed)
            shared = {"scenario": cell.label, **cell.fields, "rng": rng, "replicate": replicate}
            true = {term: float(cell.true_params[term]) for term in cell.terms}
            rows = []
            for label, method in methods.items():
                fit = partial(sample.fit, method, cell.scenario.formula, cell.true_params)
                for row in record(fit, cell.terms):
                    row.update(shared, separation=separation, method=label, true=true[row["term"]])
                    rows.append(row)
            results.append(rows)
    return results
