"""The long-run law, proportional to exp Q: sampling from it, and estimating by it."""
