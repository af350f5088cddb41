"""On disk, small numbers take narrow types. No result may wrap around or round because of it."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from eti_panel.engine import widths
from tests.support import assert_same, run_text

STUDY = """
[register]
files = "income_{year}.parquet"
id = "pid"
income = "income"
weight = "w"
duplicates = "sum"
summed = ["hours"]

[[link]]
files = "persons.parquet"
on = "pid"

[columns]
square = "size * size"
third = "income / 3"

[[tax]]
schedule = "schedule.csv"
by = "region"

[prices]
index = "prices.csv"

[panel]
span = 1
lags = [1]
where = "size + size > 200"
cell = "region"
leave_one_out = true
min_income = 15000
trim_percentile = 99
outcomes = ["third"]
changes = ["hours", "swing"]
income_effects = ["net"]
nonlabor_income = "hours"

[[iv]]
name = "iv"
instrument = "cell"
where = "size * 2 > 204"
controls = ["hours", ["size", "swing"], "square"]
absorb = ["region", "year"]
cluster = ["pid", "year"]
weight = "income"

[[iv]]
name = "truncated"
instrument = "lag1"
controls = ["size"]
truncation = "mills"

[[bunching]]
name = "bunching"
kink = 40000.1
rates = [0.2, 0.4]
width = 1000.1
range = [-15, 15]
window = [-1, 1]
where = "size * size > 10000"
anatomy = ["swing"]
draws = 20
"""


@pytest.mark.parametrize(
    ("values", "stored"),
    [
        ([-128, 127], pl.Int8),
        ([128], pl.Int16),
        ([-(2**15) - 1, None], pl.Int32),
        ([2**31], pl.Int64),
        ([2.0**24, -0.5, None], pl.Float32),
        ([1.0] * 99 + [2.0**24 + 1], pl.Float64),
        ([1.0] * 99 + [1e300], pl.Float64),
        ([1.0] * 99 + [0.1, None], pl.Float64),
    ],
)
def test_a_narrow_column_is_exact(values, stored):
    narrow = widths.narrowed(pl.Series(values))
    assert narrow.dtype == stored
    assert widths.widened(narrow).equals(pl.Series(values), check_dtypes=True)


def test_a_study_gives_the_results_of_wide_columns(tmp_path, study, monkeypatch):
    rng, people = np.random.default_rng(0), 3000
    traits = {"pid": np.arange(people), "size": rng.integers(90, 128, people), "region": rng.integers(1, 4, people)}
    pl.DataFrame(traits).write_parquet(tmp_path / "persons.parquet")
    level = rng.normal(10.5, 0.5, people)
    for year in range(2000, 2005):
        rows = pl.DataFrame(
            {
                "pid": traits["pid"],
                "income": np.exp(level + rng.normal(0, 0.1, people)).round(),
                "w": rng.integers(1, 4097, people),
                "hours": rng.integers(64, 128, people),
                "swing": rng.choice([-127, 127], people),
            }
        )
        pl.concat([rows, rows.head(300)]).write_parquet(tmp_path / f"income_{year}.parquet")
    found = run_text(tmp_path, STUDY, 200_000)
    assert all(own["se"] for own in found["estimates"])
    stored = pl.read_ipc(next((tmp_path / "out/microdata/.cache/register").glob("*.arrow"))).schema
    assert (stored["size"], stored["income"]) == (pl.Int8, pl.Float32)

    monkeypatch.setattr(widths, "_INTEGERS", {})
    monkeypatch.setattr(widths, "_single", lambda _: None)
    assert_same(found, run_text(tmp_path, STUDY, 200_000, "wide"))
    assert_frame_equal(
        *(pl.read_parquet(tmp_path / out / "microdata/panel") for out in ("out", "wide")), rel_tol=1e-13, abs_tol=1e-15
    )
