"""Preferences or meetings? How much of the likeness between friends comes from each."""
