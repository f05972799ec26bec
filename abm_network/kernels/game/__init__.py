"""The meeting game, round by round."""
