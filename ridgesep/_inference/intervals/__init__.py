"""Confidence limits and tests of coefficients, and of linear combinations of them."""
