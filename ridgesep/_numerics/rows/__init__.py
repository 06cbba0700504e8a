"""The rows of a model, with equal ones merged, and fast weighted sums over them."""
