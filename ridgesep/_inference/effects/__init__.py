"""Effects by variable: ratios, standardized means and their differences, and marginal effects."""
