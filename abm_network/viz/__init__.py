"""Plots, the report, the step-through viewer and the live app."""
