"""Check a study and its data, and list every problem."""
