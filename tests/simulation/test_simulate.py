import polars as pl
import pytest
from polars.testing import assert_frame_equal

import eti_panel as eti
from eti_panel.simulation import write
from eti_panel.study.load import load_study
from tests.support import SAMPLE, command


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_sample_data_are_what_their_command_makes(tmp_path):
    assert "simulate --persons 50000 --years 12 --seed 1 " in (SAMPLE / "README.md").read_text(encoding="utf-8")
    eti.simulate(tmp_path, persons=50_000, years=12, seed=1)
    for path in tmp_path.glob("[!.]*"):
        if path.suffix == ".parquet":
            assert_frame_equal(pl.read_parquet(path), pl.read_parquet(SAMPLE / path.name))
        else:
            assert path.read_text(encoding="utf-8") == (SAMPLE / path.name).read_text(encoding="utf-8")
    assert sum(path.stat().st_size for path in SAMPLE.iterdir()) < 5e6


def test_blocks_hold_different_people_and_csv_holds_the_same_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(write, "_BLOCK_ROWS", 300)
    eti.simulate(tmp_path / "a", persons=250, years=3, entry=0)
    eti.simulate(tmp_path / "b", persons=250, years=3, entry=0, format="csv", text_ids=True)
    for name in ("persons", "income_2010", "income_2012"):
        numbers, text = pl.read_parquet(tmp_path / f"a/{name}.parquet"), pl.read_csv(tmp_path / f"b/{name}.csv")
        assert_frame_equal(numbers, text.with_columns(pl.col("pid").str.strip_prefix("P").cast(pl.Int64)))
    first = pl.read_parquet(tmp_path / "a/income_2010.parquet")
    assert first["pid"].to_list() == list(range(1, 251))
    assert first["income"].n_unique() > 230


def test_the_seed_decides_the_people_but_not_the_law(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        eti.simulate(tmp_path / name, persons=50, years=2, seed=seed)
    a, b, c = (contents(tmp_path / name) for name in "abc")
    assert a == b
    assert a["regional.csv"] == c["regional.csv"]
    assert a["income_2010.parquet"] != c["income_2010.parquet"]


@pytest.mark.parametrize(("tax", "years"), [("sample", 1), ("sample", 5), ("DK", 1), ("SW", 12)])
def test_the_study_file_is_valid_for_any_length(tmp_path, tax, years):
    study = load_study(eti.simulate(tmp_path, persons=20, years=years, tax=tax))
    assert study.bunching
    assert bool(study.iv) == (years >= 5)


def test_own_layers_with_groups_and_a_notch(tmp_path):
    state = pl.DataFrame(
        {"year": [2000, 2001] * 2 + [2000], 'st"ate': ["a", "a", "b", "b", "gone"], "lower": 0, "rate": 0.1}
    )
    notch = pl.DataFrame({"year": [2000, 2001, 2002], "lower": 150_000, "rate": 0.0, "lump_sum": 5000})
    layers = [{"schedule": state, "by": 'st"ate'}, {"schedule": notch}]
    study = load_study(eti.simulate(tmp_path, persons=3000, tax=layers))
    assert study.tax[0].by == ('st"ate',)
    assert sorted(path.name for path in tmp_path.glob("income*")) == ["income_2000.parquet", "income_2001.parquet"]
    assert set(pl.read_parquet(tmp_path / "persons.parquet")['st"ate']) == {"a", "b"}
    income = pl.read_parquet(tmp_path / "income_2001.parquet")["income"]
    assert (income == 150_000).sum() > 100
    assert not income.is_between(150_000, 150_000 + 5000 / 0.9, closed="right").any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"persons": 0}, "persons"),
        ({"format": "xlsx"}, "'parquet' or 'csv'"),
        ({"tax": "dk"}, "one of sample, DK"),
        ({"tax": "DK", "years": 13}, "has 12 years"),
        ({"tax": {"calculator": "taxsim"}}, "needs a `schedule`"),
        ({"tax": pl.DataFrame({"year": [2000, 2002], "lower": 0, "rate": 0.1})}, "lacks 2001"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, keys, message):
    with pytest.raises(eti.StudyError, match=message):
        eti.simulate(tmp_path / "out", **keys)
    assert not (tmp_path / "out").exists()


def test_a_second_simulation_replaces_only_its_own_files(tmp_path):
    eti.simulate(tmp_path, persons=20, years=3)
    (tmp_path / "notes.txt").write_text("mine")
    eti.simulate(tmp_path, persons=20, years=2)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "income_2012.parquet").exists()


@pytest.mark.parametrize(
    ("simulated", "name", "message"),
    [
        (False, "notes.txt", "was not made by this command"),
        (True, "study.toml", "study.toml was changed"),
        (True, "income_2012.parquet", "income_2012.parquet was not made by this command"),
    ],
)
def test_nothing_of_the_users_is_overwritten(tmp_path, simulated, name, message):
    if simulated:
        eti.simulate(tmp_path, persons=20, years=2)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(eti.StudyError, match=message):
        eti.simulate(tmp_path, persons=20, years=3)
    assert contents(tmp_path) == before


def test_a_failure_halfway_keeps_the_earlier_files(tmp_path):
    eti.simulate(tmp_path, persons=20, years=2)
    before = contents(tmp_path)
    layer = {"schedule": pl.DataFrame({"year": [2000], "lower": 0, "rate": 0.6})}
    with pytest.raises(eti.DataError, match="100%"):
        eti.simulate(tmp_path, persons=20, tax=[layer, layer])
    assert contents(tmp_path) == before


def test_the_command_passes_its_flags_on(tmp_path):
    (tmp_path / "law.csv").write_text("year,state,lower,rate\n2000,7,0,0.5\n")
    flags = "--persons 500 --tax law.csv --by state --elasticity 1 --mean 5 --spread 0.01 --format csv --out made"
    done = command("simulate", *flags.split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert pl.read_csv(tmp_path / "made/income_2000.csv")["income"].mean() == pytest.approx(148.41 / 2, rel=0.005)


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(eti.StudyError, match="cannot be written"):
        eti.simulate(tmp_path / "file" / "out", persons=20, years=2)
