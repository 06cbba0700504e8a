"""Newton's method, its restarts, and the check that a maximum exists."""
