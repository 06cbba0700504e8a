"""Conditional logistic regression: cases and controls in matched sets."""
