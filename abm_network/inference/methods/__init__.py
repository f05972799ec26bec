"""One module or folder for each estimator."""
