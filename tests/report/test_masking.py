"""What the release quotes from the study."""

import tomllib
from pathlib import Path

import polars as pl
import pytest

from eti_panel.report.disclosure.masking import Mask
from tests.support import run_text


def masked_where(where, more=""):
    text = f'[register]\nid = ["PID", "part no"]\n{more}\n[panel]\nwhere = """{where} """'
    return tomllib.loads(Mask(text).study())["panel"]["where"].strip()


@pytest.mark.parametrize(
    ("where", "shown"),
    [
        ("age between 25 and 62", "age between 25 and 62"),
        ("pid not in (7310051234, 8, 9)", "pid not in (?)"),
        ("Pid <> 'O''Brien-1' and x2 > 1", "Pid <> ? and x2 > ?"),
        ('"part no" <> $$A17$$', '"part no" <> ?'),
        ("status <> 'pid'", "status <> 'pid'"),
        ("age > 20 /* drops 7310051234 */", "age > 20"),
    ],
)
def test_values_go_from_a_condition_that_names_an_id(where, shown):
    assert masked_where(where) == shown


def test_a_column_derived_from_the_id_and_a_links_id_count_as_ids():
    assert masked_where("key <> '17'", "[columns]\nkey = 'pid::text'") == "key <> ?"
    link = "[[link]]\non = ['firm_id', 'state']"
    assert (masked_where("firm_id = 17", link), masked_where("state = 17", link)) == ("firm_id = ?", "state = 17")


def test_comments_and_absolute_folders_go_and_the_rest_stays():
    text = "# it's Kim's\n[register]\nfiles = ['D:\\kim\\a.dta', 'data/b#1.dta']  # \"17\"\n[[iv]]\nname = 'a # b'"
    assert Mask(text).study() == "[register]\nfiles = [\".../a.dta\", 'data/b#1.dta']\n[[iv]]\nname = 'a # b'"


@pytest.mark.parametrize("slash", ["/", "\\"])
def test_no_file_of_a_release_holds_an_id_or_a_path(tmp_path, slash):
    folder = tmp_path / "project_secret"
    folder.mkdir()
    ids = pl.int_range(7310051000, 7310052000, eager=True)
    for year in (2001, 2002):
        people = pl.DataFrame({"pid": ids, "income": 49_500 + ids * 37 % 1000, "size": 1})
        (people if year == 2001 else people.drop("size")).write_parquet(folder / f"income_{year}.parquet")
    pl.DataFrame({"pid": ids[:500], "age": 40}).write_parquet(folder / "persons.parquet")
    schedule = {"pid": ids.to_list() * 2, "year": [2001] * 1000 + [2002] * 1000, "lower": 0, "rate": 0.3}
    pl.DataFrame(schedule).write_csv(folder / "own.csv")
    study = f"""
        # 7310051001 is the minister
        [register]\nfiles = '{folder / "income_{year}.parquet"}'\nid = "pid"\nincome = "income"
        [[link]]\nfiles = '{folder / "persons.parquet"}'\non = "pid"
        [columns]\nodd = "pid = 7310051002 or size > 3"
        [[tax]]\nschedule = '{folder / "own.csv"}'\nby = "pid"
        [[bunching]]\nname = "top"\nwhere = "pid <> 7310051001"\nkink = 50000\nrates = [0.3, 0.4]\nwidth = 50
        range = [-9, 9]\nwindow = [0, 0]\ndegree = 1\ndraws = 0
    """
    results = run_text(tmp_path, study.replace("/", slash))
    assert results["estimates"][0]["sample"][1]["step"] == "where pid <> ?"
    assert len(results["warnings"]) == 2
    for path in (tmp_path / "out" / "release").rglob("*.*"):
        assert not [word for word in (b"731005", b"project_secret", b"minister") if word in path.read_bytes()], path


@pytest.mark.parametrize(
    ("written", "quoted"),
    [
        (r"'D:\kim\secret\a_{year}.dta'", "D:/kim/secret/a_2001.dta"),
        (r"'D:\kim\secret\a_{year}.dta'", r"d:\\Kim\\secret\\a_2001.dta"),
        (r"'D:/kim//secret/./a_*.dta'", r"D:\kim\secret\a_2001.dta"),
        (r'"D:\temp\new/a_2001.dta"', "D:/temp/new/a_2001.dta"),
        (r"'\\server\kim\a_{year}.dta'", "//server/kim/a_2001.dta"),
        (r"'\projects\kim\a_{year}.dta'", "/projects/kim/a_2001.dta"),
        (r"'~\kim\a_{year}.dta'", f"{Path.home()}/kim/a_2001.dta"),
    ],
)
def test_a_windows_folder_goes_however_a_message_spells_it(written, quoted):
    mask = Mask(f"[register]\nfiles = {written}\n[[table]]\nlabels = {{ x = '\\Delta \\log y' }}")
    assert mask(f"{quoted} lacks 'size'") == ".../a_2001.dta lacks 'size'"
    shown = tomllib.loads(mask.study())
    assert shown["register"]["files"].startswith(".../a_")
    assert shown["table"][0]["labels"]["x"] == r"\Delta \log y"
