"""From checked rows to what the solver takes: a problem, and the shape of its penalty."""
