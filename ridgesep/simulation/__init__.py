"""Simulation studies of estimators for separated data."""

from ._custom import CustomScenario
from ._run import run
from ._scenario import Scenario, paper_scenarios
from ._store import load
from ._summary import summarize

__all__ = [
    "CustomScenario",
    "Scenario",
    "load",
    "paper_scenarios",
    "run",
    "summarize",
]
