import pytest

import eti_panel as eti
from eti_panel.study.validate import register as register_checks
from tests.files.support import saved
from tests.support import command

FILES = {
    **{f"r{year}.csv": f"pid,income,w\n1,{year},1\n2,{2 * year},1\n" for year in (2001, 2002, 2003)},
    "persons.csv": "pid,born\n1,1950\n2,1960\n",
    "tax.csv": "year,lower,rate\n2001,0,0.3\n2002,0,0.4\n2003,0,0.2\n",
    "cpi.csv": "year,index\n2001,1\n2002,1\n2003,1\n",
    "study.toml": """
[register]
files = "r{year}.csv"
id = "pid"
income = "income"
weight = "w"
[[link]]
files = "persons.csv"
on = "pid"
[columns]
age = "year - born"
[[tax]]
schedule = "tax.csv"
[prices]
index = "cpi.csv"
[panel]
span = 1
[[iv]]
name = "a"
where = "age > 30"
""",
}


def study(folder, *edits):
    files = dict(FILES)
    for name, old, new in edits:
        assert old in files[name]
        files[name] = files[name].replace(old, new)
    for name, content in files.items():
        saved(folder, content, name)
    return folder / "study.toml"


def test_a_sound_study_has_no_problem_and_nothing_is_written(tmp_path):
    found = eti.validate(study(tmp_path))
    assert (found.ok, str(found)) == (True, "No problems found.")
    assert {path.name for path in tmp_path.iterdir()} == set(FILES)


CASES = {
    "keys and small files": [
        ("study.toml", "span = 1", "spann = 1\nlagz = 2\nspan = 1", "unknown key 'spann'", "unknown key 'lagz'"),
        ("study.toml", 'name = "a"', 'name = "a"\ninstrument = "lag2"', "needs lags = [2]"),
        ("tax.csv", "0.4", "40", "tax.csv, line 3: 'rate'"),
        ("cpi.csv", "2003,1", "2003,0", "positive price level"),
    ],
    "columns and values": [
        ("study.toml", "age > 30", "agee > 30 and height > 1", "no column 'agee'", "no column 'height'"),
        ("r2001.csv", "1,2001,1", "1,777x,777y", "r2001.csv, line 2: 'income'", "r2001.csv, line 2: 'w'"),
        ("r2003.csv", "1,2003,1", "1,777", "r2003.csv, line 2: the row has 2 fields"),
    ],
    "files": [
        ("study.toml", "persons.csv", "people.csv", "No file matches 'people.csv'"),
        ("study.toml", "tax.csv", "taxes.csv", "No file matches 'taxes.csv'"),
        ("r2002.csv", "1,2002,1", "1,777x,1", "r2002.csv, line 2: 'income'"),
    ],
    "duplicates and years": [
        ("r2001.csv", "\n2,", "\n1,777,1\n2,", "[register] has duplicate rows"),
        ("persons.csv", "\n2,", "\n1,777\n2,", "persons.csv has duplicate rows"),
        ("tax.csv", "2002,0,0.4\n2003,0,0.2\n", "", "tax.csv lacks the year 2002", "tax.csv lacks the year 2003"),
        ("cpi.csv", "2001,1\n", "", "The price index lacks the year 2001"),
    ],
    "an empty sample": [("study.toml", "age > 30", "age > 300", "no row meets")],
    "no TOML": [("study.toml", "[panel]", "[panel", "not valid TOML")],
}


@pytest.mark.parametrize("case", CASES)
def test_every_problem_is_listed_once(tmp_path, case):
    found = eti.validate(study(tmp_path, *(edit[:3] for edit in CASES[case])))
    causes = [cause for edit in CASES[case] for cause in edit[3:]]
    assert [sum(cause in problem for problem in found.problems) for cause in causes] == [1] * len(causes), str(found)
    assert len(found.problems) == len(causes), str(found)
    assert "777" not in str(found).replace(str(tmp_path), "")


def test_a_large_register_is_linked_only_in_a_workdir(tmp_path, monkeypatch):
    monkeypatch.setattr(register_checks, "IN_MEMORY_BYTES", 10)
    path = study(tmp_path, ("r2001.csv", "\n2,", "\n1,"))
    assert "--workdir" in eti.validate(path).unchecked[0]
    assert "duplicate rows" in eti.validate(path, workdir=tmp_path / "work").problems[0]
    assert not list((tmp_path / "work").iterdir())


def test_the_command_ends_with_status_2(tmp_path):
    done = command("validate", study(tmp_path, ("tax.csv", "rate", "rates")))
    assert done.returncode == 2
    assert "Problem: tax.csv has no column 'rate'" in done.stderr
