"""`[[describe]]`: a table of summary statistics."""
