"""Budget-set regression at degree 4 with five folds, as whole processes, on 80,000 and on 8 million rows."""

import shutil

import polars as pl

from benchmarks.measure import DATA, eti_panel, median
from replication.budget_economy import Economy

ROWS = 80_000
TIMES = 100
STUDY = """
[register]
files = "register/*.parquet"
id = "pid"
income = "income"

[[tax]]
schedule = "schedule.csv"
by = ["region"]

[[budget_set]]
name = "nonparametric"
nonlabor_income = "other_income"
degree = 4
folds = 5
growth = 0.014
"""


def prepare(pieces):
    economy, folder = Economy(), DATA / f"budget_set_{pieces * ROWS}"
    if not (folder / "study.toml").exists():
        (folder / "register").mkdir(parents=True, exist_ok=True)
        for piece in range(pieces):
            frame = economy.draw(ROWS, piece).with_columns(pl.col("pid") + piece * ROWS)
            frame.write_parquet(folder / "register" / f"{piece}.parquet")
        economy.schedule().write_csv(folder / "schedule.csv")
        (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    return folder


def cold_run(folder):
    shutil.rmtree(folder / "out", ignore_errors=True)
    return eti_panel("run", folder / "study.toml", "--out", folder / "out")


def main():
    small = median([cold_run(prepare(1)) for _ in range(3)])
    print(f"{ROWS:,} rows: {small} (target: at most 5 s)")
    large = cold_run(prepare(TIMES))
    ratio = large.seconds / small.seconds
    print(f"{TIMES * ROWS:,} rows: {large}, {ratio:.1f} times as long (target: at most {TIMES} times, under 2 GB)")


if __name__ == "__main__":
    main()
