"""The figures. matplotlib is imported on first use."""
