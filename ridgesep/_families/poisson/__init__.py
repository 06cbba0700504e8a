"""Poisson regression: events in person-time."""
