"""Merged rows with their counts, and fast sums over them."""
