"""`reference`: from one survey, with the dynamics borrowed from schools that had several."""
