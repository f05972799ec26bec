"""The meeting game on Mesa and compiled, and Boucher's game."""
