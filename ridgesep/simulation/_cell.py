"""What the runner needs to know of a scenario of either kind, worked out once for a run."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ._custom import CustomScenario
from ._scenario import Scenario

AnyScenario = Scenario | CustomScenario


@dataclass(frozen=True)
class Cell:
    """A scenario in a run.

    Cells with the same `mechanism` share their data. The seeds are derived from that text, so
    changing its form changes every simulated number and strands every unfinished file.
    """

    scenario: AnyScenario
    label: str
    fields: dict[str, Any]
    mechanism: str
    true_params: pd.Series
    terms: tuple[str, ...]
    settings: dict[str, Any]


def make_cells(
    scenarios: AnyScenario | Iterable[AnyScenario], terms: Iterable[str] | None
) -> list[Cell]:
    """Check the scenarios and the terms to record, and describe each scenario."""
    listed = list(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
    if not listed:
        raise ValueError("scenarios is empty; give at least one, or paper_scenarios().")
    cells = [_cell(scenario) for scenario in listed]
    seen = set()
    for cell in cells:
        if cell.label in seen:
            raise ValueError(
                f"The scenario {cell.label!r} is listed twice; list it once, or give each "
                "CustomScenario its own name."
            )
        seen.add(cell.label)
    if terms is None:
        return cells
    wanted = (terms,) if isinstance(terms, str) else tuple(dict.fromkeys(terms))
    for cell in cells:
        known = list(cell.true_params.index)
        if not wanted or not set(wanted) <= set(known):
            raise ValueError(
                f"terms must be some of {known} in the scenario {cell.label!r}; got {list(wanted)}."
            )
    return [replace(cell, terms=wanted) for cell in cells]


def _cell(scenario: object) -> Cell:
    if isinstance(scenario, Scenario):
        mechanism = f"K={scenario.K} N={scenario.N} beta1={scenario.beta1!r}"
        return Cell(
            scenario=scenario,
            label=f"{mechanism} noise={scenario.noise}",
            fields=dict(vars(scenario)),
            mechanism=mechanism,
            true_params=scenario.true_params,
            terms=("x1", "x2"),
            settings={},
        )
    if isinstance(scenario, CustomScenario):
        truth = scenario.true_params
        covariates = hashlib.sha256(scenario._x.astype("<f8").tobytes()).hexdigest()[:16]
        settings = {
            "N": scenario.N,
            "resampled rows": scenario._resampled,
            "covariates": covariates,
            "true_params": [[term, float(value)] for term, value in truth.items()],
        }
        return Cell(
            scenario=scenario,
            label=scenario.name,
            fields={"K": len(truth) - 1, "N": scenario.N, "beta1": None, "noise": None},
            mechanism=" ".join(str(value) for value in settings.values()),
            true_params=truth,
            terms=tuple(truth.index[1:]),
            settings=settings,
        )
    raise ValueError(f"A scenario must be a Scenario or a CustomScenario; got {scenario!r}.")
