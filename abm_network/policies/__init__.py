"""Interventions, and simulating them over parameter draws."""
