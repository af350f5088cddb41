import tomllib

import polars as pl
import pytest

import eti_panel as eti
from tests.files.support import refusal, saved
from tests.files.writers import WRITERS
from tests.support import SAMPLE, command


def drafted(folder, files):
    paths = [saved(folder, content, name) for name, content in files.items()]
    text = eti.init(paths, folder / "study.toml").read_text(encoding="utf-8")
    return tomllib.loads(text), text


def test_the_sample_gives_a_study_that_is_valid(tmp_path):
    done = command("init", SAMPLE / "*.parquet", *SAMPLE.glob("*.csv"), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    study = tomllib.loads((tmp_path / "study.toml").read_text(encoding="utf-8"))
    assert study["register"]["files"].endswith("sample_data/income_{year}.parquet")
    assert (study["register"]["id"], study["register"]["income"], study["link"][0]["on"]) == ("pid", "income", ["pid"])
    assert sorted(layer.get("by", []) for layer in study["tax"]) == [[], ["region"]]
    assert str(eti.validate(tmp_path / "study.toml")) == "No problems found."


def test_drift_and_doubts_are_noted_without_a_value(tmp_path):
    files = {
        "ind2001.csv": "PNR;PERINDKIALT;kom;x\n0777;999999999;1;1.777\n0778;999999999;1;2\n",
        "ind2002.csv": "pnr;perindkialt;x\n0777;777;1\n",
    }
    study, text = drafted(tmp_path, files)
    assert study["register"] == {"files": "ind{year}.csv", "id": "PNR", "income": "PERINDKIALT"}
    assert all(note in text for note in ("'kom' is absent from ind2002.csv", "runs of nines", "'x' is ambiguous"))
    assert "777" not in text


def test_a_wide_file(tmp_path):
    study, _ = drafted(tmp_path, {"survey_2020.csv": "caseid,kids2001,kids2002,earn_2001,earn_2002\n1,0,0,5,6\n"})
    assert study["register"]["wide"] == {"kids": "kids{year}", "earn": "earn_{year}"}
    assert study["register"]["income"] == "earn"
    assert eti.validate(tmp_path / "study.toml").ok


def test_a_two_column_key_and_unknown_names(tmp_path):
    rows = {"RINPERSOONS": "R", "RINPERSOON": ["01", "02"], "jaar": 2001, "n": [1, 2], 'a "b"': [30000.5, 40000]}
    WRITERS["parquet"](pl.DataFrame(rows), tmp_path / "t.parquet")
    path = eti.init(tmp_path / "t.parquet", tmp_path / "new" / "study.toml")
    register = tomllib.loads(path.read_text(encoding="utf-8"))["register"]
    assert register == {"files": "../t.parquet", "id": ["RINPERSOONS", "RINPERSOON"], "income": 'a "b"', "year": "jaar"}
    assert eti.validate(path).ok


def test_a_study_file_is_never_overwritten(tmp_path):
    with pytest.raises(eti.StudyError, match="exists already"):
        drafted(tmp_path, {"r.csv": "pid,year,income\n1,2001,1\n", "study.toml": "mine"})
    assert (tmp_path / "study.toml").read_text() == "mine"


@pytest.mark.parametrize(
    "rows",
    [
        "AB7731;51 234,50\nAB7732;950,00\n",
        "010180-7731;1980-01-01;M\n020280-1234;1980-02-02;K\n",
        "A7731;1980;2004\nA12;1981;2005\n",
        "e7731c0ffee0a9b1d2;M\n0b1d2aa93cfe4e5f6a;K\n",
    ],
)
def test_a_first_row_of_data_never_passes_for_names(tmp_path, rows):
    message = refusal(drafted, tmp_path, {"people.csv": rows})
    assert "no row of column names" in message
    assert "7731" not in message
