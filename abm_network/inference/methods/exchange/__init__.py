"""`exchange`: the posterior of the preferences from one wave."""
