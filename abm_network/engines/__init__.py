"""How a game is played: on Mesa, compiled, or by its exact law."""
