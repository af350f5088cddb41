"""The Danish-style law, with spouses and three margins, beside a plain schedule on the same million people.

python -m benchmarks.tax_law [--persons N]
"""

import argparse

from benchmarks.job import cold_run
from benchmarks.measure import DATA, median
from replication.countries import EXAMPLES, write

PLAIN = """
[register]
files = "income_{year}.parquet"
id = "pid"
income = "labor"

[[link]]
files = "persons.parquet"
on = ["pid"]

[columns]
age = "year - birth_year"

[[tax]]
schedule = "state.csv"

[[tax]]
schedule = "municipal.csv"
by = ["municipality"]

[prices]
index = "prices.csv"

[panel]
lags = [2]
"""
MODEL = """
[[iv]]
name = "lagged"
instrument = "lag2"
income_control_lag = 2
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--persons", type=int, default=1_000_000)
    folder = DATA / f"danish-{(persons := parser.parse_args().persons)}"
    if not folder.exists():
        write("danish_style", folder, persons)
    law = (EXAMPLES / "danish_style" / "study.toml").read_text(encoding="utf-8").partition("# The analyses")[0]
    margins = law[law.index("[margins]") : law.index("[prices]")]
    studies = {"plain schedules": PLAIN, "the law, spouses linked": law.replace(margins, ""), "with its margins": law}
    costs: dict[str, list] = {name: [] for name in studies}
    for _ in range(3):
        for name, text in studies.items():
            (folder / "job.toml").write_text(text + MODEL, encoding="utf-8")
            costs[name].append(cold_run(folder / "job.toml", DATA / "tax-law"))
    for name, runs in costs.items():
        print(f"{name}: {median(runs)}; {median(runs).seconds / median(costs['plain schedules']).seconds:.2f} times")


if __name__ == "__main__":
    main()
