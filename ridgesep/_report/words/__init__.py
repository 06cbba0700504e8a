"""Numbers, names and recorded notes as text."""
