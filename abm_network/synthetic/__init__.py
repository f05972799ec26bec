"""Invented schools, whose true parameters are known."""
