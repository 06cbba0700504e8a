"""The one search for limits and p-values, along the signed root."""
