"""Simulation studies of estimators for separated data."""

from ._custom import CustomScenario
from ._scenario import Scenario, paper_scenarios

__all__ = [
    "CustomScenario",
    "Scenario",
    "paper_scenarios",
]
