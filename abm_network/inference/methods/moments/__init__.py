"""`moments`: the parameters at which simulated statistics equal the observed ones."""
