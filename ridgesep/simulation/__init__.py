"""Simulation studies of estimators for separated data.

`run` fits methods to data simulated from the paper's scenarios or from your own, and `summarize`
measures how they did. ``python -m ridgesep.simulation`` does both from the command line.
"""

from ._custom import CustomScenario
from ._plot import plot_nested_loop
from ._run import run
from ._scenario import Scenario, paper_scenarios
from ._store import load
from ._summary import summarize

__all__ = [
    "CustomScenario",
    "Scenario",
    "load",
    "paper_scenarios",
    "plot_nested_loop",
    "run",
    "summarize",
]
