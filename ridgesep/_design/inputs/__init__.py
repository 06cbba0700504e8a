"""The checked rows of a model, the ``Family`` that reads their outcome, and new rows for a fitted
model.
"""
