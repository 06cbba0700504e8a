"""Logistic regression with a normal random intercept for each cluster."""
