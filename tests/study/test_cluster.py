"""A real cluster of two worker processes on this machine's loopback address."""

import multiprocessing
import os
import socket
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import polars as pl
import psutil
import pytest
from polars.testing import assert_frame_equal

import eti_panel as eti
from eti_panel.engine.machine import Machine
from eti_panel.errors import StudyError
from eti_panel.study.run import run_study
from tests.support import read_results, run_text

distributed = pytest.importorskip("distributed")
SMALL = 20_000


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=str(tmp_path_factory.mktemp("dask")),
            env={"POLARS_MAX_THREADS": "1"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def flat(tree, path=()):
    if isinstance(tree, dict | list):
        branches = tree.items() if isinstance(tree, dict) else enumerate(tree)
        return {place: leaf for key, branch in branches for place, leaf in flat(branch, (*path, key)).items()}
    return {path: tree}


def run_on(machine, folder, progress=None):
    with machine.open(progress) as workers:
        run_study(folder / "study.toml", folder / "far", replace(workers, partition_bytes=SMALL))
    return read_results(folder / "far")


def test_a_worker_killed_in_mid_run_changes_nothing(tmp_path, study, client):
    expected = run_text(tmp_path, study)
    victims = list(client.run(os.getpid).values())[:1]

    def kill(label, done, total):
        if label == "Linking years" and done == 1 and victims:
            assert total > 5
            psutil.Process(victims.pop()).kill()

    found = run_on(Machine(scheduler=client.scheduler.address), tmp_path, kill)
    assert not victims
    assert flat(found) == pytest.approx(flat(expected), rel=1e-9)
    far, near = (pl.read_parquet(tmp_path / out / "microdata/panel").sort("pid", "year") for out in ("far", "out"))
    assert_frame_equal(far, near, rel_tol=1e-9)
    client.wait_for_workers(2, timeout=60)


def test_a_worker_that_cannot_see_the_files(tmp_path, study, client):
    def blind():
        Path.seeing, Path.exists = Path.exists, lambda path, **keys: path.name != "prices.csv" and path.seeing(**keys)

    def heal():
        Path.exists = Path.seeing

    one = list(client.nthreads())[:1]
    client.run(blind, workers=one)
    try:
        with pytest.raises(StudyError, match=r"A worker cannot see .*prices\.csv"):
            eti.run(tmp_path / "study.toml", tmp_path / "far", scheduler=client.scheduler.address)
    finally:
        client.run(heal, workers=one)


def test_workers_with_other_versions_are_refused(tmp_path, study, client, monkeypatch):
    monkeypatch.setattr("eti_panel.engine.cluster.code_fingerprint", os.getpid)
    with pytest.raises(StudyError, match="other versions"):
        eti.run(tmp_path / "study.toml", tmp_path / "far", scheduler=client.scheduler.address)


def test_an_unreachable_scheduler(tmp_path, study, monkeypatch):
    monkeypatch.setattr("eti_panel.engine.cluster.CONNECT_SECONDS", 0.3)
    # The test holds the port without listening, so nothing else can be there.
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        with pytest.raises(StudyError, match="cannot be reached"):
            eti.run(tmp_path / "study.toml", tmp_path / "far", scheduler=f"tcp://127.0.0.1:{held.getsockname()[1]}")


@pytest.mark.parametrize(
    "pool", [lambda: ThreadPoolExecutor(3), lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))]
)
def test_any_executor_will_do(tmp_path, study, pool):
    with pool() as executor:
        found = run_on(Machine(executor=executor), tmp_path)
    assert flat(found) == pytest.approx(flat(run_text(tmp_path, study)), rel=1e-9)
