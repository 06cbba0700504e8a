"""The ``Sheet``, and one writer for each format."""
