"""Array-only numerics: likelihoods, the Newton solver, the profile search and separation."""
