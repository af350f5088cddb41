"""`[[labor_supply]]`: fit the job-choice model, simulate a reform, and set the result beside a panel estimate."""
