"""A user's frame to clean columns, an outcome and a ``Study``."""
