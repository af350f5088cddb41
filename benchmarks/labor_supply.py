"""The job-choice model on 5,000 people, or as many as the argument says: `python -m benchmarks.labor_supply`."""

import json
import shutil
import sys

import numpy as np

from benchmarks.measure import DATA, eti_panel
from replication import job_choice_world as world

STUDY = """
[register]
files = "register.parquet"
id = "pid"
income = "income"

[[tax]]
schedule = "schedule.csv"

[prices]
index = "prices.csv"

[[labor_supply]]
name = "jobs"
wage_terms = ["education", "age"]
selection_terms = ["children", "other_income"]
"""
RUNS = {
    "Fit, standard errors and wage elasticities": {"bootstrap": 0},
    "With 30 bootstrap replications": {},
    "With a reform and its ETI too": {"reform_year": 2007},
}


def main(persons: int = 5_000) -> None:
    folder, rng = DATA / f"labor-supply-{persons}", np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)
    world.register(world.population(persons, rng), rng).write_parquet(folder / "register.parquet")
    world.schedule().write_csv(folder / "schedule.csv")
    world.price_index().write_csv(folder / "prices.csv")
    print(f"{persons:,} people, 11 alternatives, 30 draws; whole runs. Target for a fit of 5,000: at most 10 s.")
    for label, keys in RUNS.items():
        lines = [f"{key} = {json.dumps(value)}\n" for key, value in (world.KEYS | keys).items()]
        (folder / "study.toml").write_text(STUDY + "".join(lines), encoding="utf-8")
        shutil.rmtree(folder / "out", ignore_errors=True)
        cost = eti_panel("run", folder / "study.toml", "--out", folder / "out")
        (estimate,) = json.loads((folder / "out/release/results.json").read_text(encoding="utf-8"))["estimates"]
        if not estimate["converged"]:
            sys.exit("The fit did not converge.")
        print(f"{label}: {cost}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
