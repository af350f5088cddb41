"""`[[iv]]`: two-stage least squares on the panel."""
