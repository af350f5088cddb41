"""`[[budget_set]]`: regression of taxable income on the whole budget set."""
