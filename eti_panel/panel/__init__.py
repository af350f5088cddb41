"""Pairs of years, instruments, splines and sample rules."""
