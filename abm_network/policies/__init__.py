"""Interventions: what a policy is, and those that are built in."""
