"""Tax schedules, calculators and the price index."""
