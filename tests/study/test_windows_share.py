"""Accidents in an output folder."""

import errno
import fcntl
import itertools
import json
import os
from pathlib import Path

import pytest

from eti_panel.errors import StudyError
from eti_panel.simulation.folder import replacing
from eti_panel.study.output import open_output
from tests.support import run_text
from tests.windows import Windows

TABLE, PART = "release/tables/estimates.csv", "microdata/panel/part-00000.parquet"
USERS = ("release/notes.txt", "release/tables/weber-mine.csv", "release/paper/a.tex", "microdata/panel/merge.do")


@pytest.fixture(autouse=True)
def windows(monkeypatch):
    return Windows(monkeypatch)


def put(root, names, text):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def run(root, text, names=(TABLE, PART), meanwhile=lambda output: None):
    with open_output(root) as output:
        put(output.draft, ["release/results.json", *names], text)
        meanwhile(output)
        output.publish()


def holding(root, text):
    files = (path for path in root.rglob("*") if path.is_file())
    return {path.relative_to(root).as_posix() for path in files if path.read_bytes() == text.encode()}


def test_added_files_stay_and_outdated_ones_go(tmp_path, caplog):
    run(tmp_path, "first", [TABLE, PART, "release/bins/dropped.csv"])
    put(tmp_path, USERS, "mine")
    (tmp_path / "release/empty").mkdir()
    (tmp_path / "release/link").symlink_to(tmp_path / "release/paper")
    run(tmp_path, "second")
    run(tmp_path, "third", [TABLE])
    assert holding(tmp_path, "mine") == set(USERS)
    assert (tmp_path / "release/empty").is_dir()
    assert (tmp_path / "release/link").is_symlink()
    assert not holding(tmp_path, "first") | holding(tmp_path, "second")
    assert not caplog.text


def test_changed_and_displaced_files_are_set_aside(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("eti_panel.study.output_files._LARGEST_DIGESTED", 5)
    run(tmp_path, "first")
    put(tmp_path, [TABLE, "release/new.csv"], "yours")
    run(tmp_path, "second", [TABLE, PART, "release/new.csv"])
    put(tmp_path, [PART], "edited")
    os.utime(tmp_path / PART, (0, 0))
    run(tmp_path, "third")
    assert holding(tmp_path, "yours") == {f"microdata/kept-1/{TABLE}", "microdata/kept-1/release/new.csv"}
    assert holding(tmp_path, "edited") == {f"microdata/kept-2/{PART}"}
    assert "kept-1" in caplog.text


@pytest.mark.parametrize("stale_listing", [False, True])
def test_nothing_is_lost_from_a_folder_without_a_true_listing(tmp_path, stale_listing):
    if stale_listing:
        run(tmp_path, "earlier", ["release/report.html"])
    tables = [f"release/tables/weber-stages.{ending}" for ending in ("csv", "md", "tex")]
    put(tmp_path, [".eti-panel", *tables, PART, PART.replace("0.", "1."), "microdata/codebook.md"], "first")
    put(tmp_path, ["release/results.json"], json.dumps({"estimates": [{"name": "weber"}]}))
    put(tmp_path, USERS, "mine")
    put(tmp_path, tables[2:], "edited")
    run(tmp_path, "second")
    assert holding(tmp_path, "mine") == set(USERS)
    assert holding(tmp_path, "edited") == {f"microdata/kept-1/{tables[2]}"}
    assert holding(tmp_path, "first") == {
        ".eti-panel",
        *(f"microdata/kept-1/{name}" for name in (*tables[:2], "microdata/codebook.md")),
    }


def test_a_kill_at_any_rename_loses_no_file_of_the_users(tmp_path, monkeypatch):
    rename = Path.rename
    for fatal in itertools.count():
        root, calls = tmp_path / str(fatal), itertools.count()
        run(root, "first")
        put(root, USERS, "mine")
        put(root, [TABLE], "edited")

        def dying(path, target, calls=calls, fatal=fatal):
            if next(calls) >= fatal:
                raise SystemExit
            return rename(path, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "rename", dying)
            try:
                run(root, "second")
                break
            except SystemExit:
                pass
        run(root, "third")
        assert holding(root, "mine") == set(USERS)
        assert len(holding(root, "edited")) == 1
    assert fatal > 15


@pytest.mark.parametrize("name", [TABLE, PART, USERS[0]])
def test_an_open_file_is_named_before_the_run_starts(tmp_path, windows, name):
    run(tmp_path, "first")
    put(tmp_path, USERS, "mine")
    windows.hold(tmp_path / name)
    with pytest.raises(StudyError, match=f"{name} is open in another program"), open_output(tmp_path):
        pytest.fail("The run started.")
    assert holding(tmp_path, "first") == {"release/results.json", TABLE, PART}


@pytest.mark.parametrize("refusals", [2, 12])
@pytest.mark.parametrize("folder", ["root", "draft"])
def test_a_file_that_is_closed_in_time_costs_nothing(tmp_path, windows, folder, refusals):
    run(tmp_path, "first")
    run(tmp_path, "second", meanwhile=lambda output: windows.hold(getattr(output, folder) / PART, refusals))
    assert holding(tmp_path, "second") == {"release/results.json", TABLE, PART}
    assert not holding(tmp_path, "first")


def test_a_file_that_stays_open_leaves_both_outputs_whole(tmp_path, windows):
    run(tmp_path, "first")
    with pytest.raises(StudyError, match=f"finished, and its output is in .*finished-1.*{PART} is open"):
        run(tmp_path, "second", meanwhile=lambda _: windows.hold(tmp_path / PART))
    assert holding(tmp_path, "first") == {"release/results.json", TABLE, PART}
    assert holding(tmp_path / "microdata/finished-1", "second") == {"release/results.json", TABLE, PART}


def test_a_temporary_file_that_stays_open_does_not_fail_the_run(tmp_path, windows):
    def hold_rows(output):
        put(output.work, ["rows"], "rows")
        windows.hold(output.work / "rows")

    run(tmp_path, "first", meanwhile=hold_rows)
    assert (tmp_path / TABLE).read_text() == "first"
    windows.held.clear()
    run(tmp_path, "second")
    assert not holding(tmp_path, "rows") | holding(tmp_path, "first")


def test_read_only_files_block_no_run(tmp_path, study):
    first = run_text(tmp_path, study)
    put(tmp_path / "out", [*USERS, "microdata/.work/left"], "mine")
    for path in (tmp_path / "out").rglob("*"):
        if path.is_file():
            path.chmod(0o444)
    assert run_text(tmp_path, study.replace("age > 25", "age > 30")) != first
    assert holding(tmp_path / "out", "mine") == set(USERS)
    assert not [*tmp_path.glob("out/microdata/kept*"), *tmp_path.glob("out/microdata/.work")]


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS])
def test_a_drive_without_locks_is_explained_and_still_takes_one_run_at_a_time(tmp_path, monkeypatch, caplog, number):
    def no_locks(*_):
        raise OSError(number, "Ingen låse")

    def second_run(_):
        with pytest.raises(StudyError, match=r"no file locks.*delete"):
            run(tmp_path, "second")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    run(tmp_path, "first", meanwhile=second_run)
    assert "has no file locks" in caplog.text
    run(tmp_path, "third")
    assert (tmp_path / TABLE).read_text() == "third"


def simulate(root, text, meanwhile=lambda: None):
    with replacing(root, {"a.csv": text, "b.csv": text}):
        meanwhile()


def test_a_simulation_finds_an_open_file_first_and_keeps_finished_work(tmp_path, windows):
    simulate(tmp_path, "first")
    with pytest.raises(StudyError, match=r"finished.*b\.csv is open"):
        simulate(tmp_path, "second", lambda: windows.hold(tmp_path / "b.csv"))
    with pytest.raises(StudyError, match=r"b\.csv is open"):
        simulate(tmp_path, "third", lambda: pytest.fail("The work started."))
    assert holding(tmp_path, "first") == {"a.csv", "b.csv"}
    assert len(holding(tmp_path, "second")) == 2


def test_a_simulation_replaces_read_only_files_and_waits_for_a_scanner(tmp_path, windows):
    simulate(tmp_path, "first")
    for path in tmp_path.iterdir():
        path.chmod(0o444)
    simulate(tmp_path, "second", lambda: windows.hold(tmp_path / "b.csv", 2))
    assert holding(tmp_path, "second") == {"a.csv", "b.csv"}
    assert len(list(tmp_path.iterdir())) == 3
