"""Reasons to doubt the data, the estimates, or the fit of the model."""
