"""Choosing next period's groups: the rules, the search, and the plan's own score."""
