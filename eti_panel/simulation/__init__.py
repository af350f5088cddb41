"""Simulated registers and Monte Carlo studies."""
