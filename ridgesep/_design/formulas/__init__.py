"""A formula to a design matrix."""
