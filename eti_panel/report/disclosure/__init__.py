"""Disclosure control. `control.control` is the one way from a run's findings to its release."""
