"""Checked rows to numerical problems and penalties."""
