"""Harmonize, link and validate yearly files into person-years."""
