"""Logistic regression: events among trials, in independent rows."""
