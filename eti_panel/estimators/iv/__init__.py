"""Two-stage least squares from a Gram matrix and cluster scores."""
