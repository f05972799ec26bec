"""The unseen order of link changes between two waves: its likelihood, and its sampler."""
