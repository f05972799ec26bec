"""The Population: agents in groups, with their links at each wave."""
