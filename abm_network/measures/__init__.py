"""Segregation, homophily, welfare and peer effects."""
