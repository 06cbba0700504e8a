"""The model's variables: their names, levels and labels, and subjects at chosen values."""
