"""The benchmark job: its data and its study file."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl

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
by = ["year"]
"""


def register(persons: int, text_ids: bool = False) -> Path:
    """The folder of a simulated register over ten years, made on first use, with the job's study as `job.toml`."""
    folder = DATA / f"register-{persons}{'-text' if text_ids else ''}"
    if not (folder / "job.toml").exists():
        eti_panel("simulate", "--persons", persons, "--years", 10, "--seed", 1, "--out", folder)
        _as_delivered(folder, text_ids)
    (folder / "job.toml").write_text(STUDY, encoding="utf-8")
    return folder


def _as_delivered(folder: Path, text_ids: bool) -> None:
    """Real files are in no order, and have sparse ten-digit ids and amounts with cents."""
    rng = np.random.default_rng(1)
    largest = pl.read_parquet(folder / "persons.parquet", columns=["pid"])["pid"].max()
    ids = pl.Series("pid", 10**9 + rng.choice(9 * 10**9, largest + 1, replace=False))
    ids = "P" + ids.cast(pl.String) if text_ids else ids
    for path in sorted(folder.glob("*.parquet")):
        rows = pl.read_parquet(path).sample(fraction=1, shuffle=True, seed=int(rng.integers(2**32)))
        rows = rows.with_columns(pid=ids.gather(rows["pid"]))
        if "income" in rows:
            rows = rows.with_columns((rows["income"] - rng.random(rows.height)).round(2))
        rows.write_parquet(path)


def cold_run(study: Path, out: Path, *flags: str) -> Cost:
    shutil.rmtree(out, ignore_errors=True)
    return eti_panel("run", study, "--out", out, *flags)


def bytes_in(folder: Path) -> int:
    """A file with two names counts once."""
    files = (path.stat() for path in folder.rglob("*") if path.is_file())
    return sum({status.st_ino: status.st_size for status in files}.values())
