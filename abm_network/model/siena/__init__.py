"""RSiena's effects by their short names, and its rules for covariates and gaps."""
