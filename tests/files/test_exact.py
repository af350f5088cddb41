import numpy as np
import polars as pl
import pytest

from eti_panel.files import read as reading
from eti_panel.options.base import Source
from eti_panel.options.reader import ReaderOptions
from tests.files.sas import write_sas
from tests.files.support import read
from tests.files.writers import WRITERS
from tests.support import outside, run_text


@pytest.mark.parametrize("deleted", [(), (0,), (3, 6, 7, 19), tuple(range(7, 14))])
@pytest.mark.parametrize("batch", [1, 5, 100])
def test_rows_that_sas_flagged_as_deleted_are_not_read(tmp_path, monkeypatch, deleted, batch):
    monkeypatch.setattr(reading, "_BATCH_ROWS", batch)
    columns = {"pid": range(20), "born": range(3653, 3673), "clock": range(20)}
    path = write_sas(tmp_path / "t.sas7bdat", columns, {"born": "DATE", "clock": "TIME"}, deleted)
    found = read(path, {"born": "any", "pid": "id", "clock": "any"})
    kept = [row for row in range(20) if row not in deleted]
    assert (
        found["pid"].to_list() == found["born"].cast(pl.Int64).to_list() == found["clock"].dt.second().to_list() == kept
    )


def test_a_deleted_row_in_a_file_that_sas_wrote():
    found = read(outside("data/formats/made_deleted_row.sas7bdat"), {"mychar": "any", "dtime": "any"})
    assert found["mychar"].to_list() == ["a", "c", "d", "e"]
    assert str(found["dtime"][0]) == "2018-05-06 10:10:10"


@pytest.mark.parametrize("kind", ["number", "scale", "any"])
def test_single_precision_amounts_keep_their_cents(kind):
    cents = np.random.default_rng(0).integers(1_000, 2**17 * 100, 50_000) * np.resize([1, -1], 50_000)
    typed = [*(float(f"{amount / 100:.2f}") for amount in cents), 250_000.1, 16_777_216.0, 123_456_792.0, None]
    assert read(pl.DataFrame({"x": typed}, {"x": pl.Float32}), {"x": kind})["x"].to_list() == typed


def test_a_single_precision_number_that_was_not_typed_stays_as_it_is():
    stored = pl.Series("x", [100 / 3, 1e-7], pl.Float32)
    assert read(stored.to_frame(), {"x": "number"})["x"].to_list() == stored.to_list()


@pytest.mark.parametrize(("spike", "warned"), [(250_000.15, True), (250_000.0, False), (50_000.15, False)])
def test_a_spike_whose_cents_are_lost_gets_a_warning(spike, warned):
    incomes = np.append(np.random.default_rng(0).lognormal(12.5, 0.5, 50_000).round(2), np.full(200, spike))
    source, warnings = Source(frame=pl.DataFrame({"x": incomes.astype(np.float32)})), []
    reading.read_table(source, ReaderOptions(), {"x": "number"}, {}, warnings)
    assert ["loses cents" in text for text in warnings] == [True] * warned


@pytest.mark.parametrize("kink", [8580.15, 8580.35])
def test_a_mass_point_in_single_precision_stays_in_its_bin(tmp_path, kink):
    incomes = np.append(np.random.default_rng(0).uniform(6_000, 11_000, 5_000).round(2), np.full(300, kink))
    # One of the two is stored above the kink, and the other below it.
    bins = "right" if float(np.float32(kink)) > kink else "left"
    study = f"""
        register = {{ files = "t.parquet", id = "pid", income = "income" }}
        [[bunching]]
        name = "kink"
        kink = {kink}
        rates = [0.3, 0.5]
        width = 100
        range = [-20, 20]
        window = [0, 0]
        degree = 1
        draws = 0
        bins = "{bins}"
    """
    found = []
    for dtype in (pl.Float64, pl.Float32):
        rows = pl.DataFrame({"pid": range(len(incomes)), "year": 2005, "income": pl.Series(incomes).cast(dtype)})
        WRITERS["parquet"](rows, tmp_path / "t.parquet")
        found.append(run_text(tmp_path, study, out=str(dtype))["estimates"][0]["elasticity"])
    assert found[0] == found[1] > 0.05
