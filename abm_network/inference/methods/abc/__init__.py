"""Approximate Bayesian computation, which needs only to simulate a game."""
