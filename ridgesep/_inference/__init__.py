"""Fits a method to a design, and derives from the fit its limits, tests, effects and validation."""
