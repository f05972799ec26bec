"""Turning the methods of a user's agents and matcher into code that numba compiles."""
