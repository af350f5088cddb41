"""The benchmark job: its data and its study file."""

import shutil
from pathlib import Path

from benchmarks.measure import DATA, Cost, eti_panel

STUDY = """
[register]
files = "income_{year}.parquet"
id = "pid"
income = "income"

[[link]]
files = "persons.parquet"
on = ["pid"]

[columns]
cohort = "floor(birth_year / 10) * 3 + education"

[[tax]]
schedule = "national.csv"

[[tax]]
schedule = "regional.csv"
by = ["region"]

[prices]
index = "prices.csv"

[panel]
min_income = 1000
cell = ["cohort", "region"]

[[iv]]
name = "cell"
instrument = "cell"
income_control = "spline"
controls = ["married"]
absorb = ["cohort", "region", "year"]
cluster = ["region", "year"]
weight = "income"
weight_cap = 1000000

[[bunching]]
name = "top"
bracket = -1
width = 200
range = [-40, 40]
"""


def register(persons: int, text_ids: bool = False) -> Path:
    """The folder of a simulated register over ten years, made on first use, with the job's study as `job.toml`."""
    folder = DATA / f"job-{persons}{'-text' if text_ids else ''}"
    if not (folder / "job.toml").exists():
        flags = ["--text-ids"] if text_ids else []
        eti_panel("simulate", "--persons", persons, "--years", 10, "--seed", 1, "--out", folder, *flags)
    (folder / "job.toml").write_text(STUDY, encoding="utf-8")
    return folder


def cold_run(study: Path, out: Path, *flags: str) -> Cost:
    shutil.rmtree(out, ignore_errors=True)
    return eti_panel("run", study, "--out", out, *flags)
