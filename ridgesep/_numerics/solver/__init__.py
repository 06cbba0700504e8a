"""Newton's method, the search for the highest of several maxima, and the check that one exists."""
