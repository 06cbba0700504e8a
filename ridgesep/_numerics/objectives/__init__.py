"""What is maximized: likelihoods, and the penalties that go on any of them."""
