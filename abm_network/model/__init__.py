"""What a model is: the game, its agents, matcher, utility, terms and features."""
