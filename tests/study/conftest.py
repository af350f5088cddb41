import numpy as np
import polars as pl
import pytest

STUDY = """
[register]
files = "income_{year}.csv"
id = "pid"
income = "income"

[[link]]
files = "persons.csv"
on = "pid"

[columns]
age = "year - born"

[[tax]]
schedule = "schedule.csv"
by = "region"

[prices]
index = "prices.csv"

[panel]
span = 1
where = "age > 25"
cell = "region"

[[iv]]
name = "gs"
income_control = "log"
"""
YEARS = range(2000, 2005)


@pytest.fixture
def study(tmp_path):
    """The text of a small study whose files lie in `tmp_path`."""
    rng = np.random.default_rng(0)
    people = pl.DataFrame(
        {"pid": range(1000, 1400), "born": rng.integers(1950, 1980, 400), "region": rng.integers(1, 4, 400)}
    )
    people.write_csv(tmp_path / "persons.csv")
    level = rng.normal(10.5, 0.5, 400)
    for year in YEARS:
        incomes = np.exp(level + rng.normal(0, 0.1, 400)).round()
        people.select("pid", income=pl.Series(incomes)).write_csv(tmp_path / f"income_{year}.csv")
    brackets = [(y, r, lower, rng.integers(20, 50) / 100) for y in YEARS for r in (1, 2, 3) for lower in (0, 40_000)]
    pl.DataFrame(brackets, ["year", "region", "lower", "rate"], orient="row").write_csv(tmp_path / "schedule.csv")
    pl.DataFrame({"year": YEARS, "index": range(100, 110, 2)}).write_csv(tmp_path / "prices.csv")
    (tmp_path / "study.toml").write_text(STUDY)
    return STUDY


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """Drawing takes most of a small run's time, and has its own tests."""
    monkeypatch.setattr("eti_panel.report.release.write_figures", lambda *_: (None, {}))
