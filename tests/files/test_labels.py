import pandas as pd
import polars as pl
import pyreadstat
import pytest

from eti_panel.files.locate import InputFile
from eti_panel.files.read import Labels, Reader
from eti_panel.options.reader import ReaderOptions
from tests.files.sas import write_catalog, write_sas
from tests.files.support import saved

PEOPLE = pl.DataFrame({"PID": [1, 2], "koen": [1, 2], "land": ["DK", "SE"]})


def labels(path, **keys):
    return Reader(InputFile(path.name, path), ReaderOptions.parse(keys)).labels()


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_labels_come_under_the_new_name(tmp_path, version):
    keys = {"variable_labels": {"koen": "Køn"}, "value_labels": {"koen": {1: "Mænd", 2: "Kvinder"}}}
    pd.DataFrame(PEOPLE.to_dict(as_series=False)).to_stata(tmp_path / "t.dta", version=version, **keys)
    assert labels(tmp_path / "t.dta", rename={"KOEN": "sex"}) == {"sex": Labels("Køn", {1: "Mænd", 2: "Kvinder"})}


def test_codes_that_are_read_as_missing_have_no_label(tmp_path):
    values = {"koen": {1: "Male", 2.5: "Other", 9: "Refused"}, "land": {"DK": "Denmark"}}
    pyreadstat.write_sav(PEOPLE, tmp_path / "t.sav", variable_value_labels=values, missing_ranges={"koen": [9]})
    found = labels(tmp_path / "t.sav")
    assert found == {"koen": Labels(None, {1: "Male", 2.5: "Other"}), "land": Labels(None, {"DK": "Denmark"})}
    assert list(map(type, found["koen"].values)) == [int, float]
    tagged = {"variable_value_labels": {"koen": {1: "Male", "a": "Refused"}}, "missing_user_values": {"koen": ["a"]}}
    pyreadstat.write_dta(pd.DataFrame({"koen": [1, "a"]}), tmp_path / "t.dta", **tagged)
    assert labels(tmp_path / "t.dta") == {"koen": Labels(None, {1: "Male"})}


def test_sas_variable_labels_need_no_catalog(tmp_path):
    pyreadstat.write_xport(PEOPLE, tmp_path / "t.xpt", column_labels={"PID": "Person"})
    saved(tmp_path, "macros", "sasmacr.sas7bcat")
    assert labels(tmp_path / "t.xpt") == {"PID": Labels("Person")}


def test_other_formats_have_none(tmp_path):
    assert labels(saved(tmp_path, "pid,income\n1,2\n")) == {}


def test_sas_value_labels_come_from_the_catalog_beside_the_file(tmp_path):
    path = write_sas(tmp_path / "t.sas7bdat", {"pid": [1, 2], "koen": [1, 2]}, {"koen": "SEXF"})
    assert labels(path) == {}
    write_catalog(tmp_path / "formats.sas7bcat", "SEXF", {1: "Male", 2: "Female"})
    assert labels(path) == {"koen": Labels(None, {1: "Male", 2: "Female"})}
    write_catalog(tmp_path / "T.sas7bcat", "SEXF", {1: "Man"})
    assert labels(path) == {"koen": Labels(None, {1: "Man"})}
