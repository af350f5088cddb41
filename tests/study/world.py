"""A clean register with a tax and prices, for a test to spoil."""

import numpy as np
import polars as pl
import pyreadstat

import eti_panel as eti
from eti_panel.engine.workers import Workers
from eti_panel.methods.dispatch import estimate
from eti_panel.study.load import load_study
from eti_panel.study.steps import prepare
from tests.support import in_memory

YEARS = range(2001, 2006)
REGIONS = ("North", "South", "West")
TAX = '[[tax]]\nschedule = "tax.csv"\nby = "region"\n'


def people(persons=600, seed=0):
    rng = np.random.default_rng(seed)
    traits = {"region": rng.choice(REGIONS, persons), "sex": rng.integers(1, 3, persons), "w": np.ones(persons)}
    level = rng.normal(10.5, 0.6, persons)
    years = [
        pl.DataFrame({"pid": np.arange(1, persons + 1), "year": year, **traits}).with_columns(
            pl.col("year").cast(pl.Int64), income=np.exp(level + rng.normal(0, 0.1, persons)).round()
        )
        for year in YEARS
    ]
    return pl.concat(years)


def schedule(regions=REGIONS, lowers=(0, 20_000, 60_000)):
    rng = np.random.default_rng(1)
    rows = [
        (year, region, float(lower), 0.1 + 0.15 * bracket + rng.integers(0, 10) / 100)
        for year in YEARS
        for region in regions
        for bracket, lower in enumerate(lowers)
    ]
    return pl.DataFrame(rows, ["year", "region", "lower", "rate"], orient="row")


def study(folder, rows=None, more=TAX, keys="", income="income", tax=None, files="r.parquet"):
    if rows is not None:
        rows.write_parquet(folder / files)
    (schedule() if tax is None else tax).write_csv(folder / "tax.csv")
    (folder / "study.toml").write_text(
        f'[register]\nfiles = "{files}"\nid = "pid"\nincome = "{income}"\n{keys}\n{more}'
    )
    return folder / "study.toml"


def labelled(path, rows, variables=None, **values):
    write = pyreadstat.write_dta if path.suffix == ".dta" else pyreadstat.write_sav
    write(rows.cast({pl.Int64: pl.Int32}), path, column_labels=variables, variable_value_labels=values)


def warnings(*given, **keys):
    found = eti.validate(study(*given, **keys), threads=1)
    assert found.ok, str(found)
    return found.warnings


def findings(path):
    parsed = load_study(path)
    return estimate(parsed.analyses, prepare(parsed, Workers(), in_memory))
