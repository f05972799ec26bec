"""`path`: the exact posterior from two waves or more."""
