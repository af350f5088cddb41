"""Faults in a study or its data end with exit status 2 and one message that names the cause."""

import pytest

from eti_panel import cli
from eti_panel.errors import StudyError
from tests.support import run_text


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("study.toml", "persons.csv", "people.csv", "people.csv"),
        ("study.toml", 'income = "income"', 'income = "incme"', "no column 'incme'. Did you mean 'income'?"),
        ("study.toml", "span =", "spann =", "unknown key 'spann'. Did you mean 'span'?"),
        ("study.toml", "[panel]", "[pannel]", "unknown key 'pannel'. Did you mean 'panel'?"),
        ("study.toml", "span = 1", "span = 0", "panel.span"),
        ("study.toml", "span = 1", "span = 9", "pairs of years 9 apart"),
        ("study.toml", '"log"', '"logs"', "iv 'gs'.income_control"),
        ("study.toml", "age > 25", "age >", "not a SQL expression"),
        ("study.toml", "[prices]", "[prices", "TOML"),
        ("study.toml", '[[iv]]\nname = "gs"', '[[iv]]\nname = "gs"\n[[iv]]\nname = "gs"', "the name 'gs'"),
        ("income_2002.csv", "\n1004,", "\n1003,", "duplicate"),
        ("schedule.csv", "\n2001,1,0,", "\n2001,1,-1,1.0\n2001,1,0,", "100%"),
        ("schedule.csv", "\n2004,", "\n1994,", "lacks the year 2004"),
        ("prices.csv", "2002,", "1992,", "lacks the year 2002"),
    ],
)
def test_refusal(tmp_path, study, monkeypatch, capsys, file, old, new, cause):
    text = (tmp_path / file).read_text()
    assert old in text
    (tmp_path / file).write_text(text.replace(old, new))
    message = refusal(tmp_path, monkeypatch, capsys)
    assert cause in message
    assert "1003" not in message


def test_an_instrument_without_variation(tmp_path, study, monkeypatch, capsys):
    rows = [f"{year},{region},0,0.3" for year in range(2000, 2005) for region in (1, 2, 3)]
    (tmp_path / "schedule.csv").write_text("\n".join(["year,region,lower,rate", *rows]))
    message = refusal(tmp_path, monkeypatch, capsys)
    assert "instrument" in message
    assert "varia" in message or "vary" in message


def refusal(folder, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["eti-panel", "run", str(folder / "study.toml"), "--out", str(folder / "out")])
    with pytest.raises(SystemExit, match="2"):
        cli.main()
    assert not (folder / "out" / "release").exists()
    return capsys.readouterr().err.replace(str(folder), "").split("Error: ", 1)[1]


@pytest.mark.parametrize("law", ["raise SystemExit(0)", "def tax(people):\n    raise SystemExit(0)"])
def test_a_calculator_that_exits_is_an_error(tmp_path, study, law):
    (tmp_path / "law.py").write_text(law)
    with pytest.raises(StudyError, match="SystemExit"):
        run_text(tmp_path, study.replace('schedule = "schedule.csv"', 'calculator = "law:tax"'))
