"""Estimators, and the one Posterior type that they all return."""
