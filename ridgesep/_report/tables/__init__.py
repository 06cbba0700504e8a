"""What goes on each kind of ``Sheet``."""
