"""Simulating a model under policies, each paired with the base case."""
