"""The statsmodels subclasses, their results, and the functions that combine them."""
