"""The checked rows of a model, and new rows for it."""
