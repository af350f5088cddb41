"""Disclosure control, tables, figures and the HTML report."""
