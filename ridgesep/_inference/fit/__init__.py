"""A method applied to a design gives an ``Estimate``, with the notes that are true of it."""
