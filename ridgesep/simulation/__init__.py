"""Simulation studies of estimators for separated data."""

from ._scenario import Scenario, paper_scenarios

__all__ = ["Scenario", "paper_scenarios"]
