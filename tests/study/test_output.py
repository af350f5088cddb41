import errno
import itertools
import subprocess
import sys
import time
from pathlib import Path

import pytest

from eti_panel.errors import StudyError
from eti_panel.study.output import OutputFolder, open_output
from tests.support import run_text

PARTS = ("release/results.json", "microdata/panel/part.parquet")


def fill(folder, text):
    for name in PARTS:
        (folder / name).parent.mkdir(parents=True)
        (folder / name).write_text(text)


def published(root):
    files = (path for path in root.rglob("*") if path.is_file())
    return {f: f.read_bytes() for f in files if not any(p.startswith(".") for p in f.relative_to(root).parts)}


def test_a_kill_at_any_rename_never_mixes_two_runs(tmp_path, monkeypatch):
    rename, outcomes = Path.rename, set()
    for fatal in range(6):
        root = tmp_path / str(fatal)
        with open_output(root) as output:
            fill(output.draft, "old")
            output.publish()
        fill(output.draft, "new")
        calls = itertools.count()

        def dying(path, target, calls=calls, fatal=fatal):
            if next(calls) == fatal:
                raise SystemExit
            return rename(path, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "rename", dying)
            try:
                OutputFolder(root).publish()
            except SystemExit:
                outcomes.add("killed")
        if (root / "release").exists():
            assert len({(root / name).read_text() for name in PARTS}) == 1
        with open_output(root):
            pass
        (whole,) = {(root / name).read_text() for name in PARTS}
        outcomes.add(whole)
        assert not output.work.exists()
    assert outcomes == {"killed", "old", "new"}


def test_a_killed_run_holds_off_a_second_and_is_cleaned_up_by_the_next(tmp_path, study):
    first = run_text(tmp_path, study)
    before = published(tmp_path / "out")
    (tmp_path / "slow.py").write_text(
        f"import pathlib, time\ndef tax(f):\n    pathlib.Path({str(tmp_path / 'busy')!r}).touch()\n    time.sleep(90)\n"
    )
    (tmp_path / "slow.toml").write_text(study.replace('schedule = "schedule.csv"', 'calculator = "slow:tax"'))
    words = [sys.executable, "-m", "eti_panel", "run", tmp_path / "slow.toml", "--out", tmp_path / "out"]
    with subprocess.Popen(words) as process:
        try:
            while not (tmp_path / "busy").exists():
                assert process.poll() is None
                time.sleep(0.05)
            with pytest.raises(StudyError, match="Another run"):
                run_text(tmp_path, study)
        finally:
            process.kill()
    assert (tmp_path / "out/microdata/.work").exists()
    assert published(tmp_path / "out") == before
    assert run_text(tmp_path, study) == first
    assert not (tmp_path / "out/microdata/.work").exists()


@pytest.mark.parametrize(
    "writer", ["pyarrow.ipc.new_file", "polars.DataFrame.write_parquet", "pathlib.Path.write_text"]
)
def test_a_full_disk_leaves_the_earlier_output(tmp_path, study, monkeypatch, writer):
    from eti_panel.engine.workers import Workers
    from eti_panel.study.run import run_study

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    run_text(tmp_path, study)
    before = published(tmp_path / "out")
    (tmp_path / "study.toml").write_text(study.replace("age > 25", "age > 30"))
    monkeypatch.setattr(writer, full)
    with pytest.raises(OSError, match="No space"):
        run_study(tmp_path / "study.toml", tmp_path / "out", Workers())
    assert published(tmp_path / "out") == before
    assert not (tmp_path / "out/microdata/.work").exists()


def test_a_folder_of_the_users_is_left_alone(tmp_path, study):
    fill(tmp_path / "out", "mine")
    before = sorted((tmp_path / "out").rglob("*"))
    with pytest.raises(StudyError, match="not made by eti-panel"):
        run_text(tmp_path, study)
    assert sorted((tmp_path / "out").rglob("*")) == before


def test_a_users_file_beside_the_output_survives_a_second_run(tmp_path, study):
    run_text(tmp_path, study)
    (tmp_path / "out" / "notes.txt").write_text("mine")
    run_text(tmp_path, study)
    assert (tmp_path / "out" / "notes.txt").read_text() == "mine"


def test_an_input_inside_the_output_is_not_replaced(tmp_path, study):
    run_text(tmp_path, study)
    (tmp_path / "prices.csv").rename(tmp_path / "out/release/prices.csv")
    with pytest.raises(StudyError, match="would replace it"):
        run_text(tmp_path, study.replace("prices.csv", "out/release/prices.csv"))
    assert (tmp_path / "out/release/prices.csv").exists()


def test_nothing_is_written_outside_the_output(tmp_path, study, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    before = {*tmp_path.rglob("*")}
    run_text(tmp_path, study, partition_bytes=20_000)
    assert all(path.is_relative_to(tmp_path / "out") for path in {*tmp_path.rglob("*")} - before)
