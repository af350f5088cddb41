import os
import pickle
import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError
from eti_panel.report.drawings import write_figures
from eti_panel.study.run import run_study
from tests.support import read_results

ALL = {"schedules", "register", "prices", "panel"}


def run(folder, out="out", watch=None):
    """The steps that were reused."""
    labels = set()

    def progress(label, done, total):
        labels.add(label)
        if watch:
            watch(label)

    run_study(folder / "study.toml", folder / out, Workers(progress=progress))
    return {label.split()[-1] for label in labels if label.startswith("Reusing")}


def assert_as_fresh(folder):
    assert run(folder, "fresh") == set()
    assert read_results(folder / "out") == read_results(folder / "fresh")
    assert_frame_equal(*(pl.read_parquet(folder / out / "microdata" / "panel") for out in ("out", "fresh")))


def edit_in_disguise(path, old, new):
    """Keeps the file's time, and its size when the texts are as long."""
    status, text = path.stat(), path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize(
    ("file", "old", "new", "reused"),
    [
        ("study.toml", '"log"', '"spline"', ALL),
        ("study.toml", "age > 25", "age > 35", {"schedules", "register", "prices"}),
        ("study.toml", "span = 1", "span = 2", {"schedules", "register", "prices"}),
        ("study.toml", 'index = "prices.csv"', 'index = "median"', {"schedules", "register"}),
        ("study.toml", "year - born", "year - born - 9", set()),
        ("study.toml", 'id = "pid"', 'id = "pid"\nmissing = { pid = [1001] }', {"schedules"}),
        ("income_2001.csv", "\n1003,", "\n9003,", {"schedules"}),
        ("persons.csv", "\n1003,", "\n9003,", {"schedules"}),
        ("schedule.csv", "2001,1,40000", "2001,1,30000", {"register", "prices"}),
        ("prices.csv", "102", "107", {"schedules", "register"}),
    ],
)
def test_a_change_rebuilds_just_the_steps_that_it_feeds(tmp_path, study, file, old, new, reused):
    run(tmp_path)
    before = read_results(tmp_path / "out")
    edit_in_disguise(tmp_path / file, old, new)
    assert run(tmp_path) == reused
    assert read_results(tmp_path / "out")["estimates"] != before["estimates"]
    assert_as_fresh(tmp_path)


def test_a_file_that_leaves_the_pattern_rebuilds(tmp_path, study):
    run(tmp_path)
    (tmp_path / "income_2004.csv").unlink()
    assert run(tmp_path) == {"schedules"}


def test_other_code_or_libraries_rebuild(tmp_path, study, monkeypatch):
    from eti_panel.engine import versions

    run(tmp_path)
    monkeypatch.setattr(versions, "library_versions", lambda: {"polars": "99"})
    monkeypatch.setattr("eti_panel.study.cache.code_fingerprint", versions.code_fingerprint.__wrapped__)
    assert run(tmp_path) == set()


def test_a_calculator_with_a_version_is_trusted_until_that_or_its_file_changes(tmp_path, study):
    study = study.replace('schedule = "schedule.csv"', 'calculator = "law:tax"\nversion = "1"')
    (tmp_path / "study.toml").write_text(study)
    (tmp_path / "law.py").write_text("def tax(f):\n    return f['income'] * f['region'] * (f['year'] % 3) / 20\n")
    run(tmp_path)
    assert "panel" in run(tmp_path)
    edit_in_disguise(tmp_path / "law.py", "20", "10")
    assert "panel" not in run(tmp_path)
    edit_in_disguise(tmp_path / "study.toml", 'version = "1"', 'version = "2"')
    assert "panel" not in run(tmp_path)
    assert_as_fresh(tmp_path)


def test_a_python_calculator_is_asked_again(tmp_path, study):
    (tmp_path / "study.toml").write_text(study.replace('schedule = "schedule.csv"', 'calculator = "law:tax"'))
    (tmp_path / "law.py").write_text("def tax(f):\n    return f['income'] * f['region'] * (f['year'] % 3) / 20\n")
    run(tmp_path)
    edit_in_disguise(tmp_path / "law.py", "20", "10")
    assert run(tmp_path) == {"register", "prices"}
    assert_as_fresh(tmp_path)


@pytest.mark.parametrize(
    ("pattern", "step"),
    [(".cache/register/*.ipc", "register"), (".cache/panel/manifest", "panel"), ("panel/*.parquet", "panel")],
)
def test_a_damaged_file_is_built_again(tmp_path, study, pattern, step):
    run(tmp_path)
    next((tmp_path / "out" / "microdata").glob(pattern)).write_bytes(b"damaged")
    assert run(tmp_path) == ALL - {step}
    assert_as_fresh(tmp_path)


def test_a_manifest_cannot_call_a_function(tmp_path, study):
    class Call:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "called"),)

    run(tmp_path)
    (tmp_path / "out/microdata/.cache/panel/manifest").write_bytes(pickle.dumps(Call()))
    assert run(tmp_path) == ALL - {"panel"}
    assert not (tmp_path / "called").exists()


def test_a_moved_output_folder_is_still_reused(tmp_path, study):
    run(tmp_path, "first")
    shutil.move(tmp_path / "first", tmp_path / "out")
    assert run(tmp_path) == ALL


def test_an_input_that_changes_during_the_run_is_refused_and_not_stored(tmp_path, study):
    path = tmp_path / "income_2001.csv"
    original = path.read_text()

    def meddle(label):
        if label == "Reading files":
            path.write_text(original.replace("\n1003,", "\n99003,"))

    with pytest.raises(DataError, match="changed while"):
        run(tmp_path, watch=meddle)
    path.write_text(original)
    assert "register" not in run(tmp_path)


BUNCHING = """
[[bunching]]
name = "top"
bracket = -1
rates = [0.2, 0.4]
width = 2000
range = [-10, 10]
window = [-1, 1]
degree = 2
draws = 20
"""


@pytest.mark.parametrize(
    ("file", "old", "new", "reused"),
    [
        ("study.toml", "degree = 2", "degree = 3", True),
        ("study.toml", "[-1, 1]", "[-2, 1]", True),
        ("study.toml", "width = 2000", "width = 2500", False),
        ("study.toml", "draws = 20", 'draws = 20\nwhere = "age > 30"', False),
        ("study.toml", "draws = 20", "draws = 20\nseed = 1", False),
        ("schedule.csv", "2001,1,40000", "2001,1,30000", False),
        ("income_2001.csv", "\n1003,", "\n1003,4", False),
    ],
)
def test_bins_serve_another_fit_but_no_other_sample(tmp_path, study, file, old, new, reused):
    (tmp_path / "study.toml").write_text(study + BUNCHING)
    run(tmp_path)
    edit_in_disguise(tmp_path / file, old, new)
    assert ("bins" in run(tmp_path)) == reused
    assert_as_fresh(tmp_path)


def test_only_the_figures_that_change_are_drawn_again(tmp_path, study, monkeypatch):
    def figures(out):
        return {path.name: path.read_bytes() for path in (tmp_path / out / "release" / "figures").iterdir()}

    monkeypatch.setattr("eti_panel.report.release.write_figures", write_figures)
    (tmp_path / "study.toml").write_text(study + BUNCHING)
    run(tmp_path)
    before = figures("out")
    edit_in_disguise(tmp_path / "study.toml", "degree = 2", "degree = 3")
    assert "figures" in run(tmp_path)
    assert_as_fresh(tmp_path)
    assert figures("out") == figures("fresh")
    assert [figures("out")[name] == before[name] for name in ("gs.png", "top.png")] == [True, False]
    assert len(list((tmp_path / "out/microdata/.cache").glob("figures-*"))) == 2
