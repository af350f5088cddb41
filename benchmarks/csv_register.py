"""The main job on ten million rows of CSV beside the same rows in Parquet, with integer and with text ids."""

import argparse
import math
import shutil
from pathlib import Path

import polars as pl

import eti_panel as eti
from benchmarks.measure import DATA, Cost, eti_panel, median

MODEL = """
[[iv]]
name = "burns_ziliak"
instrument = "cell"
absorb = ["cohort", "region", "year"]
cluster = ["region", "year"]
weight = "income"

[[bunching]]
name = "top_kink"
bracket = -1
width = 200
range = [-40, 40]
"""
IDS = {
    "integer": pl.col("pid"),
    "letters": "P" + pl.col("pid").cast(pl.String).str.zfill(10),
    "zeros": pl.col("pid").cast(pl.String).str.zfill(12),
}
CASES = [("parquet", "integer"), ("csv", "integer"), ("csv", "letters"), ("csv", "zeros"), ("parquet", "letters")]


def make_case(source: Path, form: str, ids: str) -> Path:
    folder = source.parent / f"{form}-{ids}"
    if not (folder / "study.toml").exists():
        shutil.copytree(source, folder, ignore=shutil.ignore_patterns("*.parquet", "*.toml"), dirs_exist_ok=True)
        for file in source.glob("*.parquet"):
            rows = pl.read_parquet(file).with_columns(pid=IDS[ids])
            getattr(rows, f"write_{form}")(folder / f"{file.stem}.{form}")
        tables = (source / "study.toml").read_text(encoding="utf-8").split("[[iv]]")[0]
        (folder / "study.toml").write_text(tables.replace(".parquet", f".{form}") + MODEL, encoding="utf-8")
    return folder


def cold_run(folder: Path) -> Cost:
    shutil.rmtree(folder / "out", ignore_errors=True)
    return eti_panel("run", folder / "study.toml", "--out", folder / "out")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--persons", type=int, default=1_200_000)
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    source = DATA / f"csv-register-{arguments.persons}" / "source"
    if not source.exists():
        eti.simulate(source, persons=arguments.persons, years=10, seed=1)
    rows = pl.scan_parquet(source / "income_*.parquet").select(pl.len()).collect().item()
    print(f"{rows:,} rows. Target for CSV: under 1.5 GB and at most twice the Parquet time.")
    costs: dict[tuple[str, str], Cost] = {}
    expected: list[float] = []
    for case in CASES:
        folder = make_case(source, *case)
        cost = costs[case] = median([cold_run(folder) for _ in range(arguments.runs)])
        # Bootstrap draws follow the ids, so a standard error may differ where the estimate may not.
        found = [estimate.elasticity for estimate in eti.read_results(folder / "out").estimates]
        expected = expected or found
        if not all(map(math.isclose, found, expected)):
            raise SystemExit(f"{case} gave other estimates:\n{cost.output}")
        print(f"{case[0]:8} {case[1]:8} ids: {cost}; {cost.seconds / costs[CASES[0]].seconds:.2f} times the first")
        shutil.rmtree(folder / "out")


if __name__ == "__main__":
    main()
