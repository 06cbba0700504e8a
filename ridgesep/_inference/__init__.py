"""A finished estimate in, numbers out: limits, tests, contrasts, predictions and effects."""
