"""One folder for each kind of analysis. Its `options.py` is its study table, and `analysis.py` has `estimate`."""

KINDS = (
    "iv",
    "reform",
    "describe",
    "bunching",
    "indirect",
    "budget_set",
    "labor_supply",
)
"""In the order in which they run. A kind may use the findings of those before it."""
