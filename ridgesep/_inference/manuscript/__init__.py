"""The numbers of a manuscript table: its rows, its counts and its crude models."""
