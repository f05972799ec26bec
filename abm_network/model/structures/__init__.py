"""Structures: ready-made models, with their terms, priors, estimator and steps."""
