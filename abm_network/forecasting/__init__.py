"""Forecasts for a roster, and backtests against what happened."""
