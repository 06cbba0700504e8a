"""Arrays in, arrays out: sums over rows, penalties, Newton's method, and the search for limits.

Nearly everything here works on many "problems" at once. A problem is one maximization: the fit at
one λ, in one resample, or with one coefficient held at one value. Small data need thousands of
these, and solving them side by side in NumPy is what makes the package fast. So the first axis of
an array usually runs over problems, and ``which`` says to which problem each row of ``beta``
belongs.
"""
