"""Bunching estimators. Counts have shape (samples, bins): the data and its bootstrap draws are fitted at once."""
