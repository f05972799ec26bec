"""Boucher's (2012) game: undirected links, limited places, and a taste for the near."""
