"""Partitions by person, and the machinery that works on them."""
