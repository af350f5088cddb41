"""Helpers that tests of every part share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from eti_panel.engine.partitions import Store
from eti_panel.engine.workers import Workers
from eti_panel.study.run import run_study

ROOT = Path(__file__).resolve().parents[1]
SAMPLE = ROOT / "sample_data"


def outside(relative):
    """A file of the reference material beside the checkout. Skips the test where it is absent."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"the reference file {relative} is not beside this checkout")
    return path


def run_text(folder, study, partition_bytes=Workers.partition_bytes, out="out"):
    """Write a study file into `folder`, run it in this process and return its results.json."""
    (folder / "study.toml").write_text(study, encoding="utf-8")
    run_study(folder / "study.toml", folder / out, Workers(partition_bytes=partition_bytes))
    return read_results(folder / out)


def in_memory(step, feeds, build, after=()):
    """The steps of `prepare`, without a cache or a folder."""
    return build(Store())


def read_results(out):
    return json.loads((out / "release" / "results.json").read_text(encoding="utf-8"))


def flat(tree, path=()):
    if isinstance(tree, dict | list):
        branches = tree.items() if isinstance(tree, dict) else enumerate(tree)
        return {place: leaf for key, branch in branches for place, leaf in flat(branch, (*path, key)).items()}
    return {path: tree}


def assert_same(found, expected):
    close = {
        key: pytest.approx(own, rel=1e-9) if isinstance(own, float) else own for key, own in flat(expected).items()
    }
    assert flat(found) == close


def with_pid(task, item):
    return os.getpid(), task(item)


def command(*arguments, cwd=None):
    """Run the command line in a new process. It takes about two seconds, so use it sparingly."""
    words = [sys.executable, "-m", "eti_panel", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, encoding="utf-8", cwd=cwd, check=False)
